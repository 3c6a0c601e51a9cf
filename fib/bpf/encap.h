/* MPLS in GRE (RFC 4023 section 4), and the way across the underlay. */
#pragma once

#include "maps.h"

#define OUTER_TTL 64
#define MAX_STACK 2

/* A label stack entry (RFC 3032), in host order. */
#define LSE_BOTTOM     0x100
#define LSE_LABEL(lse) ((lse) >> 12)
#define LSE_CLASS(lse) ((lse) >> 9 & 7)
#define LSE_TTL(lse)   ((lse) & 0xff)

INLINE __u32 make_lse(__u32 label, __u8 class, __u8 ttl)
{
	return label << 12 | (class & 7) << 9 | ttl;
}

struct outer {
	struct iphdr ip;
	__be16 gre_flags;
	__be16 gre_protocol;
};

/* What goes in front of a payload. */
struct encap {
	struct outer outer;
	__be32 stack[MAX_STACK];
};

INLINE __u32 encap_length(bool two_labels)
{
	return sizeof(struct outer) + (two_labels ? 8 : 4);
}

/* Zero for a header whose checksum is right. */
INLINE __u16 ipv4_checksum(const struct iphdr *ip)
{
	__u32 sum = bpf_csum_diff(0, 0, (__be32 *)ip, sizeof(*ip), 0);

	sum = (sum & 0xffff) + (sum >> 16);
	return ~(sum + (sum >> 16));
}

/* Asks the host's own routing for the way to a peer, and counts the drop if there is none. */
INLINE bool find_underlay(struct __sk_buff *skb, struct bpf_fib_lookup *route, __be32 peer,
			  __u32 length)
{
	long result;

	route->family = AF_INET;
	route->l4_protocol = IPPROTO_GRE;
	route->ifindex = outside_ifindex;
	route->tot_len = length > 0xffff ? 0xffff : length;
	route->ipv4_src = source_address;
	route->ipv4_dst = peer;
	result = bpf_fib_lookup(skb, route, sizeof(*route), FIB_SKIP_NEIGH);
	if (result == BPF_FIB_LKUP_RET_SUCCESS)
		return true;
	count_drop(result == BPF_FIB_LKUP_RET_FRAG_NEEDED ? DROP_TOO_BIG : DROP_NO_UNDERLAY_ROUTE);
	return false;
}

/*
 * Makes room for the headers and tells the kernel about them, so that checksum and
 * segmentation offload still work. It refuses a buffer that it knows as a tunnel already.
 */
INLINE bool grow_offloaded(struct __sk_buff *skb, __u32 length)
{
	return !bpf_skb_adjust_room(skb, length, BPF_ADJ_ROOM_MAC,
				    BPF_F_ADJ_ROOM_FIXED_GSO | BPF_F_ADJ_ROOM_ENCAP_L3_IPV4 |
				    BPF_F_ADJ_ROOM_ENCAP_L4_GRE |
				    BPF_F_ADJ_ROOM_ENCAP_L2(length - sizeof(struct outer)));
}

/* Makes room in a buffer that has no offload left to do. */
INLINE bool grow_plain(struct __sk_buff *skb, __u32 length)
{
	const __u32 shrinks = sizeof(struct ipv6hdr) - sizeof(struct iphdr);

	if (skb->protocol == bpf_htons(ETH_P_IP))
		return !bpf_skb_adjust_room(skb, length, BPF_ADJ_ROOM_MAC, 0);
	return !bpf_skb_adjust_room(skb, length + shrinks, BPF_ADJ_ROOM_MAC, 0) &&
	       !bpf_skb_change_proto(skb, bpf_htons(ETH_P_IP), 0);
}

/* Fills the room. With inner zero, top is the only label. */
INLINE bool write_encap(struct __sk_buff *skb, __be32 peer, __u8 dscp, __u32 top, __u32 inner)
{
	__u32 length = skb->len - ETH_HLEN;
	struct encap e = {
		.outer.ip = {
			.version = 4,
			.ihl = 5,
			.tos = dscp << 2,
			/* Only an offloaded buffer can be longer; segmenting it writes the length. */
			.tot_len = length > 0xffff ? 0 : bpf_htons(length),
			.frag_off = bpf_htons(IP_DONT_FRAGMENT),
			.ttl = OUTER_TTL,
			.protocol = IPPROTO_GRE,
			.saddr = source_address,
			.daddr = peer,
		},
		.outer.gre_protocol = bpf_htons(ETH_P_MPLS_UC),
		.stack = { bpf_htonl(inner ? top : top | LSE_BOTTOM), bpf_htonl(inner | LSE_BOTTOM) },
	};

	e.outer.ip.check = ipv4_checksum(&e.outer.ip);
	if (inner)
		return !bpf_skb_store_bytes(skb, ETH_HLEN, &e, encap_length(true), BPF_F_RECOMPUTE_CSUM);
	return !bpf_skb_store_bytes(skb, ETH_HLEN, &e, encap_length(false), BPF_F_RECOMPUTE_CSUM);
}

/* Sends along a route that was looked up. The kernel resolves the neighbor if it must. */
INLINE int transmit(struct __sk_buff *skb, const struct bpf_fib_lookup *route)
{
	struct bpf_redir_neigh next = { .nh_family = route->family };

	__builtin_memcpy(next.ipv6_nh, route->ipv6_dst, sizeof(next.ipv6_nh));
	skb->mark = 0;
	return bpf_redirect_neigh(route->ifindex, &next, sizeof(next), 0);
}
