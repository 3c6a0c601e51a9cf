/*
 * What a customer's packet may ask of the host's own stack: to answer for the VRF's
 * addresses, to send an ICMP error, or to fragment.
 *
 * The packet's mark selects the VRF's table, but the kernel looks in its table of local
 * addresses first, and that holds the provider's and every other VRF's. So nothing goes up
 * unless this file has made sure of where it will land.
 */
#pragma once

#include "maps.h"
#include "packet.h"

enum origin { FROM_PORT, FROM_CORE, FROM_HOST };

INLINE int to_host(struct __sk_buff *skb, __u32 table, enum origin origin)
{
	struct ethhdr eth = { .h_proto = skb->protocol };

	skb->mark = table;
	if (origin == FROM_PORT)
		return TC_ACT_OK;
	if (origin == FROM_HOST)
		return drop(DROP_NO_ROUTE); /* the route changed since the host chose it */

	/* It enters by the internal link, so that the core's settings have no say. */
	for (int i = 0; i < ETH_ALEN; i++)
		eth.h_dest[i] = inside_mac[i];
	if (bpf_skb_store_bytes(skb, 0, &eth, sizeof(eth), 0))
		return drop(DROP_MALFORMED);
	return bpf_redirect(inside_ifindex, BPF_F_INGRESS);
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
INLINE bool probes_neighbor(struct __sk_buff *skb, const struct packet *p)
{
	int type = icmp_type(skb, p);

	return p->ipv6 && (type == ICMP6_NEIGHBOR_SOLICIT || type == ICMP6_NEIGHBOR_ADVERT);
}

/* Echo and neighbor discovery are all that the host hears from a customer. */
INLINE bool host_accepts(struct __sk_buff *skb, const struct packet *p)
{
	int type = icmp_type(skb, p);

	if (p->later_fragment) /* worth nothing without the first */
		return p->protocol == (p->ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP);
	if (p->ipv6)
		return type == ICMP6_ECHO_REQUEST || type == ICMP6_ECHO_REPLY || probes_neighbor(skb, p);
	return type == ICMP_ECHO_REQUEST || type == ICMP_ECHO_REPLY;
}

/* For a packet to one of its own VRF's addresses. */
INLINE int deliver(struct __sk_buff *skb, const struct packet *p, __u32 table, enum origin origin)
{
	return host_accepts(skb, p) ? to_host(skb, table, origin) : drop(DROP_NOT_PERMITTED);
}

/*
 * Whether the host has this destination among its own addresses. A rule sends whatever
 * else enters by the internal link without a mark to a table that prohibits everything.
 */
INLINE bool host_owns(struct __sk_buff *skb, const struct packet *p)
{
	struct bpf_fib_lookup route = p->route;

	route.ifindex = inside_ifindex;
	return bpf_fib_lookup(skb, &route, sizeof(route), FIB_SKIP_NEIGH) !=
	       BPF_FIB_LKUP_RET_PROHIBIT;
}

/* Drops a packet by way of the host, which tells the sender why. */
INLINE int reject(struct __sk_buff *skb, const struct packet *p, __u32 table, enum origin origin,
		  enum drop reason)
{
	if (origin == FROM_HOST || host_owns(skb, p))
		return drop(reason);
	count_drop(reason);
	return to_host(skb, table, origin);
}

/* For a packet longer than its way out. */
INLINE int fragment(struct __sk_buff *skb, const struct packet *p, __u32 table, enum origin origin)
{
	if (p->may_fragment && origin != FROM_HOST && !host_owns(skb, p))
		return to_host(skb, table, origin);
	return reject(skb, p, table, origin, DROP_TOO_BIG);
}
