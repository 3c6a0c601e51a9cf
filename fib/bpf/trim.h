/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * Cutting a packet down to a part of it. bpf_skb_change_tail refuses a buffer that has been in a tunnel
 * on this host, so the part is moved to the end, and what precedes it is removed.
 */
#pragma once

#include "checksum.h"

#define MAX_ROOM_CHANGE 0xfff /* for one call of bpf_skb_adjust_room */

struct moving {
	struct __sk_buff *skb;
	__u32 from, to;
	__u32 left;
};

/* It begins with the last chunk, since the two places may overlap. */
static long move_chunk(__u32 index, struct moving *m)
{
	__u32 zero = 0;
	struct chunk *c = bpf_map_lookup_elem(&chunks, &zero);
	__u64 n = m->left;

	if (n > CHUNK)
		n = CHUNK;
	barrier_var(n);
	if (!c || n < 1 || n > CHUNK || bpf_skb_load_bytes(m->skb, m->from + m->left - n, c->byte, n) ||
	    !store(m->skb, m->to + m->left - n, c->byte, n))
		return 1;
	m->left -= n;
	return 0;
}

/* Leaves the Ethernet header, then room bytes for the caller to fill, then the length bytes that are now at from. */
GLOBAL int trim(struct __sk_buff *skb, __u32 room, __u32 from, __u32 length)
{
	struct moving m = { .skb = skb, .from = from, .to = skb->len - length, .left = length };
	int excess = m.to - ETH_HLEN - room;

	if (m.to != from) {
		bpf_loop(MAX_CHUNKS, move_chunk, &m, 0);
		if (m.left)
			return false;
	}
	for (int i = 0; i <= 0xffff / MAX_ROOM_CHANGE && excess; i++) {
		int step = excess < MAX_ROOM_CHANGE ? excess : MAX_ROOM_CHANGE;

		if (bpf_skb_adjust_room(skb, -step, BPF_ADJ_ROOM_MAC, 0))
			return false;
		excess -= step;
	}
	return !excess;
}
