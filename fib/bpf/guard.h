/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * Keeping customers' frames from the host's stack when our tc filter does not get them: because another
 * filter has accepted them first, or ours has been removed. The guard runs before every filter, and marks a
 * frame as another host's, which the kernel's IP, ARP and MPLS drop at once. Only our filter undoes that.
 */
#pragma once

#include "maps.h"

/* In the buffer's control block, above the frame's true type. */
#define GUARDED     0x76747000
#define PACKET_TYPE 7

/* By ifindex, whether an interface is no longer ours. One that is moved to another namespace takes the guard along. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, MAX_PORTS);
	__type(key, __u32);
	__type(value, bool);
} released_links SEC(".maps");

/*
 * The guard acts only while vrfs has an entry for the table that is no VRF's. The first release can neither
 * undo a guard nor remove one, but it deletes that entry when it takes over.
 */
INLINE bool is_guarded(__u32 ifindex)
{
	const bool *released = bpf_map_lookup_elem(&released_links, &ifindex);

	return !(released && *released) && bpf_map_lookup_elem(&vrfs, &(__u32){ UNMARKED_TABLE });
}

INLINE bool is_tagged(const struct __sk_buff *skb)
{
	return skb->vlan_present && skb->vlan_tci & VLAN_ID_MASK;
}

/* A tagged frame is for a VLAN device; without one, the kernel drops it. */
INLINE void guard(struct __sk_buff *skb)
{
	if (is_tagged(skb) || !is_guarded(skb->ifindex))
		return;
	skb->cb[0] = GUARDED | skb->pkt_type;
	bpf_skb_change_type(skb, PACKET_OTHERHOST);
}

INLINE void unguard(struct __sk_buff *skb)
{
	__u32 saved = skb->cb[0];

	skb->cb[0] = 0;
	if ((saved & ~PACKET_TYPE) == GUARDED)
		bpf_skb_change_type(skb, saved & PACKET_TYPE);
}
