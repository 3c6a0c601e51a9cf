/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * A VRF's own link, to which the BGP sockets are bound that belong to no one port. The kernel tells sockets
 * with the same addresses apart only by their interface, and keeps a socket's packets to that interface
 * whatever becomes of their mark. So each VRF needs one of its own.
 */
#pragma once

#include "detour.h"
#include "packet.h"

/* The addresses whose sockets are on their VRF's link, with its index. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, MAX_ADDRESSES);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct vrf_address);
	__type(value, __u32);
} link_addresses SEC(".maps");

/* The link for a packet from a port, or zero. One that has crossed from another VRF has none. */
INLINE __u32 vrf_link_for(struct __sk_buff *skb, const struct packet *p, __u32 table)
{
	const __u32 *ifindex = bpf_map_lookup_elem(&link_addresses, (&(struct vrf_address){ table, destination_of(p) }));

	return ifindex && table_of_port(skb->ifindex) == table ? *ifindex : 0;
}

/* What a socket sends there is forwarded by the link's VRF, after a detour to segment and checksum it. */
INLINE int leave_by_vrf_link(struct __sk_buff *skb)
{
	__u32 table = table_of_port(skb->ifindex);
	struct packet p = {};

	if (!table || skb->ingress_ifindex || !is_ip(skb) || !parse_frame(skb, &p) || p.link_scope ||
	    p.route.l4_protocol != IPPROTO_TCP)
		return TC_ACT_SHOT;
	return take_detour(skb, (struct detour){ .task = TASK_NONE, .table = table });
}
