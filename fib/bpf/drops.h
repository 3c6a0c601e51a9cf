/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* Why packets were dropped. */
#pragma once

#include "kernel.h"

enum drop {
	DROP_MALFORMED,
	DROP_NOT_IP,
	DROP_NOT_PERMITTED,
	DROP_NO_ROUTE,
	DROP_NO_TUNNEL,
	DROP_NO_UNDERLAY_ROUTE,
	DROP_TOO_BIG,
	DROP_TTL_EXPIRED,
	DROP_UNKNOWN_LABEL,
	DROP_WRONG_VRF,
	DROP_WRONG_SENDER,
	DROP_ENCAPSULATION_FAILED,
	DROP_MEASUREMENT_OVERRUN,
	DROP_UNKNOWN_VLAN,
	DROP_FORWARDING_DISABLED,
	DROP_IPSEC_POLICY,
	DROP_REASONS,
};

/* The maps are inherited, so they cannot grow. The first is full, and the second has room to spare. */
#define FIRST_REASONS 14
#define MAX_REASONS   32

#define DROP_COUNTERS(name, entries)                     \
	struct {                                         \
		__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY); \
		__uint(max_entries, entries);            \
		__type(key, __u32);                      \
		__type(value, __u64);                    \
	} name SEC(".maps")

DROP_COUNTERS(drops, FIRST_REASONS);
DROP_COUNTERS(more_drops, MAX_REASONS);

EXPORT_TYPE(enum, drop);

/* Counts a buffer for the host alone. For a VRF's packet, there is drop_in_vrf. */
INLINE int drop(enum drop reason)
{
	__u64 *n = bpf_map_lookup_elem(reason < FIRST_REASONS ? (void *)&drops : (void *)&more_drops, &reason);

	if (n)
		(*n)++;
	return TC_ACT_SHOT;
}
