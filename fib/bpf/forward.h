/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* Forwarding within a VRF: to a customer's port, into a tunnel, or up to the host. */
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

/*
 * The internal link has no offloads, so from_host gets segments with their checksums. They are
 * counted there and not here, since only the kernel knows how it will segment a customer's own tunnel.
 */
INLINE int segment_first(struct __sk_buff *skb, struct vrf_context *v)
{
	__be16 protocol = skb->protocol; /* the frame may still name the tunnel that it came in */

	if (bpf_skb_store_bytes(skb, offsetof(struct ethhdr, h_proto), &protocol, sizeof(protocol), 0))
		return drop_in_vrf(v, DROP_ENCAPSULATION_FAILED);
	skb->mark = v->table;
	v->packets = 0;
	return bpf_redirect(inside_ifindex, 0);
}

INLINE int to_tunnel(struct __sk_buff *skb, const struct packet *p, const struct adjacency *next,
		     struct vrf_context *v, enum origin origin)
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

	if (origin != FROM_HOST && (needs_segmenting(skb, &t, p->protocol) ||
				    (t.encapsulation != ENCAP_MPLS && !grow_offloaded(skb, &t))))
		return segment_first(skb, v);
	if ((origin == FROM_HOST || t.encapsulation == ENCAP_MPLS) && !grow_plain(skb, &t))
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

/* Checks the adjacency that a label named. It returns what bpf_fib_lookup would. */
INLINE long check_adjacency(struct __sk_buff *skb, const struct packet *p, const struct adjacency *next)
{
	__u32 mtu = 0;

	if (!next->ifindex || bpf_check_mtu(skb, next->ifindex, &mtu, 0, 0) < 0 ||
	    (p->ipv6 && !is_ipv6(&next->gateway)))
		return BPF_FIB_LKUP_RET_BLACKHOLE;
	return p->longest > mtu ? BPF_FIB_LKUP_RET_FRAG_NEEDED : BPF_FIB_LKUP_RET_SUCCESS;
}

/* With named, the packet goes there whatever its destination, unless a route steers it. */
INLINE int forward(struct __sk_buff *skb, struct packet *p, struct vrf_context *v, enum origin origin,
		   const struct adjacency *named)
{
	struct adjacency next = {};
	bool steered = false;
	long result = 0;

	if (!named || has_steered_routes)
		result = look_up(skb, p, v->table, &next, &steered);
	if (named && !steered) {
		next = *named;
		result = check_adjacency(skb, p, &next);
	} else if (!result && next.ifindex == inside_ifindex && gateway_kind(&next) == GATEWAY_VRF) {
		cross_to_vrf(v, bpf_ntohl(next.gateway.word[1]));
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
	if (gateway_kind(&next) == GATEWAY_BORDER)
		return to_attachment(skb, p, v, bpf_ntohl(next.gateway.word[1]));
	if (gateway_kind(&next) != GATEWAY_TUNNEL && gateway_kind(&next) != GATEWAY_EXIT)
		return drop_in_vrf(v, DROP_NO_ROUTE);
	return to_tunnel(skb, p, &next, v, origin);
}
