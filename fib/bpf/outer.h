/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* Recognising a tunnel to us, and finding its labels. */
#pragma once

#include "encap.h"

struct tunneled {
	bool damaged;
	bool native;           /* so it does not show its sender */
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
	pseudo = udp_pseudo_sum(&in->sender, to, length);
	return udp.check != pseudo && udp_checksum(skb, in->at, length, pseudo);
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
		in->at += sizeof(*udp);
		return true;
	default:
		return false;
	}
}

/* Fills in, which must be zero, if the frame is for us. */
INLINE bool find_tunnel(struct __sk_buff *skb, struct tunneled *in)
{
	struct address to;
	__u8 protocol;

	in->at = ETH_HLEN;
	if (skb->protocol == bpf_htons(ETH_P_IP)) {
		const struct iphdr *ip = HEADER(struct iphdr, skb, ETH_HLEN);

		if (!ip || ip->version != 4 || ip->ihl != 5 ||
		    ip->frag_off & bpf_htons(IP_MORE_FRAGMENTS | IP_FRAGMENT_OFFSET))
			return false;
		in->damaged = ipv4_checksum(ip);
		in->sender = from_ipv4(ip->saddr);
		in->at += sizeof(*ip);
		to = from_ipv4(ip->daddr);
		protocol = ip->protocol;
	} else if (skb->protocol == bpf_htons(ETH_P_IPV6)) {
		const struct ipv6hdr *ip = HEADER(struct ipv6hdr, skb, ETH_HLEN);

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
