/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* The host's IPsec policies. Tunnels pass beside its IP stack, so those that a policy covers are dropped. */
#pragma once

#include "maps.h"

/* Sets of encapsulations. */
struct coverage {
	__u8 out, in;
};

#define MAX_IPSEC_PREFIXES (1 << 16)

/* By the far end's address. The daemon sets has_ipsec while it has any entry. */
struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(max_entries, MAX_IPSEC_PREFIXES);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct prefix);
	__type(value, struct coverage);
} ipsec SEC(".maps");

bool has_ipsec;

GLOBAL int ipsec_covers(const struct address *far, enum encapsulation encapsulation, __u32 out)
{
	const struct coverage *c;

	if (!far)
		return true;
	c = bpf_map_lookup_elem(&ipsec, (&(struct prefix){ .length = 128, .address = *far }));
	return c && (out ? c->out : c->in) & encapsulation;
}
