/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * What a customer's packet may ask of the host's own stack: to answer for the VRF's
 * addresses, to send an ICMP error, or to fragment.
 *
 * The packet's mark selects the VRF's table, but the kernel looks in its table of local
 * addresses first, and that holds the provider's and every other VRF's. So nothing goes up
 * unless this file has made sure of where it will land.
 */
#pragma once

#include "packet.h"
#include "vrf_counters.h"

#define TRACEROUTE_FIRST 33434
#define TRACEROUTE_LAST  33534

enum origin { FROM_PORT, FROM_CORE /* or a border link */, FROM_HOST };

/* Counts nothing. Returns TC_ACT_SHOT if it cannot be done. */
INLINE int punt(struct __sk_buff *skb, __u32 table, enum origin origin)
{
	struct ethhdr eth = { .h_proto = skb->protocol };

	skb->mark = table;
	if (origin == FROM_PORT)
		return TC_ACT_OK;

	/* It enters by the internal link, so that the core's settings have no say. */
	for (int i = 0; i < ETH_ALEN; i++)
		eth.h_dest[i] = inside_mac[i];
	if (bpf_skb_store_bytes(skb, 0, &eth, sizeof(eth), 0))
		return TC_ACT_SHOT;
	return bpf_redirect(inside_ifindex, BPF_F_INGRESS);
}

INLINE int to_host(struct __sk_buff *skb, const struct vrf_context *v, enum origin origin)
{
	int action;

	if (origin == FROM_HOST)
		return drop_in_vrf(v, DROP_NO_ROUTE); /* the route changed since the host chose it */
	action = punt(skb, v->table, origin);
	if (action == TC_ACT_SHOT)
		return drop_in_vrf(v, DROP_MALFORMED);
	count_out(v);
	return action;
}

/* The type of an ICMP message, or -1. */
INLINE int icmp_type(struct __sk_buff *skb, const struct packet *p)
{
	__u8 type;

	if (p->protocol != (p->ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP) || p->later_fragment ||
	    bpf_skb_load_bytes(skb, ETH_HLEN + p->transport, &type, 1))
		return -1;
	return type;
}

/* The kernel answers neighbor discovery only for addresses of the link that it came by. */
INLINE bool is_neighbor_discovery(struct __sk_buff *skb, const struct packet *p)
{
	int type = icmp_type(skb, p);

	return p->ipv6 && (type == ICMP6_NEIGHBOR_SOLICIT || type == ICMP6_NEIGHBOR_ADVERT);
}

INLINE bool is_echo_or_neighbor_discovery(struct __sk_buff *skb, const struct packet *p)
{
	int type = icmp_type(skb, p);

	if (p->later_fragment) /* worth nothing without the first */
		return p->protocol == (p->ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP);
	if (p->ipv6)
		return type == ICMP6_ECHO_REQUEST || type == ICMP6_ECHO_REPLY || is_neighbor_discovery(skb, p);
	return type == ICMP_ECHO_REQUEST || type == ICMP_ECHO_REPLY;
}

/* Returns the size of the part of flow that it has filled. */
INLINE __u32 describe_flow(const struct packet *p, struct bpf_sock_tuple *flow)
{
	if (p->ipv6) {
		__builtin_memcpy(flow->ipv6.saddr, p->route.ipv6_src, sizeof(flow->ipv6.saddr));
		__builtin_memcpy(flow->ipv6.daddr, p->route.ipv6_dst, sizeof(flow->ipv6.daddr));
		flow->ipv6.sport = p->route.sport;
		flow->ipv6.dport = p->route.dport;
		return sizeof(flow->ipv6);
	}
	flow->ipv4.saddr = p->route.ipv4_src;
	flow->ipv4.daddr = p->route.ipv4_dst;
	flow->ipv4.sport = p->route.sport;
	flow->ipv4.dport = p->route.dport;
	return sizeof(flow->ipv4);
}

/* BGP's sockets in a VRF are bound to their port. No other socket may hear a customer's TCP. */
INLINE bool has_socket_on_port(struct __sk_buff *skb, const struct packet *p)
{
	struct bpf_sock_tuple flow = {};
	__u32 size = describe_flow(p, &flow), bound;
	struct bpf_sock *socket = bpf_skc_lookup_tcp(skb, &flow, size, BPF_F_CURRENT_NETNS, 0);

	if (!socket)
		return false;
	bound = socket->bound_dev_if;
	bpf_sk_release(socket);
	return bound == skb->ifindex;
}

/* A traceroute ends at a UDP port where nobody listens. */
INLINE bool ends_traceroute(struct __sk_buff *skb, const struct packet *p)
{
	struct bpf_sock_tuple flow = {};
	__u32 size = describe_flow(p, &flow), port = bpf_ntohs(p->route.dport);
	struct bpf_sock *socket;

	if (port < TRACEROUTE_FIRST || port > TRACEROUTE_LAST)
		return false;
	socket = bpf_sk_lookup_udp(skb, &flow, size, BPF_F_CURRENT_NETNS, 0);
	if (!socket)
		return true;
	bpf_sk_release(socket);
	return false;
}

/*
 * Whether the host has a packet's destination, or its source, among its own addresses. A rule sends
 * whatever else enters by the internal link without a mark to a table that prohibits everything.
 */
INLINE bool host_owns(struct __sk_buff *skb, const struct packet *p, bool source)
{
	struct bpf_fib_lookup route = p->route;

	route.ifindex = inside_ifindex;
	if (source)
		__builtin_memcpy(route.ipv6_dst, p->route.ipv6_src, sizeof(route.ipv6_dst));
	return bpf_fib_lookup(skb, &route, sizeof(route), FIB_SKIP_NEIGH) !=
	       BPF_FIB_LKUP_RET_PROHIBIT;
}

/* Whether the host would treat it as passing through, and answer its sender and not itself. */
INLINE bool passes_through(struct __sk_buff *skb, const struct packet *p, enum origin origin)
{
	return origin != FROM_HOST && !host_owns(skb, p, false) && !host_owns(skb, p, true);
}

/* For a packet to one of its own VRF's addresses. */
INLINE int deliver(struct __sk_buff *skb, const struct packet *p, const struct vrf_context *v, enum origin origin)
{
	bool accepted;

	if (p->route.l4_protocol == IPPROTO_TCP)
		accepted = origin == FROM_PORT && has_socket_on_port(skb, p);
	else if (p->route.l4_protocol == IPPROTO_UDP)
		accepted = ends_traceroute(skb, p);
	else
		accepted = is_echo_or_neighbor_discovery(skb, p);
	if (accepted && !p->link_scope && !is_neighbor_discovery(skb, p))
		accepted = !host_owns(skb, p, true);
	return accepted ? to_host(skb, v, origin) : drop_in_vrf(v, DROP_NOT_PERMITTED);
}

/* Drops a packet by way of the host, which tells the sender why. */
INLINE int reject(struct __sk_buff *skb, const struct packet *p, const struct vrf_context *v, enum origin origin,
		  enum drop reason)
{
	bool tell = passes_through(skb, p, origin);

	drop_in_vrf(v, reason);
	return tell ? punt(skb, v->table, origin) : TC_ACT_SHOT;
}

/* For a packet longer than its outgoing MTU. Fragments for a remote site come back by from_host. */
INLINE int fragment(struct __sk_buff *skb, const struct packet *p, const struct vrf_context *v, enum origin origin)
{
	if (!passes_through(skb, p, origin))
		return drop_in_vrf(v, DROP_TOO_BIG);
	if (p->may_fragment && p->ttl > 1)
		return to_host(skb, v, origin);
	drop_in_vrf(v, p->may_fragment ? DROP_TTL_EXPIRED : DROP_TOO_BIG);
	return punt(skb, v->table, origin); /* which tells the sender why */
}

/*
 * Gives an ICMP error for a remote site the VRF's own address as its source. The internal link
 * has none, so the kernel took the provider's, or another customer's.
 */
INLINE bool set_error_source(struct __sk_buff *skb, const struct packet *p, __u32 table)
{
	struct vrf *own = bpf_map_lookup_elem(&vrfs, &table);
	int type = icmp_type(skb, p);
	__s64 change;

	if (!p->ipv6) {
		if (type != ICMP_UNREACHABLE && type != ICMP_TIME_EXCEEDED && type != ICMP_PARAMETER_PROBLEM)
			return true;
		return own && own->ipv4 &&
		       !bpf_l3_csum_replace(skb, ETH_HLEN + offsetof(struct iphdr, check),
					    p->route.ipv4_src, own->ipv4, sizeof(own->ipv4)) &&
		       !bpf_skb_store_bytes(skb, ETH_HLEN + offsetof(struct iphdr, saddr),
					    &own->ipv4, sizeof(own->ipv4), 0);
	}
	if (type < 0 || type >= ICMP6_ECHO_REQUEST)
		return true;
	if (!own || !own->ipv6.word[0])
		return false;
	change = bpf_csum_diff((__be32 *)p->route.ipv6_src, sizeof(own->ipv6), own->ipv6.word,
			       sizeof(own->ipv6), 0);
	return !bpf_l4_csum_replace(skb, ETH_HLEN + p->transport + 2, 0, change, BPF_F_PSEUDO_HDR) &&
	       !bpf_skb_store_bytes(skb, ETH_HLEN + offsetof(struct ipv6hdr, saddr), &own->ipv6,
				    sizeof(own->ipv6), 0);
}
