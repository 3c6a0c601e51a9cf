/* Forwarding within a VRF: to a customer's port, into a tunnel, or up to the host. */
#pragma once

#include "encap.h"
#include "host.h"

/*
 * A remote route's gateway is not an address but a note from the daemon:
 * fe80::<tunnel>:<VPN label>, 32 bits each.
 */
INLINE int to_tunnel(struct __sk_buff *skb, const struct packet *p, const __be32 gateway[4],
		     __u32 table, enum origin origin)
{
	__u32 id = bpf_ntohl(gateway[2]), send, vt, top, inner = 0, length;
	struct tunnel *t = bpf_map_lookup_elem(&tunnels, &id);
	struct bpf_fib_lookup underlay = {};
	__u8 class = p->tos >> 5;
	__be32 peer;

	if (!t || !(peer = t->peer))
		return drop(DROP_NO_TUNNEL);
	send = *(volatile __u32 *)&t->send;
	vt = send & TUNNEL_LABEL;
	top = make_lse(bpf_ntohl(gateway[3]), class, p->ttl);
	if (vt) {
		if (!(send & TUNNEL_REPLACE))
			inner = top;
		top = make_lse(vt, class, p->ttl);
	}
	length = encap_length(inner);

	if (!find_underlay(skb, &underlay, peer, p->longest + length))
		return TC_ACT_SHOT;
	if (origin == FROM_HOST) {
		if (!grow_plain(skb, length))
			return drop(DROP_ENCAPSULATION_FAILED);
	} else if (!grow_offloaded(skb, length)) {
		/* The internal link has no offloads: from_host gets finished packets. */
		skb->mark = table;
		return bpf_redirect(inside_ifindex, 0);
	}
	if (!write_encap(skb, peer, p->tos >> 2, top, inner))
		return drop(DROP_ENCAPSULATION_FAILED);

	if (vt) {
		__sync_fetch_and_add(&t->out_packets, p->packets);
		__sync_fetch_and_add(&t->out_octets, p->octets);
	}
	return transmit(skb, &underlay);
}

INLINE int forward(struct __sk_buff *skb, struct packet *p, __u32 table, enum origin origin)
{
	struct bpf_fib_lookup route = p->route;

	route.ifindex = inside_ifindex;
	route.tot_len = p->longest > 0xffff ? 0xffff : p->longest;
	fib_set_table(&route, table);
	switch (bpf_fib_lookup(skb, &route, sizeof(route),
			       BPF_FIB_LOOKUP_DIRECT | FIB_TABLE_ID | FIB_SKIP_NEIGH)) {
	case BPF_FIB_LKUP_RET_SUCCESS:
		break;
	case BPF_FIB_LKUP_RET_NOT_FWDED: /* a local route: every table has a default */
		return deliver(skb, p, table, origin);
	case BPF_FIB_LKUP_RET_FRAG_NEEDED:
		return fragment(skb, p, table, origin);
	case BPF_FIB_LKUP_RET_UNREACHABLE:
		return reject(skb, p, table, origin, DROP_NO_ROUTE);
	default:
		return drop(DROP_NO_ROUTE);
	}

	if (origin != FROM_HOST) {
		if (p->ttl <= 1)
			return reject(skb, p, table, origin, DROP_TTL_EXPIRED);
		if (!set_ttl(skb, p, p->ttl - 1))
			return drop(DROP_MALFORMED);
	}
	if (route.ifindex == inside_ifindex)
		return to_tunnel(skb, p, route.ipv6_dst, table, origin);
	return transmit(skb, &route);
}
