/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * Counting each VRF's packets. A program enters a VRF once it knows whose a packet is, and counts
 * the packet in, whatever becomes of it. The code that sends or drops it counts it out or dropped.
 */
#pragma once

#include "maps.h"

/* The ICMP errors that have been asked for in one window of time. */
struct error_limit {
	__u32 window;
	__u32 errors;
};

struct vrf_counters {
	__u64 name; /* as in struct vrf; only the daemon cares */
	__u64 in;
	__u64 out;
	__u64 drops[MAX_REASONS];
	struct error_limit error_limit, too_big_limit;
};

/* By table. The daemon deletes an entry only after every way into the table has gone. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_HASH);
	__uint(max_entries, MAX_PORTS);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, __u32);
	__type(value, struct vrf_counters);
} vrf_counters SEC(".maps");

/* One buffer's passage through one VRF. */
struct vrf_context {
	__u32 table;
	__u32 packets;                 /* on the wire */
	struct vrf_counters *counters; /* NULL if the table is no VRF's */
};

INLINE struct vrf_context enter_vrf(__u32 table, __u32 packets)
{
	__u32 key = table;

	return (struct vrf_context){ table, packets, bpf_map_lookup_elem(&vrf_counters, &key) };
}

/* The kernel's count of segments, which serves for a buffer that cannot be parsed. */
INLINE __u32 segments_of(const struct __sk_buff *skb)
{
	return skb->gso_size ? skb->gso_segs ?: 1 : 1;
}

/*
 * This comes last, because segment_first may leave the counting to from_internal. Testing the pointer any earlier
 * would also make the verifier walk all that follows twice.
 */
INLINE void count_in(const struct vrf_context *v)
{
	if (v->counters)
		v->counters->in += v->packets;
}

INLINE void count_out(const struct vrf_context *v)
{
	if (v->counters)
		v->counters->out += v->packets;
}

INLINE int drop_in_vrf(const struct vrf_context *v, enum drop reason)
{
	if (v->counters)
		v->counters->drops[reason] += v->packets;
	return drop(reason);
}

/* Counts a packet into its VRF, and drops it at once. */
INLINE int drop_on_entry(__u32 table, __u32 packets, enum drop reason)
{
	struct vrf_context v = enter_vrf(table, packets);

	count_in(&v);
	return drop_in_vrf(&v, reason);
}

/* Out of one VRF, and into another. */
INLINE void cross_to_vrf(struct vrf_context *v, __u32 table)
{
	count_in(v);
	count_out(v);
	*v = enter_vrf(table, v->packets);
}
