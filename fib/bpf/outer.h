/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* Recognising a tunnel to us, and finding its labels. */
#pragma once

#include "encap.h"
#include "pathmtu.h"

struct tunneled {
	bool damaged;
	bool native;           /* so it does not show its sender */
	bool udp;
	struct address sender;
	__u32 at;              /* the offset of what is yet to be read */
};

INLINE bool is_ours(const struct address *destination)
{
	return same_address(destination, &transport.source) ||
	       bpf_map_lookup_elem(&prefixes, (&(struct prefix){ .length = 128, .address = *destination }));
}

INLINE bool udp_is_damaged(struct __sk_buff *skb, const struct tunneled *in,
			   const struct address *to, struct udphdr udp)
{
	__u32 length = bpf_ntohs(udp.len);
	__u16 pseudo;

	if (!udp.check) /* only IPv4 may go without (RFC 7510 section 3) */
		return is_ipv6(to);
	if (skb->gso_size || bpf_csum_level(skb, BPF_CSUM_LEVEL_QUERY) >= 0)
		return false; /* the kernel or the interface has checked it */
	/* From a virtual link, it may still hold the start of a sum that was left to hardware. */
	pseudo = pseudo_sum(&in->sender, to, IPPROTO_UDP, length);
	return udp.check != pseudo && checksum_of(skb, in->at, length, pseudo);
}

INLINE bool find_labels(struct __sk_buff *skb, struct tunneled *in, __u8 protocol,
			const struct address *to)
{
	const struct udphdr *udp;
	const struct gre *gre;

	switch (protocol) {
	case IPPROTO_GRE:
		gre = HEADER(struct gre, skb, in->at);
		if (!gre || gre->flags || gre->protocol != bpf_htons(ETH_P_MPLS_UC) || !is_ours(to))
			return false;
		in->at += sizeof(*gre);
		return true;
	case IPPROTO_UDP:
		udp = HEADER(struct udphdr, skb, in->at);
		if (!udp || udp->dest != bpf_htons(MPLS_UDP_PORT) || !is_ours(to))
			return false;
		in->damaged |= udp_is_damaged(skb, in, to, *udp);
		in->udp = true;
		in->at += sizeof(*udp);
		return true;
	case IPPROTO_ICMP:
	case IPPROTO_ICMPV6:
		if (same_address(to, &transport.source))
			report_too_big(skb, in->at, protocol == IPPROTO_ICMPV6);
		return false;
	default:
		return false;
	}
}

/* Fills in, which must be zero, if the packet at this offset is for us. */
INLINE bool find_tunnel(struct __sk_buff *skb, __u32 at, struct tunneled *in)
{
	struct address to;
	__u8 protocol;

	in->at = at;
	if (skb->protocol == bpf_htons(ETH_P_IP)) {
		const struct iphdr *ip = HEADER(struct iphdr, skb, at);

		if (!ip || ip->version != 4 || ip->ihl != 5 ||
		    ip->frag_off & bpf_htons(IP_MORE_FRAGMENTS | IP_FRAGMENT_OFFSET))
			return false;
		in->damaged = ipv4_checksum(ip);
		in->sender = from_ipv4(ip->saddr);
		in->at += sizeof(*ip);
		to = from_ipv4(ip->daddr);
		protocol = ip->protocol;
	} else if (skb->protocol == bpf_htons(ETH_P_IPV6)) {
		const struct ipv6hdr *ip = HEADER(struct ipv6hdr, skb, at);

		if (!ip || ip->version != 6)
			return false;
		__builtin_memcpy(&in->sender, &ip->saddr, sizeof(in->sender));
		__builtin_memcpy(&to, &ip->daddr, sizeof(to));
		in->damaged = !is_ipv6(&in->sender) || !is_ipv6(&to);
		in->at += sizeof(*ip);
		protocol = ip->nexthdr;
	} else {
		in->native = skb->protocol == bpf_htons(ETH_P_MPLS_UC);
		return in->native;
	}
	return find_labels(skb, in, protocol, &to);
}

/* The length that an IP header gives, or zero. */
INLINE __u32 ip_length(const __u8 header[6])
{
	switch (header[0] >> 4) {
	case 4:
		return header[2] << 8 | header[3];
	case 6:
		return sizeof(struct ipv6hdr) + (header[4] << 8 | header[5]);
	default:
		return 0;
	}
}

/*
 * Whether an offloaded buffer in UDP is several datagrams that GRO has joined, each with labels of its own and
 * perhaps another customer's. Otherwise it is one customer's TCP, whose IP header covers all that follows it.
 */
GLOBAL int is_joined(struct __sk_buff *skb, __u32 at)
{
	struct {
		__be32 lse;
		__u8 next[6];
	} h;

	for (int i = 0; i < MAX_TRANSPORT + 2; i++) {
		if (bpf_skb_load_bytes(skb, at, &h, sizeof(h)))
			return true;
		at += LSE_LENGTH;
		if (bpf_ntohl(h.lse) & LSE_BOTTOM)
			return at + ip_length(h.next) != skb->len;
	}
	return true;
}
