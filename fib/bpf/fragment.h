/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * Fragmenting IPv4 (RFC 791 section 3.2), after a detour. A program sends only one packet, so the
 * packet becomes its own first fragment, and a copy comes round again for each of the others.
 */
#pragma once

#include "detour.h"
#include "packet.h"
#include "trim.h"

#define MAX_OPTIONS   40
#define OPTION_END    0
#define OPTION_NOP    1
#define OPTION_COPIED 0x80

struct copying {
	struct __sk_buff *skb;
	struct detour detour;
	__u32 step;
	__u32 queued;
};

static long queue_copy(__u32 index, struct copying *c)
{
	c->detour.offset += c->step;
	if (!write_detour(c->skb, c->detour) || bpf_clone_redirect(c->skb, outside_ifindex, BPF_F_INGRESS))
		return 1;
	c->queued++;
	return 0;
}

/* The longest payload of a fragment that is not the last. */
INLINE __u32 fragment_step(const struct packet *p, const struct detour *d)
{
	return (d->mtu - p->transport) & ~7;
}

/* Queues a copy for each fragment after the first, and returns how many found no room. */
GLOBAL int queue_later_fragments(struct __sk_buff *skb, const struct packet *p, const struct detour *d)
{
	struct copying c = { .skb = skb };
	__u32 later;

	if (!p || !d || p->octets <= d->mtu)
		return 0;
	c.detour = *d;
	c.step = fragment_step(p, d);
	later = (p->octets - d->mtu + c.step - 1) / c.step;
	bpf_loop(later, queue_copy, &c, 0);
	end_detour(skb);
	return later - c.queued;
}

struct erasing {
	struct __sk_buff *skb;
	__u32 end; /* of the option in hand */
	bool copied;
};

/* Replaces one byte of the options by a no-operation, unless its option goes in every fragment. */
static long erase_option(__u32 index, struct erasing *e)
{
	const __u32 at = ETH_HLEN + sizeof(struct iphdr) + index;
	const __u8 nop = OPTION_NOP;
	struct {
		__u8 type, length;
	} option;

	if (index >= e->end) {
		if (bpf_skb_load_bytes(e->skb, at, &option, sizeof(option)) || option.type == OPTION_END)
			return 1;
		e->end = index + (option.type == OPTION_NOP ? 1 : option.length);
		e->copied = option.type & OPTION_COPIED;
	}
	return !e->copied && !store(e->skb, at, &nop, sizeof(nop));
}

/* Makes the packet that fragment of itself which begins at the detour's offset. */
GLOBAL int cut_fragment(struct __sk_buff *skb, const struct packet *p, const struct detour *d)
{
	struct {
		struct iphdr ip;
		__u8 options[MAX_OPTIONS];
	} h = {};
	struct erasing e = { .skb = skb };
	__u32 left, length;
	__u64 header;
	__u16 place;

	if (!p || !d)
		return false;
	if (d->offset)
		bpf_loop(p->transport - sizeof(h.ip), erase_option, &e, 0);
	header = p->transport;
	barrier_var(header);
	if (header < sizeof(h.ip) || header > sizeof(h) || bpf_skb_load_bytes(skb, ETH_HLEN, &h, header))
		return false;

	left = p->octets - header - d->offset;
	length = header + left <= d->mtu ? left : fragment_step(p, d);
	place = bpf_ntohs(h.ip.frag_off);
	if ((place & IP_FRAGMENT_OFFSET) + d->offset / 8 > IP_FRAGMENT_OFFSET)
		return false;
	h.ip.frag_off = bpf_htons((place + d->offset / 8) | (length < left ? IP_MORE_FRAGMENTS : 0));
	h.ip.tot_len = bpf_htons(header + length);
	h.ip.check = 0;
	h.ip.check = ~fold(bpf_csum_diff(0, 0, (__be32 *)&h, sizeof(h), 0));
	return trim(skb, header, ETH_HLEN + header + d->offset, length) && store(skb, ETH_HLEN, &h, header);
}
