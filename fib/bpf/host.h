/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * A customer's packets for the PE itself, and the few of them that reach the host's stack.
 *
 * The packet's mark selects the VRF's table. But the host's firewall may change the mark or the addresses,
 * and the table of local addresses holds the provider's. So nothing goes up that the host could
 * forward, or that any other socket could hear.
 */
#pragma once

#include "services.h"
#include "vrflink.h"

#define TRACEROUTE_FIRST 33434
#define TRACEROUTE_LAST  33534

enum origin {
	FROM_PORT,
	FROM_CORE,   /* or a border link */
	FROM_DETOUR, /* a customer's packet, as segments or fragments */
	FROM_PE,     /* the host's own, or an answer of ours */
};

/* Passes a packet from a port to the host as it is. */
INLINE int pass_up(struct __sk_buff *skb, const struct vrf_context *v)
{
	skb->mark = v->table;
	count_out(v);
	return TC_ACT_OK;
}

/* The kernel neither forwards what came as link-layer multicast, nor answers it with an ICMP error. */
INLINE int to_host(struct __sk_buff *skb, const struct vrf_context *v, enum origin origin)
{
	struct ethhdr eth = { .h_dest = { 1 }, .h_proto = skb->protocol };

	if (origin == FROM_PORT)
		return bpf_skb_change_type(skb, PACKET_MULTICAST) ? drop_in_vrf(v, DROP_MALFORMED) : pass_up(skb, v);

	/* It enters by the internal link, so that the core's settings have no say. */
	if (bpf_skb_store_bytes(skb, 0, &eth, sizeof(eth), 0))
		return drop_in_vrf(v, DROP_MALFORMED);
	pass_up(skb, v);
	return bpf_redirect(inside_ifindex, BPF_F_INGRESS);
}

/* The kernel answers neighbor discovery only for addresses of the link that it came by. */
INLINE bool is_neighbor_discovery(struct __sk_buff *skb, const struct packet *p)
{
	int type = icmp_type(skb, p);

	return p->ipv6 && (type == ICMP6_NEIGHBOR_SOLICIT || type == ICMP6_NEIGHBOR_ADVERT);
}

/* The host answers only a request between link-local addresses, since that answer cannot leave the link. */
INLINE bool is_echo_for_host(struct __sk_buff *skb, const struct packet *p)
{
	int type = icmp_type(skb, p);

	if (p->later_fragment) /* worth nothing without the first */
		return is_icmp(p);
	if (p->ipv6)
		return type == ICMP6_ECHO_REPLY || (type == ICMP6_ECHO_REQUEST && ipv6_link_only(p->route.ipv6_src));
	return type == ICMP_ECHO_REPLY;
}

/*
 * BGP's sockets in a VRF are bound to their port or the VRF's link, and no other socket may hear a customer's TCP.
 * The kernel gives a packet to the socket that was assigned to it, or drops it.
 */
INLINE bool assign_socket_on_port(struct __sk_buff *skb, const struct packet *p)
{
	struct bpf_sock_tuple flow = {};
	__u32 size = describe_flow(p, &flow);
	struct bpf_sock *socket = bpf_skc_lookup_tcp(skb, &flow, size, BPF_F_CURRENT_NETNS, 0);
	bool assigned;

	if (!socket)
		return false;
	assigned = socket->bound_dev_if == skb->ifindex && !bpf_sk_assign(skb, socket, 0);
	bpf_sk_release(socket);
	return assigned;
}

/*
 * Whether the host has an address among its own. A rule sends whatever else enters by
 * the internal link without a mark to a table that prohibits everything.
 */
INLINE bool host_owns(struct __sk_buff *skb, const struct packet *p, const __be32 address[4])
{
	struct bpf_fib_lookup route = { .family = p->route.family, .ifindex = inside_ifindex };

	__builtin_memcpy(route.ipv6_dst, address, sizeof(route.ipv6_dst));
	return bpf_fib_lookup(skb, &route, sizeof(route), FIB_SKIP_NEIGH) == BPF_FIB_LKUP_RET_NOT_FWDED;
}

INLINE bool is_vrf_address(const struct packet *p, __u32 table)
{
	return bpf_map_lookup_elem(&vrf_addresses, (&(struct vrf_address){ table, destination_of(p) }));
}

/* Answers a ping or a traceroute. Returns TC_ACT_UNSPEC for anything else. */
INLINE int answer(struct __sk_buff *skb, const struct packet *p, const struct vrf_context *v)
{
	__u32 port = bpf_ntohs(p->route.dport);

	if (p->route.l4_protocol == IPPROTO_UDP && port >= TRACEROUTE_FIRST && port <= TRACEROUTE_LAST) {
		count_out(v);
		return refuse(skb, p, v->table, TASK_NO_LISTENER, 0);
	}
	return is_echo_request(skb, p, v->table) ? hand_over(skb, v, TASK_ECHO, 0) : TC_ACT_UNSPEC;
}

/* For a packet to one of its own VRF's addresses, or to a link-local or multicast address on a port. */
INLINE int deliver(struct __sk_buff *skb, const struct packet *p, const struct vrf_context *v, enum origin origin)
{
	int action;

	if (is_neighbor_discovery(skb, p))
		return origin == FROM_PORT ? to_host(skb, v, origin) : drop_in_vrf(v, DROP_NOT_PERMITTED);
	if (!p->link_scope) {
		if (!is_vrf_address(p, v->table))
			return drop_in_vrf(v, DROP_NOT_PERMITTED);
		action = answer(skb, p, v);
		if (action != TC_ACT_UNSPEC)
			return action;
		if (host_owns(skb, p, p->route.ipv6_src)) /* it would answer itself */
			return drop_in_vrf(v, DROP_NOT_PERMITTED);
	}
	if (p->route.l4_protocol == IPPROTO_TCP && origin == FROM_PORT) {
		__u32 link = vrf_link_for(skb, p, v->table);

		if (link)
			return bpf_redirect(link, BPF_F_INGRESS);
		if (assign_socket_on_port(skb, p))
			return pass_up(skb, v);
	}
	if (is_echo_for_host(skb, p) || (!p->link_scope && is_for_relay(skb, p, v->table)) ||
	    (origin == FROM_PORT && is_served(skb, p, !p->link_scope)))
		return to_host(skb, v, origin);
	return drop_in_vrf(v, DROP_NOT_PERMITTED);
}
