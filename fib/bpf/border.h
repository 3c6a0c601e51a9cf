/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* A border link: plain IP, with a VLAN for each VRF, on a kernel that may have no VLAN devices. */
#pragma once

#include "forward.h"

INLINE bool is_vlan(__be16 protocol)
{
	return protocol == bpf_htons(ETH_P_8021Q) || protocol == bpf_htons(ETH_P_8021AD);
}

/* Reads up to two tags. By now the kernel or the interface has moved the first to the metadata. */
INLINE __u32 read_tags(struct __sk_buff *skb)
{
	__u32 first = skb->vlan_present ? skb->vlan_tci & VLAN_ID_MASK : 0;
	__be16 second;

	if (!is_vlan(skb->protocol) || bpf_skb_load_bytes(skb, ETH_HLEN, &second, sizeof(second)))
		return first;
	return first << 16 | (bpf_ntohs(second) & VLAN_ID_MASK);
}

INLINE bool strip_tags(struct __sk_buff *skb)
{
	for (int i = 0; i < 2 && skb->vlan_present; i++)
		if (bpf_skb_vlan_pop(skb))
			return false;
	return !skb->vlan_present;
}

INLINE struct attachment *find_attachment(struct vlan vlan)
{
	__u32 *id = bpf_map_lookup_elem(&vlans, &vlan);
	struct attachment *a = id ? bpf_map_lookup_elem(&attachments, id) : NULL;

	return a && a->vlan.ifindex == vlan.ifindex && a->vlan.tags == vlan.tags && a->table ? a : NULL;
}

/* Whether an untagged packet is the neighbor's own, such as its BGP, and not a customer's. */
INLINE bool is_between_borders(struct __sk_buff *skb, const struct packet *p, const struct attachment *a)
{
	struct address source = source_of(p);

	return is_neighbor_discovery(skb, p) ||
	       (same_address(&source, &a->neighbor) && host_owns(skb, p, p->route.ipv6_dst));
}

/* Finishes what to_attachment began, now that the kernel has addressed the frame. */
INLINE bool tag_frame(struct __sk_buff *skb)
{
	const __be16 vlan = bpf_htons(ETH_P_8021Q);
	__u32 id = skb->tc_index, tags;
	struct attachment *a = bpf_map_lookup_elem(&attachments, &id);
	__u64 both;
	__u8 first;

	skb->mark = 0;
	skb->tc_index = 0;
	if (!a || bpf_skb_load_bytes(skb, ETH_HLEN, &first, 1))
		return false;
	both = *(volatile __u64 *)&a->vlan;
	tags = both >> 32;
	if ((__u32)both != skb->ifindex) /* it was detached while the kernel resolved the neighbor */
		return false;
	if (first >> 4 == 6 && skb->protocol != bpf_htons(ETH_P_IPV6) && !set_protocol(skb, ETH_P_IPV6))
		return false;
	return (!tags || !bpf_skb_vlan_push(skb, vlan, tags & VLAN_ID_MASK)) &&
	       (!(tags >> 16) || !bpf_skb_vlan_push(skb, vlan, tags >> 16));
}
