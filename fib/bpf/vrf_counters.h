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

struct vrf_totals {
	__u64 in;
	__u64 out;
};

struct vrf_counters {
	struct vrf_totals totals; /* first, so that a pointer to these is one to the totals */
	__u64 name;               /* as in struct vrf; only the daemon cares */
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

/* The tables that the daemon allocates first count here instead, since an array is faster. It adds the two. */
#define FIRST_TABLE  10000
#define USUAL_TABLES 4096

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, USUAL_TABLES);
	__type(key, __u32);
	__type(value, struct vrf_totals);
} usual_totals SEC(".maps");

/* Fails if the table is no VRF's. */
GLOBAL int add_to_totals(__u32 table, __u32 in, __u32 out)
{
	struct vrf_totals *totals = bpf_map_lookup_elem(&usual_totals, &(__u32){ table - FIRST_TABLE });

	totals = totals ?: bpf_map_lookup_elem(&vrf_counters, &table);
	if (!totals)
		return false;
	totals->in += in;
	totals->out += out;
	return true;
}

/* One buffer's passage through one VRF. */
struct vrf_context {
	__u32 table;
	__u32 packets; /* on the wire */
};

INLINE struct vrf_context enter_vrf(__u32 table, __u32 packets)
{
	return (struct vrf_context){ table, packets };
}

/* The kernel's count of segments, which serves for a buffer that cannot be parsed. */
INLINE __u32 segments_of(const struct __sk_buff *skb)
{
	return skb->gso_size ? skb->gso_segs ?: 1 : 1;
}

/* This comes last, because segment_first may leave the counting to from_internal. */
INLINE void count_in(const struct vrf_context *v)
{
	add_to_totals(v->table, v->packets, 0);
}

INLINE void count_out(const struct vrf_context *v)
{
	add_to_totals(v->table, 0, v->packets);
}

/* Likewise, but it is always counted for the host. */
GLOBAL int count_drop(__u32 table, __u32 packets, enum drop reason)
{
	struct vrf_counters *counters = bpf_map_lookup_elem(&vrf_counters, &table);
	__u64 index = reason;

	barrier_var(index);
	if (counters && index < MAX_REASONS)
		counters->drops[index] += packets;
	drop(reason);
	return counters != NULL;
}

INLINE int drop_in_vrf(const struct vrf_context *v, enum drop reason)
{
	count_drop(v->table, v->packets, reason);
	return TC_ACT_SHOT;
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
