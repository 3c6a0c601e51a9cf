/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * The datapath: a tc program for each place that a packet comes from, and some that finish it at egress.
 *
 *   customer's port ── guard_link ── from_customer ─┐              ┌─▶ a customer's port
 *   border link ────── guard_link ── from_border ───┼─ forward.h ──┼─▶ a tunnel (encap.h), to_core
 *   core interface ───────────────── from_core ─────┤              ├─▶ a VLAN (border.h), to_border
 *   the host's stack ─┬───────────── from_internal ─┘              ├─▶ the host's stack (host.h)
 *                     └◀────── a detour, to segment, fragment or answer (detour.h)
 *   the daemon ───────────────────── from_daemon ──── channel.h ─────▶ a tunnel
 */
#include "border.h"
#include "decap.h"
#include "guard.h"
#include "internal.h"

/* bpf_fib_lookup serves only programs that declare a licence compatible with the GPL. */
char licence[] SEC("license") = "Dual BSD/GPL";

/* Fails if another tag was below it, which would leave by the next interface with the packet. */
INLINE bool strip_priority_tag(struct __sk_buff *skb)
{
	return !skb->vlan_present || (!bpf_skb_vlan_pop(skb) && !skb->vlan_present);
}

INLINE int accept_from_port(struct __sk_buff *skb, struct vrf_context *v)
{
	struct packet p = {};

	if (skb->protocol == bpf_htons(ETH_P_ARP))
		return pass_up(skb, v);
	if (!is_ip(skb) || !parse_frame(skb, &p)) {
		v->packets = segments_of(skb);
		return is_ip(skb) ? drop_in_vrf(v, DROP_MALFORMED) : drop_in_vrf(v, DROP_NOT_IP);
	}
	v->packets = p.packets;
	if (p.ipv6 && ipv6_link_only(p.route.ipv6_dst))
		return deliver(skb, &p, v, FROM_PORT);
	if (skb->pkt_type == PACKET_HOST && !p.link_scope)
		return forward(skb, &p, v, FROM_PORT, NULL);
	if ((skb->pkt_type == PACKET_HOST && is_neighbor_discovery(skb, &p)) || is_served(skb, &p, false))
		return to_host(skb, v, FROM_PORT);
	return drop_in_vrf(v, DROP_NOT_PERMITTED);
}

/* Ingress of a port or a border link, before all tc filters. */
SEC("tc")
int guard_link(struct __sk_buff *skb)
{
	guard(skb);
	return TC_ACT_UNSPEC;
}

/* Ingress of an interface in a VRF. */
SEC("tc")
int from_customer(struct __sk_buff *skb)
{
	__u32 table = table_of_port(skb->ifindex);
	struct vrf_context v;
	int action;

	unguard(skb);
	if (skb->pkt_type == PACKET_OTHERHOST && !is_tagged(skb) && !claim_virtual_mac(skb))
		return drop_on_entry(table, segments_of(skb), DROP_NOT_PERMITTED);

	/* These are for an interface stacked on this one, or else dropped; or the host's own multicast, looped back. */
	if (skb->pkt_type >= PACKET_OTHERHOST || is_tagged(skb))
		return TC_ACT_UNSPEC;
	if (!table) /* a closed port, such as the outer device of two tags */
		return drop(DROP_NO_ROUTE);
	if (!strip_priority_tag(skb))
		return drop_on_entry(table, segments_of(skb), DROP_NOT_IP);

	v = enter_vrf(table, 1);
	action = accept_from_port(skb, &v);
	count_in(&v);
	return action;
}

/* Ingress of a virtual router's macvlan. The port's filter has counted these frames, most of which are copies. */
SEC("tc")
int from_virtual_router(struct __sk_buff *skb)
{
	struct packet p = {};

	unguard(skb);
	if (skb->protocol == bpf_htons(ETH_P_ARP) || is_tagged(skb))
		return TC_ACT_UNSPEC;
	if (!is_ip(skb) || !parse_frame(skb, &p) ||
	    !(is_neighbor_discovery(skb, &p) || is_echo_for_host(skb, &p) || is_vrrp(&p) ||
	      is_router_solicitation(skb, &p)))
		return TC_ACT_SHOT;
	return bpf_skb_change_type(skb, PACKET_MULTICAST) ? TC_ACT_SHOT : TC_ACT_OK;
}

INLINE int decapsulate_later(struct __sk_buff *skb)
{
	int action = take_detour(skb, (struct detour){ .task = TASK_DECAPSULATE });

	return action == TC_ACT_SHOT ? drop(DROP_ENCAPSULATION_FAILED) : action;
}

/* Ingress of a core interface, and after from_internal. What is not a tunnel to us is the host's business. */
SEC("tc")
int from_core(struct __sk_buff *skb)
{
	struct tunneled in = {};

	if (skb->pkt_type != PACKET_HOST || is_tagged(skb) || !find_tunnel(skb, ETH_HLEN, &in))
		return TC_ACT_UNSPEC;
	if (in.damaged || !strip_priority_tag(skb))
		return drop(DROP_MALFORMED);
	if (skb->gso_size && in.udp && is_joined(skb, in.at))
		return skb->ifindex == outside_ifindex ? drop(DROP_ENCAPSULATION_FAILED) : decapsulate_later(skb);
	if (has_ipsec && !in.native && ipsec_covers(&in.sender, in.udp ? ENCAP_UDP : ENCAP_GRE, false))
		return drop(DROP_IPSEC_POLICY);
	return decapsulate(skb, &in);
}

/* Ingress of a core interface without Ethernet. An xfrm interface keeps the Ethernet header of the link below. */
SEC("tc")
int from_ip_core(struct __sk_buff *skb)
{
	struct tunneled in = {};
	__u8 header[6];
	bool bare;

	if (!is_ip(skb) || bpf_skb_load_bytes_relative(skb, 0, header, sizeof(header), BPF_HDR_START_NET))
		return TC_ACT_UNSPEC;
	bare = skb->len != ETH_HLEN + ip_length(header);
	if (!find_tunnel(skb, bare ? 0 : ETH_HLEN, &in))
		return TC_ACT_UNSPEC;
	if (bare && bpf_skb_change_head(skb, ETH_HLEN, 0))
		return drop(DROP_ENCAPSULATION_FAILED);
	return decapsulate_later(skb);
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
	struct vrf_context v;
	struct packet p = {};
	int action;

	unguard(skb);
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
	v = enter_vrf(a->table, p.packets);
	action = forward(skb, &p, &v, FROM_CORE, NULL);
	count_in(&v);
	return action;
}

/* Egress of a border link. */
SEC("tc")
int to_border(struct __sk_buff *skb)
{
	if (skb->mark != MARK_UNFINISHED || tag_frame(skb))
		return TC_ACT_UNSPEC;
	return drop(DROP_ENCAPSULATION_FAILED);
}

/*
 * Ingress of a VRF's link. The frame still has its port's MAC address, so without this program the
 * host's stack drops it as another host's. The port's filter has counted it in.
 */
SEC("tc")
int from_vrf_link(struct __sk_buff *skb)
{
	struct packet p = {};
	struct vrf_context v;

	if (!is_ip(skb) || !parse_frame(skb, &p) || p.route.l4_protocol != IPPROTO_TCP)
		return TC_ACT_SHOT;
	v = enter_vrf(table_of_port(skb->ifindex), p.packets);
	if (!v.table || !assign_socket_on_port(skb, &p) || bpf_skb_change_type(skb, PACKET_HOST))
		return drop_in_vrf(&v, DROP_NOT_PERMITTED);
	return pass_up(skb, &v);
}

/* Egress of a VRF's link. */
SEC("tc")
int to_vrf_link(struct __sk_buff *skb)
{
	return leave_by_vrf_link(skb);
}

/* Ingress of the internal link's outside. */
SEC("tc")
int from_internal(struct __sk_buff *skb)
{
	struct detour d = end_detour(skb);

	if (d.task == TASK_DECAPSULATE) {
		bpf_skb_change_type(skb, PACKET_HOST);
		return TC_ACT_UNSPEC; /* the next filter is from_core */
	}
	if (!d.table || !is_ip(skb))
		return TC_ACT_SHOT; /* the link's own chatter, such as MLD */
	return accept_from_internal(skb, &d);
}

/* Egress of the internal link's outside: it runs within the daemon's own system call. */
SEC("tc")
int from_daemon(struct __sk_buff *skb)
{
	return skb->protocol == bpf_htons(ETH_P_IP) ? send_message(skb) : TC_ACT_SHOT;
}
