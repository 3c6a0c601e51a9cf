/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * The datapath: a tc program for each place that a packet comes from, and some that finish it at egress.
 *
 *   customer's port ── from_customer ─┐              ┌─▶ a customer's port
 *   core interface ─── from_core ─────┼─ forward.h ──┼─▶ a tunnel (encap.h), to_core
 *   border link ────── from_border ───┤              ├─▶ a VLAN (border.h), to_border
 *   the host's stack ─ from_host ─────┘              └─▶ the host's stack (host.h)
 *   the daemon ─────── from_daemon ──── channel.h ─────▶ a tunnel
 */
#include "border.h"
#include "decap.h"

/* bpf_fib_lookup serves only programs that declare a licence compatible with the GPL. */
char licence[] SEC("license") = "Dual BSD/GPL";

INLINE bool is_ip(const struct __sk_buff *skb)
{
	return skb->protocol == bpf_htons(ETH_P_IP) || skb->protocol == bpf_htons(ETH_P_IPV6);
}

INLINE bool parse_frame(struct __sk_buff *skb, struct packet *p)
{
	return parse(skb, ETH_HLEN, skb->protocol == bpf_htons(ETH_P_IPV6), p);
}

/* Fails if another tag was below it, which would leave by the next interface with the packet. */
INLINE bool strip_priority_tag(struct __sk_buff *skb)
{
	return !skb->vlan_present || (!bpf_skb_vlan_pop(skb) && !skb->vlan_present);
}

INLINE __u32 table_of_port(__u32 ifindex)
{
	const __u32 *table = bpf_map_lookup_elem(&ports, &ifindex) ?: bpf_map_lookup_elem(&high_ports, &ifindex);

	return table ? *table : 0;
}

/* Counts a packet into its VRF, and drops it at once. */
INLINE int drop_on_entry(__u32 table, __u32 packets, enum drop reason)
{
	struct vrf_context v = enter_vrf(table, packets);

	count_in(&v);
	return drop_in_vrf(&v, reason);
}

INLINE int forward_in_vrf(struct __sk_buff *skb, struct packet *p, __u32 table, enum origin origin)
{
	struct vrf_context v = enter_vrf(table, p->packets);
	int action = forward(skb, p, &v, origin, NULL);

	count_in(&v);
	return action;
}

INLINE int accept_from_port(struct __sk_buff *skb, struct vrf_context *v)
{
	struct packet p = {};

	if (skb->protocol == bpf_htons(ETH_P_ARP))
		return to_host(skb, v, FROM_PORT);
	if (!is_ip(skb) || !parse_frame(skb, &p)) {
		v->packets = segments_of(skb);
		return is_ip(skb) ? drop_in_vrf(v, DROP_MALFORMED) : drop_in_vrf(v, DROP_NOT_IP);
	}
	v->packets = p.packets;
	if (p.ipv6 && ipv6_link_only(p.route.ipv6_dst))
		return deliver(skb, &p, v, FROM_PORT);
	if (skb->pkt_type != PACKET_HOST)
		return drop_in_vrf(v, DROP_NOT_PERMITTED);
	if (p.link_scope)
		return is_neighbor_discovery(skb, &p) ? to_host(skb, v, FROM_PORT) : drop_in_vrf(v, DROP_NOT_PERMITTED);
	return forward(skb, &p, v, FROM_PORT, NULL);
}

/* Ingress of an interface in a VRF. */
SEC("tc")
int from_customer(struct __sk_buff *skb)
{
	__u32 table = table_of_port(skb->ifindex);
	struct vrf_context v;
	int action;

	if (!table)
		return drop(DROP_NO_ROUTE);

	/* These are for an interface stacked on this one; without one, the kernel drops them. */
	if (skb->pkt_type == PACKET_OTHERHOST || (skb->vlan_present && skb->vlan_tci & VLAN_ID_MASK))
		return TC_ACT_UNSPEC;
	if (!strip_priority_tag(skb))
		return drop_on_entry(table, segments_of(skb), DROP_NOT_IP);

	v = enter_vrf(table, 1);
	action = accept_from_port(skb, &v);
	count_in(&v);
	return action;
}

/* Ingress of a core interface. What is not a tunnel to us is the host's business. */
SEC("tc")
int from_core(struct __sk_buff *skb)
{
	struct tunneled in = {};

	if (skb->pkt_type != PACKET_HOST || (skb->vlan_present && skb->vlan_tci & VLAN_ID_MASK) ||
	    !find_tunnel(skb, &in))
		return TC_ACT_UNSPEC;
	if (in.damaged || !strip_priority_tag(skb))
		return drop(DROP_MALFORMED);
	return decapsulate(skb, &in);
}

/* Egress of a core interface: the kernel has addressed a labeled packet as if it were IPv4. */
SEC("tc")
int to_core(struct __sk_buff *skb)
{
	if (skb->mark != MARK_UNFINISHED)
		return TC_ACT_UNSPEC;
	skb->mark = 0;
	return set_protocol(skb, ETH_P_MPLS_UC) ? TC_ACT_UNSPEC : drop(DROP_ENCAPSULATION_FAILED);
}

/* Ingress of a border link. What has no tag is the host's, unless a VRF is attached without one. */
SEC("tc")
int from_border(struct __sk_buff *skb)
{
	struct vlan vlan = { .ifindex = skb->ifindex, .tags = read_tags(skb) };
	struct attachment *a = find_attachment(vlan);
	struct packet p = {};

	if (!vlan.tags && (!a || skb->pkt_type != PACKET_HOST || !is_ip(skb)))
		return TC_ACT_UNSPEC;
	if (!a)
		return drop(DROP_UNKNOWN_VLAN);
	if (!strip_tags(skb) || !is_ip(skb))
		return drop_on_entry(a->table, segments_of(skb), DROP_NOT_IP);
	if (!parse_frame(skb, &p))
		return drop_on_entry(a->table, segments_of(skb), DROP_MALFORMED);
	if (!vlan.tags && is_between_borders(skb, &p, a))
		return TC_ACT_UNSPEC;
	if (p.link_scope || skb->pkt_type != PACKET_HOST)
		return drop_on_entry(a->table, p.packets, DROP_NOT_PERMITTED);
	count_packet(&a->in, &p);
	return forward_in_vrf(skb, &p, a->table, FROM_CORE);
}

/* Egress of a border link. */
SEC("tc")
int to_border(struct __sk_buff *skb)
{
	if (skb->mark != MARK_UNFINISHED || tag_frame(skb))
		return TC_ACT_UNSPEC;
	return drop(DROP_ENCAPSULATION_FAILED);
}

/* Egress of the internal link's inside, where the host's own packets still differ from forwarded ones. */
SEC("tc")
int leaving_host(struct __sk_buff *skb)
{
	struct packet p = {};

	if (skb->ingress_ifindex || !is_ip(skb) || !parse_frame(skb, &p) || set_error_source(skb, &p, skb->mark))
		return TC_ACT_OK;
	return drop_on_entry(skb->mark, p.packets, DROP_NOT_PERMITTED);
}

/* Ingress of the internal link's outside: what the kernel routed towards a remote site. */
SEC("tc")
int from_host(struct __sk_buff *skb)
{
	struct packet p = {};

	if (!skb->mark || !is_ip(skb))
		return TC_ACT_SHOT; /* the link's own chatter, such as MLD */
	if (!parse_frame(skb, &p) || p.link_scope)
		return drop_on_entry(skb->mark, 1, DROP_MALFORMED);
	return forward_in_vrf(skb, &p, skb->mark, FROM_HOST);
}

/* Egress of the internal link's outside: it runs within the daemon's own system call. */
SEC("tc")
int from_daemon(struct __sk_buff *skb)
{
	return skb->protocol == bpf_htons(ETH_P_IP) ? send_message(skb) : TC_ACT_SHOT;
}
