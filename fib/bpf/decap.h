/* Taking a packet out of a tunnel: headers, then labels, then the customer's packet. */
#pragma once

#include "channel.h"
#include "forward.h"

/* Whether this is MPLS in GRE for us. Anything else on the core is the host's business. */
INLINE bool is_our_tunnel(struct __sk_buff *skb, struct outer *o)
{
	return skb->protocol == bpf_htons(ETH_P_IP) && skb->pkt_type == PACKET_HOST &&
	       !(skb->vlan_present && skb->vlan_tci & VLAN_ID_MASK) &&
	       !bpf_skb_load_bytes(skb, ETH_HLEN, o, sizeof(*o)) &&
	       o->ip.protocol == IPPROTO_GRE && o->ip.daddr == source_address &&
	       o->ip.version == 4 && o->ip.ihl == 5 &&
	       !(o->ip.frag_off & bpf_htons(IP_MORE_FRAGMENTS | IP_FRAGMENT_OFFSET)) &&
	       !o->gre_flags && o->gre_protocol == bpf_htons(ETH_P_MPLS_UC);
}

INLINE bool pop_label(struct __sk_buff *skb, __u32 *at, __u32 *lse)
{
	__be32 wire;

	if (bpf_skb_load_bytes(skb, *at, &wire, sizeof(wire)))
		return false;
	*at += sizeof(wire);
	*lse = bpf_ntohl(wire);
	return true;
}

/* See the labels map for the two halves of the result. */
INLINE __u64 find_label(__u32 lse)
{
	__u32 label = LSE_LABEL(lse);
	volatile __u64 *entry = bpf_map_lookup_elem(&labels, &label);

	return entry ? *entry : 0;
}

/* Forwards the IP packet below the labels. t is its VT, if it came by one. */
INLINE int accept_payload(struct __sk_buff *skb, __u32 at, __u32 table, struct tunnel *t, __u8 ttl)
{
	struct packet p = {};
	__u8 first;

	if (bpf_skb_load_bytes(skb, at, &first, 1) || !parse(skb, at, first >> 4 == 6, &p))
		return drop(DROP_MALFORMED);
	if (t) {
		__sync_fetch_and_add(&t->in_packets, p.packets);
		__sync_fetch_and_add(&t->in_octets, p.octets);
	}
	if (p.link_scope)
		return drop(DROP_NOT_PERMITTED);
	if (bpf_skb_adjust_room(skb, ETH_HLEN - at, BPF_ADJ_ROOM_MAC,
				BPF_F_ADJ_ROOM_FIXED_GSO | (p.ipv6 ? ROOM_DECAP_L3_IPV6 : 0)))
		return drop(DROP_ENCAPSULATION_FAILED);
	/* Hops that the label counted are the packet's too (RFC 3443, the uniform model). */
	if (ttl < p.ttl && !set_ttl(skb, &p, ttl))
		return drop(DROP_MALFORMED);
	return forward(skb, &p, table, FROM_CORE);
}

/* The stack is one of: VPN; VT; VT, VPN; VT, GAL. */
INLINE int decapsulate(struct __sk_buff *skb, const struct outer *o)
{
	__u32 at = ETH_HLEN + sizeof(*o), top, inner, table, id;
	struct tunnel *t = NULL;
	__u64 entry;

	if (ipv4_checksum(&o->ip) || !pop_label(skb, &at, &top))
		return drop(DROP_MALFORMED);
	entry = find_label(top);
	table = entry;
	id = entry >> 32;
	if (!table)
		return drop(DROP_UNKNOWN_LABEL);
	if (id) {
		t = bpf_map_lookup_elem(&tunnels, &id);
		if (!t || t->peer != o->ip.saddr)
			return drop(DROP_WRONG_SENDER);
	}
	if (!(top & LSE_BOTTOM)) {
		if (!t || !pop_label(skb, &at, &inner) || !(inner & LSE_BOTTOM))
			return drop(DROP_MALFORMED);
		if (LSE_LABEL(inner) == GAL)
			return receive_message(skb, at, id, t, LSE_CLASS(top));
		entry = find_label(inner);
		if (!entry)
			return drop(DROP_UNKNOWN_LABEL);
		if (entry != table) /* another VRF's, or not a VPN label */
			return drop(DROP_WRONG_VRF);
	}
	return accept_payload(skb, at, table, t, LSE_TTL(top));
}
