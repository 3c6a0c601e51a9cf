/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* Choosing a packet's way across the core, and sending it to a neighbor. */
#pragma once

#include "packet.h"
#include "visit.h"

#define MPLS_UDP_PORT 6635
#define GRE_LENGTH    4
#define LSE_LENGTH    4

/* Marks a packet for to_core or to_border. It is the guard table's number, which no VRF has. */
#define MARK_UNFINISHED 0x76747065

/* Where one packet goes, and what it gets in front. */
struct trip {
	enum encapsulation encapsulation;
	bool ipv6; /* the outer header */
	__u32 hash;
	__u32 outer; /* the length of what precedes the labels */
	__u32 depth; /* of the stack */
	__be32 stack[MAX_TRANSPORT + 2];
	struct address destination;
	struct adjacency next;
};

/* A label stack entry (RFC 3032), in host order. */
#define LSE_BOTTOM     0x100
#define LSE_LABEL(lse) ((lse) >> 12)
#define LSE_CLASS(lse) ((lse) >> 9 & 7)
#define LSE_TTL(lse)   ((lse) & 0xff)

INLINE __u32 make_lse(__u32 label, __u8 class, __u8 ttl)
{
	return label << 12 | (class & 7) << 9 | ttl;
}

/* Adds an entry below those that the stack has. */
INLINE void stack_label(struct trip *t, __u32 lse)
{
	__u64 depth = t->depth++;

	barrier_var(depth);
	if (depth < MAX_TRANSPORT + 2)
		t->stack[depth] = bpf_htonl(lse);
}

INLINE __u32 trip_overhead(const struct trip *t)
{
	return t->outer + t->depth * LSE_LENGTH;
}

INLINE struct adjacency adjacency_of(const struct bpf_fib_lookup *route)
{
	struct adjacency a = { .ifindex = route->ifindex, .gateway = from_ipv4(route->ipv4_dst) };

	if (route->family == AF_INET6)
		__builtin_memcpy(&a.gateway, route->ipv6_dst, sizeof(a.gateway));
	return a;
}

/*
 * Asks the host's main table, which goes on following the core while the daemon is away. To go
 * by the host's rules would take every packet past one for each VRF.
 */
INLINE long ask_kernel(struct __sk_buff *skb, struct trip *t, __u32 length)
{
	struct bpf_fib_lookup route = {
		.family = AF_INET,
		.ifindex = outside_ifindex,
		.tot_len = length > 0xffff ? 0xffff : length,
		.ipv4_src = transport.source.word[3],
		.ipv4_dst = t->destination.word[3],
	};
	long result;

	if (t->ipv6) {
		route.family = AF_INET6;
		__builtin_memcpy(route.ipv6_src, &transport.source, sizeof(route.ipv6_src));
		__builtin_memcpy(route.ipv6_dst, &t->destination, sizeof(route.ipv6_dst));
	}
	result = bpf_fib_lookup(skb, &route, sizeof(route), BPF_FIB_LOOKUP_DIRECT | FIB_SKIP_NEIGH);
	t->next = adjacency_of(&route);
	return result;
}

/* What the kernel has said of a destination during one tick of its clock. */
struct answer {
	__u64 tick;
	struct address destination;
	struct adjacency next;
	__u32 longest; /* packet that fitted */
	__u32 times;
};

#define ANSWERS      256
#define ASK_PER_TICK 8

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, ANSWERS);
	__type(key, __u32);
	__type(value, struct answer);
} answers SEC(".maps");

/* A quiet destination follows a change of route at once, and a busy one at the next tick. */
INLINE long find_next_hop(struct __sk_buff *skb, struct trip *t, __u32 endpoint, __u32 length)
{
	__u32 slot = (endpoint * 31 + (t->destination.word[3] >> 24)) % ANSWERS;
	struct answer *a = bpf_map_lookup_elem(&answers, &slot);
	__u64 tick = bpf_jiffies64();
	long result;

	if (!a)
		return BPF_FIB_LKUP_RET_BLACKHOLE;
	if (a->tick != tick || !same_address(&a->destination, &t->destination))
		*a = (struct answer){ .tick = tick, .destination = t->destination };
	if (a->times >= ASK_PER_TICK && length <= a->longest) {
		t->next = a->next;
		return BPF_FIB_LKUP_RET_SUCCESS;
	}
	if ((result = ask_kernel(skb, t, length)) == BPF_FIB_LKUP_RET_SUCCESS) {
		a->next = t->next;
		a->longest = length > a->longest ? length : a->longest;
		a->times++;
	}
	return result;
}

/*
 * Fills t, which must be zero, for a payload whose longest packet has this length under the
 * labels top and inner; with inner zero, top is the only one. Counts the drop if there is no way.
 */
INLINE bool plan_trip(struct __sk_buff *skb, const struct visit *v, struct trip *t, __u32 id,
		      __u32 hash, __u32 top, __u32 inner, __u32 length)
{
	const struct endpoint *e = bpf_map_lookup_elem(&endpoints, &id);
	const struct path *path = NULL;
	const struct way *way;
	long result = BPF_FIB_LKUP_RET_SUCCESS;
	__u64 paths;

	if (!e || !(way = &e->way[*(volatile __u32 *)&e->active & 1])->encapsulation) {
		drop_in_vrf(v, DROP_NO_TUNNEL);
		return false;
	}
	t->encapsulation = way->encapsulation;
	t->hash = hash;
	t->destination = way->destination;
	t->destination.word[3] |= bpf_htonl(hash & way->spread);
	if (t->encapsulation != ENCAP_MPLS) {
		t->ipv6 = is_ipv6(&t->destination);
		t->outer = (t->ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr)) +
			   (t->encapsulation == ENCAP_GRE ? GRE_LENGTH : sizeof(struct udphdr));
	}

	/* Transport labels hide the core's hops (RFC 3443, the pipe model). */
	if ((paths = way->paths)) {
		path = &way->path[(mix(hash) * paths >> 32) % MAX_PATHS];
		for (int i = 0; i < MAX_TRANSPORT && i < path->depth; i++)
			stack_label(t, make_lse(path->labels[i], LSE_CLASS(top), 255));
	}
	stack_label(t, inner ? top : top | LSE_BOTTOM);
	if (inner)
		stack_label(t, inner | LSE_BOTTOM);

	length += trip_overhead(t);
	if (!path)
		result = find_next_hop(skb, t, id, length);
	else if (length > path->mtu)
		result = BPF_FIB_LKUP_RET_FRAG_NEEDED;
	else
		t->next = path->next;
	if (result == BPF_FIB_LKUP_RET_SUCCESS)
		return true;
	if (result == BPF_FIB_LKUP_RET_FRAG_NEEDED)
		drop_in_vrf(v, DROP_TOO_BIG);
	else
		drop_in_vrf(v, DROP_NO_UNDERLAY_ROUTE);
	return false;
}

/* The kernel resolves the neighbor if it must, and holds the packet meanwhile. */
INLINE int transmit(struct __sk_buff *skb, const struct adjacency *to, __u32 mark)
{
	struct bpf_redir_neigh next = { .nh_family = AF_INET, .ipv4_nh = to->gateway.word[3] };

	if (is_ipv6(&to->gateway)) {
		next.nh_family = AF_INET6;
		__builtin_memcpy(next.ipv6_nh, &to->gateway, sizeof(next.ipv6_nh));
	}
	skb->mark = mark;
	return bpf_redirect_neigh(to->ifindex, &next, sizeof(next), 0);
}
