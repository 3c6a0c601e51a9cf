/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* Reading a customer's IP packet, and the one field that we write in it. */
#pragma once

#include "checksum.h"

#define MAX_EXTENSION_HEADERS 4

struct packet {
	bool ipv6;
	bool may_fragment;
	bool fragment;
	bool later_fragment; /* so it has no transport header */
	bool link_scope;     /* its addresses forbid forwarding it */
	__u8 ttl;
	__u8 tos;
	__u8 protocol;
	__u32 transport; /* offset of the transport header from the IP header */

	/* With segmentation offload, one buffer is several packets on the wire. */
	__u32 packets;
	__u32 octets;
	__u32 longest;

	/* The flow, ready to be looked up. Fragments have only addresses: the rest is in one of them. */
	struct bpf_fib_lookup route;
};

INLINE bool ipv4_link_scope(__be32 address)
{
	__u32 a = bpf_ntohl(address);

	return a >> 24 == 0 || a >> 24 == 127 || a >> 28 == 0xe || a == 0xffffffff;
}

/* Multicast or link-local. */
INLINE bool ipv6_link_only(const __be32 address[4])
{
	__u32 a = bpf_ntohl(address[0]);

	return a >> 24 == 0xff || a >> 22 == 0xfe80 >> 6;
}

/* The same, or within ::/32, which holds the unspecified and loopback addresses. */
INLINE bool ipv6_link_scope(const __be32 address[4])
{
	return !address[0] || ipv6_link_only(address);
}

INLINE bool parse_ipv4(struct __sk_buff *skb, __u32 at, struct packet *p)
{
	const struct iphdr *ip = HEADER(struct iphdr, skb, at);

	if (!ip || ip->version != 4 || ip->ihl < 5)
		return false;
	p->may_fragment = !(ip->frag_off & bpf_htons(IP_DONT_FRAGMENT));
	p->fragment = ip->frag_off & bpf_htons(IP_MORE_FRAGMENTS | IP_FRAGMENT_OFFSET);
	p->later_fragment = ip->frag_off & bpf_htons(IP_FRAGMENT_OFFSET);
	p->link_scope = ipv4_link_scope(ip->saddr) || ipv4_link_scope(ip->daddr);
	p->ttl = ip->ttl;
	p->tos = ip->tos;
	p->protocol = ip->protocol;
	p->transport = ip->ihl * 4;
	p->octets = bpf_ntohs(ip->tot_len);
	p->route.family = AF_INET;
	p->route.ipv4_src = ip->saddr;
	p->route.ipv4_dst = ip->daddr;
	return true;
}

INLINE void skip_extension_headers(struct __sk_buff *skb, __u32 at, struct packet *p)
{
	for (int i = 0; i < MAX_EXTENSION_HEADERS && !p->later_fragment; i++) {
		bool fragment = p->protocol == IPPROTO_FRAGMENT;
		struct {
			__u8 next, length;
			__be16 offset;
		} h;

		if (!fragment && p->protocol != IPPROTO_HOPOPTS &&
		    p->protocol != IPPROTO_ROUTING && p->protocol != IPPROTO_DSTOPTS)
			return;
		if (bpf_skb_load_bytes(skb, at + p->transport, &h, sizeof(h)))
			return;
		p->fragment |= fragment;
		p->later_fragment = fragment && bpf_ntohs(h.offset) >> 3;
		p->protocol = h.next;
		p->transport += fragment ? IPV6_FRAGMENT_HEADER : (h.length + 1) * 8;
	}
}

INLINE bool parse_ipv6(struct __sk_buff *skb, __u32 at, struct packet *p)
{
	const struct ipv6hdr *ip = HEADER(struct ipv6hdr, skb, at);

	if (!ip || ip->version != 6)
		return false;
	p->ttl = ip->hop_limit;
	p->tos = ip->priority << 4 | ip->flow_lbl[0] >> 4;
	p->protocol = ip->nexthdr;
	p->transport = sizeof(*ip);
	p->octets = sizeof(*ip) + bpf_ntohs(ip->payload_len);
	p->route.family = AF_INET6;
	__builtin_memcpy(p->route.ipv6_src, &ip->saddr, sizeof(ip->saddr));
	__builtin_memcpy(p->route.ipv6_dst, &ip->daddr, sizeof(ip->daddr));
	p->link_scope = ipv6_link_scope(p->route.ipv6_src) || ipv6_link_scope(p->route.ipv6_dst);
	skip_extension_headers(skb, at, p);
	return true;
}

/*
 * Works out what an offloaded buffer will be on the wire. The kernel's own gso_segs
 * would not do: adding or removing a header sets it to zero.
 */
INLINE bool count_segments(struct __sk_buff *skb, __u32 at, struct packet *p)
{
	__u32 length = skb->len - at, size = skb->gso_size, headers = p->transport + 8;

	if (p->protocol == IPPROTO_TCP) {
		__u8 data_offset;

		if (bpf_skb_load_bytes(skb, at + p->transport + 12, &data_offset, 1))
			return false;
		headers = p->transport + (data_offset >> 4) * 4;
	}
	if (length <= headers)
		return false;
	if (p->ipv6 && p->octets == sizeof(struct ipv6hdr) && p->transport > sizeof(struct ipv6hdr)) {
		length -= IPV6_JUMBO_HEADER;
		headers -= IPV6_JUMBO_HEADER;
	}
	p->packets = (length - headers + size - 1) / size;
	p->octets = length + (p->packets - 1) * headers;
	p->longest = length < headers + size ? length : headers + size;
	return true;
}

INLINE void read_ports(struct __sk_buff *skb, __u32 at, struct packet *p)
{
	const __be16 *ports = bytes_at(skb, at, 2 * sizeof(*ports));

	if (ports) {
		p->route.sport = ports[0];
		p->route.dport = ports[1];
	}
}

/* Fills p, which must be zero, from the IP packet at the given offset. */
GLOBAL int parse(struct __sk_buff *skb, __u32 at, __u32 ipv6, struct packet *p)
{
	if (!p)
		return false;
	p->ipv6 = ipv6;
	if (!(ipv6 ? parse_ipv6(skb, at, p) : parse_ipv4(skb, at, p)))
		return false;
	if (!p->fragment) {
		p->route.l4_protocol = p->protocol;
		if (p->protocol == IPPROTO_TCP || p->protocol == IPPROTO_UDP || p->protocol == IPPROTO_SCTP)
			read_ports(skb, at + p->transport, p);
	}
	if (skb->gso_size)
		return count_segments(skb, at, p);
	p->packets = 1;
	p->longest = p->octets;
	return p->octets >= p->transport && at + p->octets <= skb->len;
}

INLINE bool is_ip(const struct __sk_buff *skb)
{
	return skb->protocol == bpf_htons(ETH_P_IP) || skb->protocol == bpf_htons(ETH_P_IPV6);
}

INLINE bool parse_frame(struct __sk_buff *skb, struct packet *p)
{
	return parse(skb, ETH_HLEN, skb->protocol == bpf_htons(ETH_P_IPV6), p);
}

INLINE struct address source_of(const struct packet *p)
{
	return p->ipv6 ? *(const struct address *)p->route.ipv6_src : from_ipv4(p->route.ipv4_src);
}

INLINE struct address destination_of(const struct packet *p)
{
	return p->ipv6 ? *(const struct address *)p->route.ipv6_dst : from_ipv4(p->route.ipv4_dst);
}

/* Returns the size of the part of flow that it has filled. */
INLINE __u32 describe_flow(const struct packet *p, struct bpf_sock_tuple *flow)
{
	if (p->ipv6) {
		__builtin_memcpy(flow->ipv6.saddr, p->route.ipv6_src, sizeof(flow->ipv6.saddr));
		__builtin_memcpy(flow->ipv6.daddr, p->route.ipv6_dst, sizeof(flow->ipv6.daddr));
		flow->ipv6.sport = p->route.sport;
		flow->ipv6.dport = p->route.dport;
		return sizeof(flow->ipv6);
	}
	flow->ipv4.saddr = p->route.ipv4_src;
	flow->ipv4.daddr = p->route.ipv4_dst;
	flow->ipv4.sport = p->route.sport;
	flow->ipv4.dport = p->route.dport;
	return sizeof(flow->ipv4);
}

/* Spreads every bit of a word over all the bits of the result. */
INLINE __u32 mix(__u32 word)
{
	__u64 product = (word ^ word >> 16) * 0x9e3779b97f4a7c15ULL;

	product = (product ^ product >> 32) * 0x9e3779b97f4a7c15ULL;
	return product >> 32;
}

/* It has no secret, so a flow keeps its path across restarts. */
INLINE __u32 flow_hash(const struct packet *p)
{
	const struct bpf_fib_lookup *r = &p->route;
	__u32 hash = mix(r->sport << 16 | r->dport) + r->l4_protocol;

	for (int i = 0; i < 4 && (i == 0 || p->ipv6); i++)
		hash = mix(mix(hash ^ r->ipv6_src[i]) ^ r->ipv6_dst[i]);
	return hash;
}

/* Writes the TTL of a packet that follows the Ethernet header. */
INLINE bool set_ttl(struct __sk_buff *skb, struct packet *p, __u8 ttl)
{
	__be16 from = bpf_htons(p->ttl << 8), to = bpf_htons(ttl << 8);
	struct iphdr *ip;

	p->ttl = ttl;
	if (p->ipv6)
		return !bpf_skb_store_bytes(skb, ETH_HLEN + offsetof(struct ipv6hdr, hop_limit),
					    &ttl, 1, BPF_F_RECOMPUTE_CSUM);
	ip = HEADER(struct iphdr, skb, ETH_HLEN);
	if (!ip)
		return false;
	ip->ttl = ttl;
	ip->check = adjust_checksum(ip->check, from, to);
	return true;
}
