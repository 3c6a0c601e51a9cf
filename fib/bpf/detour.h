/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * The detour across the internal link. That link has no offloads, so the kernel segments a buffer and
 * finishes its checksums on the way, and from_internal gets packets as they would be on a wire. The host's
 * IP stack has no part in it, and so neither have its firewall, marks and rules.
 */
#pragma once

#include "vrf_counters.h"

/* What from_internal is to do with each packet. In an upgrade it may be newer than the sender: only add to these. */
enum task {
	TASK_NONE,        /* it is the host's own packet */
	TASK_SEND,        /* forward it; its TTL has been decremented */
	TASK_DECAPSULATE, /* it is still in its tunnel */
	TASK_FRAGMENT,
	TASK_ECHO,
	TASK_TOO_BIG, /* this and those below ask for an ICMP error */
	TASK_EXPIRED,
	TASK_NO_ROUTE,
	TASK_NO_LISTENER,
};

/*
 * It makes a unicast address to which the host sends nothing. Should from_internal be missing, the
 * kernel takes the frame for another host's, and drops it.
 */
#define DETOUR_MAGIC 0xd2

/* It takes the place of the frame's addresses, which the kernel copies to every segment. */
struct detour {
	__u8 magic;
	__u8 task;
	__u16 mtu;
	__u32 table;
	union {
		__u32 offset; /* of the fragment to cut, in the payload */
		__u32 serial; /* of the ICMP error */
	};
};

_Static_assert(sizeof(struct detour) == 2 * ETH_ALEN, "a detour fills the two addresses");

INLINE bool write_detour(struct __sk_buff *skb, struct detour d)
{
	__be16 protocol = skb->protocol; /* the frame may still name the tunnel that it came in */

	d.magic = DETOUR_MAGIC;
	return !bpf_skb_store_bytes(skb, 0, &d, sizeof(d), 0) &&
	       !bpf_skb_store_bytes(skb, sizeof(d), &protocol, sizeof(protocol), 0);
}

/* Counts nothing. Returns TC_ACT_SHOT if it cannot be done. */
INLINE int take_detour(struct __sk_buff *skb, struct detour d)
{
	return write_detour(skb, d) ? bpf_redirect(inside_ifindex, 0) : TC_ACT_SHOT;
}

/* The packet is counted out of its VRF. What from_internal makes of it is a packet of the PE's own. */
INLINE int hand_over(struct __sk_buff *skb, const struct vrf_context *v, enum task task, __u16 mtu)
{
	int action = take_detour(skb, (struct detour){ .task = task, .mtu = mtu, .table = v->table });

	if (action == TC_ACT_SHOT)
		return drop_in_vrf(v, DROP_ENCAPSULATION_FAILED);
	count_out(v);
	return action;
}

/* The segments are counted when they return, since only the kernel knows how it will cut a customer's own tunnel. */
INLINE int segment_first(struct __sk_buff *skb, struct vrf_context *v)
{
	int action = take_detour(skb, (struct detour){ .task = TASK_SEND, .table = v->table });

	if (action == TC_ACT_SHOT)
		return drop_in_vrf(v, DROP_ENCAPSULATION_FAILED);
	v->packets = 0;
	return action;
}

/* Reads the detour, and clears its place. */
INLINE struct detour end_detour(struct __sk_buff *skb)
{
	struct detour d = {}, blank = {};

	if (bpf_skb_load_bytes(skb, 0, &d, sizeof(d)) || d.magic != DETOUR_MAGIC)
		return (struct detour){ .task = TASK_NONE, .table = skb->mark };
	return bpf_skb_store_bytes(skb, 0, &blank, sizeof(blank), 0) ? blank : d;
}
