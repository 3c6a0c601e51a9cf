/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* Taking a packet out of a tunnel: its labels, then the customer's packet. */
#pragma once

#include "channel.h"
#include "forward.h"
#include "outer.h"

#define IPV4_EXPLICIT_NULL 0
#define IPV6_EXPLICIT_NULL 2

INLINE bool pop_label(struct __sk_buff *skb, struct tunneled *in, __u32 *lse)
{
	const __be32 *wire = HEADER(__be32, skb, in->at);

	if (!wire)
		return false;
	in->at += sizeof(*wire);
	*lse = bpf_ntohl(*wire);
	return true;
}

INLINE bool is_our_transport_label(__u32 lse)
{
	__u32 label = LSE_LABEL(lse);

	return label == IPV4_EXPLICIT_NULL || label == IPV6_EXPLICIT_NULL || label == transport.local_label;
}

/* Pops the labels that only led here, and then one more if there is one. */
INLINE bool pop_service_label(struct __sk_buff *skb, struct tunneled *in, __u32 *lse)
{
	for (int i = 0; i <= 2; i++) {
		if (!pop_label(skb, in, lse))
			return false;
		if (*lse & LSE_BOTTOM || !is_our_transport_label(*lse))
			return true;
	}
	return false;
}

struct binding {
	__u32 table; /* zero if the label is not ours */
	enum label_bits bits;
};

INLINE struct binding find_label(__u32 lse)
{
	__u32 label = LSE_LABEL(lse);
	volatile __u64 *found = bpf_map_lookup_elem(&labels, &label);
	__u64 entry = found ? *found : 0;

	return (struct binding){ .table = entry, .bits = entry >> 32 };
}

INLINE bool ipv6_follows(struct __sk_buff *skb, const struct tunneled *in)
{
	const __u8 *first = HEADER(__u8, skb, in->at);

	return first && *first >> 4 == 6;
}

INLINE bool strip_headers(struct __sk_buff *skb, const struct tunneled *in, bool ipv6)
{
	/* The kernel shortens only what it takes for IP. */
	if (in->native && !set_protocol(skb, ipv6 ? ETH_P_IPV6 : ETH_P_IP))
		return false;
	return !bpf_skb_adjust_room(skb, ETH_HLEN - in->at, BPF_ADJ_ROOM_MAC,
				    BPF_F_ADJ_ROOM_FIXED_GSO | (ipv6 ? ROOM_DECAP_L3_IPV6 : ROOM_DECAP_L3_IPV4));
}

/*
 * Forwards the IP packet below the labels, as the last of them says. count is its VT's, if any:
 * the packet has crossed the core, so it has arrived even if it goes no further.
 */
INLINE int accept_payload(struct __sk_buff *skb, const struct tunneled *in, struct vrf_context *v,
			  struct binding last, struct count *count, __u8 ttl)
{
	__u32 number = last.bits & LABEL_NUMBER;
	const struct adjacency *named = NULL;
	struct packet p = {};
	bool parsed = parse(skb, in->at, ipv6_follows(skb, in), &p);

	if (!parsed) {
		p.packets = segments_of(skb);
		p.octets = skb->len - in->at;
	}
	v->packets = p.packets;
	if (count)
		count_packet(count, &p);
	if (!last.table)
		return drop_in_vrf(v, DROP_UNKNOWN_LABEL);
	if (last.table != v->table || last.bits & LABEL_VT)
		return drop_in_vrf(v, DROP_WRONG_VRF);
	if (!parsed)
		return drop_in_vrf(v, DROP_MALFORMED);
	if (p.link_scope || last.bits & LABEL_CHANNEL)
		return drop_in_vrf(v, DROP_NOT_PERMITTED);
	if (!strip_headers(skb, in, p.ipv6))
		return drop_in_vrf(v, DROP_ENCAPSULATION_FAILED);
	/* Hops that the label counted are the packet's too (RFC 3443, the uniform model). */
	if (ttl < p.ttl && !set_ttl(skb, &p, ttl))
		return drop_in_vrf(v, DROP_MALFORMED);
	if (last.bits & LABEL_ADJACENCY)
		named = bpf_map_lookup_elem(&adjacencies, &number);
	return forward(skb, &p, v, FROM_CORE, named);
}

/* The provider's own IP, such as BGP, comes by the same LSP as the customers' packets. */
INLINE int accept_unlabeled(struct __sk_buff *skb, const struct tunneled *in)
{
	if (in->at >= skb->len || !strip_headers(skb, in, ipv6_follows(skb, in)))
		return drop(DROP_MALFORMED);
	return TC_ACT_UNSPEC;
}

/* Below any transport labels, the stack is one of: VPN; VT; VT, VPN; VT, GAL. */
INLINE int decapsulate(struct __sk_buff *skb, struct tunneled *in)
{
	struct tunnel *tunnel = NULL;
	struct count *count = NULL;
	struct binding b, last;
	__u32 top, inner;
	struct vrf_context v;
	int action;

	if (!pop_service_label(skb, in, &top))
		return drop(DROP_MALFORMED);
	if (in->native && is_our_transport_label(top))
		return accept_unlabeled(skb, in);
	b = find_label(top);
	if (!b.table)
		return in->native && host_switches_labels ? TC_ACT_UNSPEC : drop(DROP_UNKNOWN_LABEL);
	if (b.bits & LABEL_VT) {
		__u32 id = b.bits & LABEL_NUMBER;

		/* Entry zero stands for all the tunnels that found no room. */
		tunnel = bpf_map_lookup_elem(&tunnels, &id);
		if (!tunnel || !(in->native || !id || same_address(&tunnel->peer, &in->sender)))
			return drop(DROP_WRONG_SENDER);
		count = b.bits & LABEL_SECOND ? &tunnel->in[1] : &tunnel->in[0];
	}
	/* At the bottom of the stack, a VT label stands in for a VPN label. */
	last = (struct binding){ .table = b.table, .bits = b.bits & ~LABEL_VT };
	if (!(top & LSE_BOTTOM)) {
		if (!tunnel || !count || !pop_label(skb, in, &inner) || !(inner & LSE_BOTTOM))
			return drop(DROP_MALFORMED);
		if (LSE_LABEL(inner) == GAL)
			return receive_message(skb, in->at, tunnel, b.bits, count, top);
		last = find_label(inner);
		last.bits |= b.bits & LABEL_CHANNEL;
	}
	v = enter_vrf(b.table, 1);
	action = accept_payload(skb, in, &v, last, count, LSE_TTL(top));
	count_in(&v);
	return action;
}
