/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* Putting labels on a packet: bare, in GRE (RFC 4023), or in UDP (RFC 7510). */
#pragma once

#include "underlay.h"

#define OUTER_TTL 64

struct gre {
	__be16 flags;
	__be16 protocol;
};

/* Whether the kernel must segment the buffer and finish its checksums before it is labeled. */
INLINE bool needs_segmenting(const struct __sk_buff *skb, const struct encap *t, __u8 protocol)
{
	if (skb->len - ETH_HLEN + encap_overhead(t) > 0xffff) /* BIG TCP: no IP header has room for its length */
		return true;
	switch (t->encapsulation) {
	case ENCAP_MPLS: /* nothing segments MPLS; all of TCP goes that way, to stay in order */
		return skb->gso_size || protocol == IPPROTO_TCP;
	case ENCAP_UDP: /* IPv6 needs a sum of the final bytes; UDP in UDP would be cut at the wrong layer */
		return t->ipv6 || (skb->gso_size && protocol == IPPROTO_UDP);
	default:
		return false;
	}
}

/*
 * Makes room and tells the kernel of the tunnel, so that checksum and segmentation offload
 * still work. It refuses a buffer that it knows as a tunnel already.
 */
INLINE bool grow_offloaded(struct __sk_buff *skb, const struct encap *t)
{
	__u64 flags = BPF_F_ADJ_ROOM_FIXED_GSO | BPF_F_ADJ_ROOM_ENCAP_L2(t->depth * LSE_LENGTH);

	flags |= t->ipv6 ? BPF_F_ADJ_ROOM_ENCAP_L3_IPV6 : BPF_F_ADJ_ROOM_ENCAP_L3_IPV4;
	flags |= t->encapsulation == ENCAP_GRE ? BPF_F_ADJ_ROOM_ENCAP_L4_GRE : BPF_F_ADJ_ROOM_ENCAP_L4_UDP;
	return !bpf_skb_adjust_room(skb, encap_overhead(t), BPF_ADJ_ROOM_MAC, flags);
}

/* Makes room in a single packet. A change of family adds or removes the headers' difference. */
INLINE bool grow_plain(struct __sk_buff *skb, const struct encap *t)
{
	const __u32 difference = sizeof(struct ipv6hdr) - sizeof(struct iphdr);
	__be16 protocol = bpf_htons(t->ipv6 ? ETH_P_IPV6 : ETH_P_IP);
	__u32 room = encap_overhead(t);

	if (skb->protocol == protocol)
		return !bpf_skb_adjust_room(skb, room, BPF_ADJ_ROOM_MAC, 0);
	return !bpf_skb_adjust_room(skb, t->ipv6 ? room - difference : room + difference, BPF_ADJ_ROOM_MAC, 0) &&
	       !bpf_skb_change_proto(skb, protocol, 0);
}

INLINE __be16 length_from(const struct __sk_buff *skb, __u32 at)
{
	return bpf_htons(skb->len - at);
}

INLINE bool write_ip(struct __sk_buff *skb, const struct encap *t, __u8 dscp)
{
	__u8 protocol = t->encapsulation == ENCAP_GRE ? IPPROTO_GRE : IPPROTO_UDP;

	if (t->ipv6) {
		struct ipv6hdr ip = {
			.payload_len = length_from(skb, ETH_HLEN + sizeof(ip)),
			.nexthdr = protocol,
			.hop_limit = OUTER_TTL,
		};

		*(__be32 *)&ip = bpf_htonl(6 << 28 | dscp << 22 | t->hash >> 12); /* RFC 6438 */
		__builtin_memcpy(&ip.saddr, &transport.source, sizeof(ip.saddr));
		__builtin_memcpy(&ip.daddr, &t->destination, sizeof(ip.daddr));
		return store(skb, ETH_HLEN, &ip, sizeof(ip));
	} else {
		__be16 length = length_from(skb, ETH_HLEN);
		struct iphdr *ip = HEADER(struct iphdr, skb, ETH_HLEN);

		if (!ip)
			return false;
		/* It sums to nothing, so the kernel's checksum of the frame stays right. */
		*ip = (struct iphdr){
			.version = 4,
			.ihl = 5,
			.tos = dscp << 2,
			.tot_len = length,
			.frag_off = bpf_htons(IP_DONT_FRAGMENT),
			.ttl = OUTER_TTL,
			.protocol = protocol,
			.saddr = transport.source.word[3],
			.daddr = t->destination.word[3],
		};
		ip->check = ipv4_checksum(ip);
		return true;
	}
}

/* Fills the room. */
INLINE bool write_headers(struct __sk_buff *skb, const struct encap *t, __u8 dscp)
{
	__u32 labels_at = ETH_HLEN + t->outer;
	__u64 length = t->depth * LSE_LENGTH;

	barrier_var(length);
	if (length < 1 || length > sizeof(t->stack) || !store(skb, labels_at, t->stack, length))
		return false;
	if (t->encapsulation == ENCAP_GRE) {
		struct gre gre = { .protocol = bpf_htons(ETH_P_MPLS_UC) };

		return store(skb, labels_at - sizeof(gre), &gre, sizeof(gre)) && write_ip(skb, t, dscp);
	}
	if (t->encapsulation == ENCAP_UDP) {
		struct udphdr udp = {
			.source = bpf_htons(0xc000 | mix(t->hash)),
			.dest = bpf_htons(MPLS_UDP_PORT),
			.len = length_from(skb, labels_at - sizeof(udp)),
		};

		return store(skb, labels_at - sizeof(udp), &udp, sizeof(udp)) && write_ip(skb, t, dscp);
	}
	return true;
}

/* Sums a packet whose bytes are final, if its tunnel needs that. */
INLINE bool write_checksum(struct __sk_buff *skb, const struct encap *t)
{
	__u32 at = ETH_HLEN + sizeof(struct ipv6hdr), length = skb->len - at;
	__u16 pseudo, sum;

	if (t->encapsulation != ENCAP_UDP || !t->ipv6)
		return true;
	pseudo = pseudo_sum(&transport.source, &t->destination, IPPROTO_UDP, length);
	sum = checksum_of(skb, at, length, pseudo) ?: 0xffff;
	return store(skb, at + offsetof(struct udphdr, check), &sum, sizeof(sum));
}

INLINE int transmit_labeled(struct __sk_buff *skb, const struct encap *t)
{
	return transmit(skb, &t->next, t->encapsulation == ENCAP_MPLS ? MARK_UNFINISHED : 0);
}
