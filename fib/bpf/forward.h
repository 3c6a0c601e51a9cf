/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* Forwarding within a VRF: to a customer's port, into a tunnel, or to the PE itself. */
#pragma once

#include "encap.h"
#include "host.h"

/* The gateway of a route on the internal link is no real address: it encodes what to do with the packet. */
enum gateway_kind {
	GATEWAY_TUNNEL, /* fe80:0:<endpoint>:<tunnel>:<VPN label>, 32 bits each */
	GATEWAY_VRF,    /* fe80:1:<table>::, in which to look again */
	GATEWAY_DROP,   /* fe80:2:: */
	GATEWAY_BORDER, /* fe80:3:<attachment>:: */
	GATEWAY_EXIT,   /* as GATEWAY_TUNNEL, but the VPN label is always sent */
};

EXPORT_TYPE(enum, gateway_kind);

INLINE enum gateway_kind gateway_kind(const struct adjacency *next)
{
	return bpf_ntohl(next->gateway.word[0]) & 0xffff;
}

INLINE void count_packet(struct count *count, const struct packet *p)
{
	__sync_fetch_and_add(&count->packets, p->packets);
	__sync_fetch_and_add(&count->octets, p->octets);
}

/* Whether a packet has come across the internal link: its TTL and checksums are final, and it is one packet. */
INLINE bool is_finished(enum origin origin)
{
	return origin >= FROM_DETOUR;
}

INLINE int to_tunnel(struct __sk_buff *skb, const struct packet *p, const struct adjacency *next,
		     struct vrf_context *v, bool finished)
{
	const struct address *gateway = &next->gateway;
	__u32 id = bpf_ntohl(gateway->word[2]), send, vt, top, inner = 0;
	struct tunnel *tunnel = bpf_map_lookup_elem(&tunnels, &id);
	struct count *count = NULL;
	__u8 class = p->tos >> 5;
	struct encap t = {};

	if (!tunnel)
		return drop_in_vrf(v, DROP_NO_TUNNEL);
	send = *(volatile __u32 *)&tunnel->send;
	top = make_lse(bpf_ntohl(gateway->word[3]), class, p->ttl);
	vt = send & TUNNEL_CHANNEL ? 0 : send & TUNNEL_LABEL;
	if (vt) {
		count = send & TUNNEL_SECOND ? &tunnel->out[1] : &tunnel->out[0];
		if (!(send & TUNNEL_REPLACE) || gateway_kind(next) == GATEWAY_EXIT)
			inner = top;
		top = make_lse(send & TUNNEL_SECOND ? vt + 1 : vt, class, p->ttl);
	}
	if (!prepare_encap(skb, v, &t, bpf_ntohl(gateway->word[1]), flow_hash(p), top, inner, p->longest))
		return TC_ACT_SHOT;

	if (!finished && (needs_segmenting(skb, &t, p->protocol) ||
			  (t.encapsulation != ENCAP_MPLS && !grow_offloaded(skb, &t))))
		return segment_first(skb, v);
	if ((finished || t.encapsulation == ENCAP_MPLS) && !grow_plain(skb, &t))
		return drop_in_vrf(v, DROP_ENCAPSULATION_FAILED);
	if (!write_headers(skb, &t, p->tos >> 2) || !write_checksum(skb, &t))
		return drop_in_vrf(v, DROP_ENCAPSULATION_FAILED);

	/* From here on, a packet that does not arrive is the tunnel's loss. */
	if (count)
		count_packet(count, p);
	count_out(v);
	return transmit_labeled(skb, &t);
}

INLINE int to_attachment(struct __sk_buff *skb, const struct packet *p, const struct vrf_context *v, __u32 id)
{
	struct attachment *a = bpf_map_lookup_elem(&attachments, &id);
	struct adjacency next;

	if (a)
		next.ifindex = a->vlan.ifindex;
	if (!a || !next.ifindex)
		return drop_in_vrf(v, DROP_NO_ROUTE);
	next.gateway = a->neighbor;
	/* The kernel takes IPv6 only to an IPv6 neighbor; to_border restores the EtherType. */
	if (p->ipv6 && !is_ipv6(&next.gateway) && !set_protocol(skb, ETH_P_IP))
		return drop_in_vrf(v, DROP_ENCAPSULATION_FAILED);
	count_packet(&a->out, p);
	count_out(v);
	skb->tc_index = id;
	return transmit(skb, &next, MARK_UNFINISHED);
}

/* Where a packet is to go. */
struct decision {
	long result; /* as of bpf_fib_lookup */
	struct adjacency next;
	__u16 mtu; /* if the packet is too long */
	__u32 metric;
};

INLINE void look_up(struct __sk_buff *skb, const struct packet *p, __u32 table, struct decision *d)
{
	struct bpf_fib_lookup route = p->route;

	route.ifindex = inside_ifindex;
	route.tot_len = p->longest > 0xffff ? 0xffff : p->longest;
	d->result = look_up_in(skb, &route, table);
	d->next = adjacency_of(&route);
	d->mtu = route.mtu_result;
	d->metric = d->result ? 0 : route.rt_metric;
}

/* Checks the adjacency that a label named. */
INLINE void use_adjacency(struct __sk_buff *skb, const struct packet *p, const struct adjacency *named,
			  struct decision *d)
{
	__u32 mtu = 0;

	d->next = *named;
	if (!d->next.ifindex || bpf_check_mtu(skb, d->next.ifindex, &mtu, 0, 0) < 0 ||
	    (p->ipv6 && !is_ipv6(&d->next.gateway)))
		d->result = BPF_FIB_LKUP_RET_BLACKHOLE;
	else
		d->result = p->longest > mtu ? BPF_FIB_LKUP_RET_FRAG_NEEDED : BPF_FIB_LKUP_RET_SUCCESS;
	d->mtu = mtu;
}

/* Only someone else's route leads elsewhere than to the VRF's ports; or, if BGP has imported it, to another VRF's. */
INLINE bool leaves_vrf(const struct decision *d, __u32 table)
{
	__u32 owner = table_of_port(d->next.ifindex);

	return owner != table && !(owner && (d->metric == METRIC_BGP || d->metric == METRIC_STEERED));
}

/* Drops a packet, and tells its sender why in the VRF that it first entered. */
INLINE int reject(struct __sk_buff *skb, const struct packet *p, const struct vrf_context *v, enum origin origin,
		  __u32 entered, enum drop reason, __u16 mtu)
{
	enum task task = reason == DROP_TOO_BIG ? TASK_TOO_BIG : reason == DROP_TTL_EXPIRED ? TASK_EXPIRED : TASK_NO_ROUTE;

	drop_in_vrf(v, reason);
	return origin == FROM_PE ? TC_ACT_SHOT : refuse(skb, p, entered, task, mtu);
}

/* With named, the packet goes there whatever its destination, unless a route steers it. */
INLINE int forward(struct __sk_buff *skb, struct packet *p, struct vrf_context *v, enum origin origin,
		   const struct adjacency *named)
{
	const __u32 entered = v->table;
	struct decision d = {};

	if (!named || has_steered_routes)
		look_up(skb, p, v->table, &d);
	if (named && d.metric != METRIC_STEERED) {
		use_adjacency(skb, p, named, &d);
	} else if (!d.result && d.next.ifindex == inside_ifindex && gateway_kind(&d.next) == GATEWAY_VRF) {
		cross_to_vrf(v, bpf_ntohl(d.next.gateway.word[1]));
		look_up(skb, p, v->table, &d);
	}
	switch (d.result) {
	case BPF_FIB_LKUP_RET_SUCCESS:
	case BPF_FIB_LKUP_RET_FRAG_NEEDED:
		break;
	case BPF_FIB_LKUP_RET_NOT_FWDED: /* a local route: every table has a default */
		return is_finished(origin) ? drop_in_vrf(v, DROP_NO_ROUTE) : deliver(skb, p, v, origin);
	case BPF_FIB_LKUP_RET_UNREACHABLE:
		return reject(skb, p, v, origin, entered, DROP_NO_ROUTE, 0);
	case BPF_FIB_LKUP_RET_FWD_DISABLED:
		return drop_in_vrf(v, DROP_FORWARDING_DISABLED);
	default:
		return drop_in_vrf(v, DROP_NO_ROUTE);
	}

	if (!is_finished(origin) && p->ttl <= 1)
		return reject(skb, p, v, origin, entered, DROP_TTL_EXPIRED, 0);
	if (d.result == BPF_FIB_LKUP_RET_FRAG_NEEDED && (!p->may_fragment || d.mtu < MIN_IPV4_MTU))
		return reject(skb, p, v, origin, entered, DROP_TOO_BIG, d.mtu);
	if (!is_finished(origin) && !set_ttl(skb, p, p->ttl - 1))
		return drop_in_vrf(v, DROP_MALFORMED);
	if (d.result == BPF_FIB_LKUP_RET_FRAG_NEEDED)
		return hand_over(skb, v, TASK_FRAGMENT, d.mtu);

	if (d.next.ifindex != inside_ifindex) {
		if (!named && leaves_vrf(&d, v->table) && ports_known)
			return drop_in_vrf(v, DROP_NOT_PERMITTED);
		count_out(v);
		return transmit(skb, &d.next, 0);
	}
	if (gateway_kind(&d.next) == GATEWAY_BORDER)
		return to_attachment(skb, p, v, bpf_ntohl(d.next.gateway.word[1]));
	if (gateway_kind(&d.next) != GATEWAY_TUNNEL && gateway_kind(&d.next) != GATEWAY_EXIT)
		return drop_in_vrf(v, DROP_NO_ROUTE);
	return to_tunnel(skb, p, &d.next, v, is_finished(origin));
}
