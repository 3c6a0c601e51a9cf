/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* Choosing a packet's path across the core, and sending it to a neighbor. */
#pragma once

#include "ipsec.h"
#include "packet.h"
#include "vrf_counters.h"

#define MPLS_UDP_PORT 6635
#define GRE_LENGTH    4
#define LSE_LENGTH    4

/* Marks a packet for to_core or to_border. */
#define MARK_UNFINISHED UNMARKED_TABLE

/* Where one packet goes, and what it gets in front. */
struct encap {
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
INLINE void append_label(struct encap *t, __u32 lse)
{
	__u64 depth = t->depth++;

	barrier_var(depth);
	if (depth < MAX_TRANSPORT + 2)
		t->stack[depth] = bpf_htonl(lse);
}

INLINE __u32 encap_overhead(const struct encap *t)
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
 * by the host's rules would take every packet past one for each VRF: where they
 * lead elsewhere, the daemon gives the paths.
 */
INLINE long look_up_underlay(struct __sk_buff *skb, struct encap *t, __u32 length)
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

/* The host's next hop for a destination, good for one tick of the kernel's clock. */
struct cached_route {
	__u64 tick;
	struct address destination;
	struct adjacency next;
	__u32 longest; /* packet that fitted */
	__u32 lookups;
};

#define ROUTE_CACHE_SIZE 256
#define LOOKUPS_PER_TICK 8

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, ROUTE_CACHE_SIZE);
	__type(key, __u32);
	__type(value, struct cached_route);
} route_cache SEC(".maps");

/* A quiet destination follows a change of route at once, and a busy one at the next tick. */
INLINE long find_next_hop(struct __sk_buff *skb, struct encap *t, __u32 endpoint, __u32 length)
{
	__u32 slot = (endpoint * 31 + (t->destination.word[3] >> 24)) % ROUTE_CACHE_SIZE;
	struct cached_route *a = bpf_map_lookup_elem(&route_cache, &slot);
	__u64 tick = bpf_jiffies64();
	long result;

	if (!a)
		return BPF_FIB_LKUP_RET_BLACKHOLE;
	if (a->tick != tick || !same_address(&a->destination, &t->destination))
		*a = (struct cached_route){ .tick = tick, .destination = t->destination };
	if (a->lookups >= LOOKUPS_PER_TICK && length <= a->longest) {
		t->next = a->next;
		return BPF_FIB_LKUP_RET_SUCCESS;
	}
	result = look_up_underlay(skb, t, length);
	if (result == BPF_FIB_LKUP_RET_SUCCESS) {
		a->next = t->next;
		a->longest = length > a->longest ? length : a->longest;
		a->lookups++;
	}
	return result;
}

/*
 * Fills t, which must be zero, for a payload whose longest packet has this length under the
 * labels top and inner; with inner zero, top is the only one. Counts the drop if there is no path.
 */
INLINE bool prepare_encap(struct __sk_buff *skb, const struct vrf_context *v, struct encap *t, __u32 id,
			  __u32 hash, __u32 top, __u32 inner, __u32 length)
{
	const struct endpoint *e = bpf_map_lookup_elem(&endpoints, &id);
	const struct path *path = NULL;
	const struct path_set *set;
	long result = BPF_FIB_LKUP_RET_SUCCESS;
	__u64 paths;

	if (e)
		set = &e->path_set[*(volatile __u32 *)&e->active & 1];
	if (!e || !set->encapsulation) {
		drop_in_vrf(v, DROP_NO_TUNNEL);
		return false;
	}
	t->encapsulation = set->encapsulation;
	t->hash = hash;
	t->destination = set->destination;
	t->destination.word[3] |= bpf_htonl(hash & set->spread);
	if (has_ipsec && ipsec_covers(&t->destination, t->encapsulation, true)) {
		drop_in_vrf(v, DROP_IPSEC_POLICY);
		return false;
	}
	if (t->encapsulation != ENCAP_MPLS) {
		t->ipv6 = is_ipv6(&t->destination);
		t->outer = (t->ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr)) +
			   (t->encapsulation == ENCAP_GRE ? GRE_LENGTH : sizeof(struct udphdr));
	}

	/* Transport labels hide the core's hops (RFC 3443, the pipe model). */
	paths = set->paths;
	if (paths) {
		path = &set->path[(mix(hash) * paths >> 32) % MAX_PATHS];
		for (int i = 0; i < MAX_TRANSPORT && i < path->depth; i++)
			append_label(t, make_lse(path->labels[i], LSE_CLASS(top), 255));
	}
	append_label(t, inner ? top : top | LSE_BOTTOM);
	if (inner)
		append_label(t, inner | LSE_BOTTOM);

	length += encap_overhead(t);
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
	else if (result == BPF_FIB_LKUP_RET_FWD_DISABLED)
		drop_in_vrf(v, DROP_FORWARDING_DISABLED);
	else
		drop_in_vrf(v, DROP_NO_UNDERLAY_ROUTE);
	return false;
}

/* The kernel resolves the neighbor if it must, and queues the packet meanwhile. */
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
