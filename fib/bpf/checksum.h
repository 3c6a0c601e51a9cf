/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* The Internet checksum (RFC 1071). */
#pragma once

#include "kernel.h"

#define CHUNK      512 /* the most that bpf_csum_diff takes */
#define MAX_CHUNKS (0x10000 / CHUNK)

struct chunk {
	__u8 byte[CHUNK + 4];
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct chunk);
} chunks SEC(".maps");

INLINE __u16 fold(__u32 sum)
{
	sum = (sum & 0xffff) + (sum >> 16);
	return sum + (sum >> 16);
}

/* For a change of one 16-bit word (RFC 1624 section 3). */
INLINE __u16 adjust_checksum(__u16 check, __u16 from, __u16 to)
{
	return ~fold((__u16)~check + (__u16)~from + to);
}

/* Zero for a header whose checksum is right. */
INLINE __u16 ipv4_checksum(const struct iphdr *ip)
{
	const __u32 *word = (const __u32 *)ip;
	__u64 sum = (__u64)word[0] + word[1] + word[2] + word[3] + word[4];

	return ~fold((sum >> 16 & 0xffff) + (sum & 0xffff) + (sum >> 32));
}

/* The prefix of a mapped IPv4 address sums to nothing, so this serves both families. */
INLINE __u16 pseudo_sum(const struct address *from, const struct address *to, __u8 protocol, __u32 length)
{
	__u32 sum = bpf_htons(protocol) + bpf_htons(length);

	sum = bpf_csum_diff(0, 0, (__be32 *)from, sizeof(*from), sum);
	return fold(bpf_csum_diff(0, 0, (__be32 *)to, sizeof(*to), sum));
}

struct summing {
	struct __sk_buff *skb;
	__u32 at, end, sum;
};

static long sum_chunk(__u32 index, struct summing *s)
{
	__u32 zero = 0;
	struct chunk *c = bpf_map_lookup_elem(&chunks, &zero);
	__u64 n = s->end - s->at;

	if (n > CHUNK)
		n = CHUNK;
	barrier_var(n);
	if (!c || n < 1 || n > CHUNK || bpf_skb_load_bytes(s->skb, s->at, c->byte, n))
		return 1;
	__builtin_memset(&c->byte[n], 0, 3);
	s->sum = bpf_csum_diff(0, 0, (__be32 *)c->byte, (n + 3) / 4 * 4, s->sum);
	s->at += n;
	return 0;
}

/* Zero for a datagram whose checksum is right. */
INLINE __u16 checksum_of(struct __sk_buff *skb, __u32 at, __u32 length, __u16 pseudo)
{
	struct summing s = { .skb = skb, .at = at, .end = at + length, .sum = pseudo };

	bpf_loop(MAX_CHUNKS, sum_chunk, &s, 0);
	return ~fold(s.sum);
}
