/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* Forwarding within a VRF: to a customer's port, into a tunnel, or up to the host. */
#pragma once

#include "encap.h"
#include "host.h"

/* The gateway of a route on the internal link is not an address but a note from the daemon. */
enum note_kind {
	NOTE_TUNNEL,  /* fe80:0:<endpoint>:<tunnel>:<VPN label>, 32 bits each */
	NOTE_VRF,     /* fe80:1:<table>::, in which to look again */
	NOTE_NOWHERE, /* fe80:2:: */
	NOTE_BORDER,  /* fe80:3:<attachment>:: */
	NOTE_EXIT,    /* as NOTE_TUNNEL, but the VPN label is always sent */
};

EXPORT_TYPE(enum, note_kind);

INLINE enum note_kind note_kind(const struct adjacency *next)
{
	return bpf_ntohl(next->gateway.word[0]) & 0xffff;
}

INLINE void count_packet(struct count *count, const struct packet *p)
{
	__sync_fetch_and_add(&count->packets, p->packets);
	__sync_fetch_and_add(&count->octets, p->octets);
}

/*
 * The internal link has no offloads, so from_host gets finished packets. They are counted there
 * and not here, since only the kernel knows how it will cut a customer's own tunnel.
 */
INLINE int finish_first(struct __sk_buff *skb, struct visit *v)
{
	__be16 protocol = skb->protocol; /* the frame may still name the tunnel that it came in */

	if (bpf_skb_store_bytes(skb, offsetof(struct ethhdr, h_proto), &protocol, sizeof(protocol), 0))
		return drop_in_vrf(v, DROP_ENCAPSULATION_FAILED);
	skb->mark = v->table;
	v->packets = 0;
	return bpf_redirect(inside_ifindex, 0);
}

INLINE int to_tunnel(struct __sk_buff *skb, const struct packet *p, const struct adjacency *next,
		     struct visit *v, enum origin origin)
{
	const struct address *note = &next->gateway;
	__u32 id = bpf_ntohl(note->word[2]), send, vt, top, inner = 0;
	struct tunnel *tunnel = bpf_map_lookup_elem(&tunnels, &id);
	struct count *count = NULL;
	__u8 class = p->tos >> 5;
	struct trip t = {};

	if (!tunnel)
		return drop_in_vrf(v, DROP_NO_TUNNEL);
	send = *(volatile __u32 *)&tunnel->send;
	top = make_lse(bpf_ntohl(note->word[3]), class, p->ttl);
	vt = send & TUNNEL_CHANNEL ? 0 : send & TUNNEL_LABEL;
	if (vt) {
		count = send & TUNNEL_SECOND ? &tunnel->out[1] : &tunnel->out[0];
		if (!(send & TUNNEL_REPLACE) || note_kind(next) == NOTE_EXIT)
			inner = top;
		top = make_lse(send & TUNNEL_SECOND ? vt + 1 : vt, class, p->ttl);
	}
	if (!plan_trip(skb, v, &t, bpf_ntohl(note->word[1]), flow_hash(p), top, inner, p->longest))
		return TC_ACT_SHOT;

	if (origin != FROM_HOST && (needs_finishing(skb, &t, p->protocol) ||
				    (t.encapsulation != ENCAP_MPLS && !grow_offloaded(skb, &t))))
		return finish_first(skb, v);
	if ((origin == FROM_HOST || t.encapsulation == ENCAP_MPLS) && !grow_plain(skb, &t))
		return drop_in_vrf(v, DROP_ENCAPSULATION_FAILED);
	if (!write_headers(skb, &t, p->tos >> 2) || !write_checksum(skb, &t))
		return drop_in_vrf(v, DROP_ENCAPSULATION_FAILED);

	/* From here on, a packet that does not arrive is the tunnel's loss. */
	if (count)
		count_packet(count, p);
	count_out(v);
	return depart(skb, &t);
}

INLINE int to_attachment(struct __sk_buff *skb, const struct packet *p, const struct visit *v, __u32 id)
{
	struct attachment *a = bpf_map_lookup_elem(&attachments, &id);
	struct adjacency next;

	if (!a || !(next.ifindex = a->vlan.ifindex))
		return drop_in_vrf(v, DROP_NO_ROUTE);
	next.gateway = a->neighbor;
	/* The kernel takes IPv6 only to an IPv6 neighbor; to_border undoes the disguise. */
	if (p->ipv6 && !is_ipv6(&next.gateway) && !set_protocol(skb, ETH_P_IP))
		return drop_in_vrf(v, DROP_ENCAPSULATION_FAILED);
	count_packet(&a->out, p);
	count_out(v);
	skb->tc_index = id;
	return transmit(skb, &next, MARK_UNFINISHED);
}

INLINE long look_up(struct __sk_buff *skb, const struct packet *p, __u32 table, struct adjacency *next,
		    bool *steered)
{
	struct bpf_fib_lookup route = p->route;
	long result;

	route.ifindex = inside_ifindex;
	route.tot_len = p->longest > 0xffff ? 0xffff : p->longest;
	fib_set_table(&route, table);
	result = bpf_fib_lookup(skb, &route, sizeof(route),
				BPF_FIB_LOOKUP_DIRECT | FIB_TABLE_ID | FIB_SKIP_NEIGH);
	*next = adjacency_of(&route);
	*steered = !result && route.rt_metric == METRIC_STEERED;
	return result;
}

/* Checks the adjacency that a label named, with the results of a lookup. */
INLINE long follow(struct __sk_buff *skb, const struct packet *p, const struct adjacency *next)
{
	__u32 mtu = 0;

	if (!next->ifindex || bpf_check_mtu(skb, next->ifindex, &mtu, 0, 0) < 0 ||
	    (p->ipv6 && !is_ipv6(&next->gateway)))
		return BPF_FIB_LKUP_RET_BLACKHOLE;
	return p->longest > mtu ? BPF_FIB_LKUP_RET_FRAG_NEEDED : BPF_FIB_LKUP_RET_SUCCESS;
}

/* With named, the packet goes there whatever its destination, unless a route steers it. */
INLINE int forward(struct __sk_buff *skb, struct packet *p, struct visit *v, enum origin origin,
		   const struct adjacency *named)
{
	struct adjacency next = {};
	bool steered = false;
	long result = 0;

	if (!named || has_steered_routes)
		result = look_up(skb, p, v->table, &next, &steered);
	if (named && !steered) {
		next = *named;
		result = follow(skb, p, &next);
	} else if (!result && next.ifindex == inside_ifindex && note_kind(&next) == NOTE_VRF) {
		cross_to(v, bpf_ntohl(next.gateway.word[1]));
		result = look_up(skb, p, v->table, &next, &steered);
	}
	switch (result) {
	case BPF_FIB_LKUP_RET_SUCCESS:
		break;
	case BPF_FIB_LKUP_RET_NOT_FWDED: /* a local route: every table has a default */
		return deliver(skb, p, v, origin);
	case BPF_FIB_LKUP_RET_FRAG_NEEDED:
		return fragment(skb, p, v, origin);
	case BPF_FIB_LKUP_RET_UNREACHABLE:
		return reject(skb, p, v, origin, DROP_NO_ROUTE);
	default:
		return drop_in_vrf(v, DROP_NO_ROUTE);
	}

	if (origin != FROM_HOST) {
		if (p->ttl <= 1)
			return reject(skb, p, v, origin, DROP_TTL_EXPIRED);
		if (!set_ttl(skb, p, p->ttl - 1))
			return drop_in_vrf(v, DROP_MALFORMED);
	}
	if (next.ifindex != inside_ifindex) {
		count_out(v);
		return transmit(skb, &next, 0);
	}
	if (note_kind(&next) == NOTE_BORDER)
		return to_attachment(skb, p, v, bpf_ntohl(next.gateway.word[1]));
	if (note_kind(&next) != NOTE_TUNNEL && note_kind(&next) != NOTE_EXIT)
		return drop_in_vrf(v, DROP_NO_ROUTE);
	return to_tunnel(skb, p, &next, v, origin);
}
