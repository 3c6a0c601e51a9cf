/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* The kernel's headers, and what Linux 6.6 has beyond those that Debian 12 ships. */
#pragma once

#include <stdbool.h>

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/pkt_cls.h>
#include <linux/udp.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define FIB_SKIP_NEIGH     (1U << 2)
#define FIB_TABLE_ID       (1U << 3)
#define ROOM_DECAP_L3_IPV4 (1ULL << 7)
#define ROOM_DECAP_L3_IPV6 (1ULL << 8)

#define AF_INET  2
#define AF_INET6 10

#define IP_DONT_FRAGMENT   0x4000
#define IP_MORE_FRAGMENTS  0x2000
#define IP_FRAGMENT_OFFSET 0x1fff
#define MIN_IPV4_MTU       68
#define VLAN_ID_MASK       0x0fff

#define IPV6_FRAGMENT_HEADER 8
#define IPV6_JUMBO_HEADER    8 /* BIG TCP's, which segmenting removes */

#define ICMP_ECHO_REPLY        0
#define ICMP_UNREACHABLE       3
#define ICMP_SOURCE_QUENCH     4
#define ICMP_REDIRECT          5
#define ICMP_ECHO_REQUEST      8
#define ICMP_TIME_EXCEEDED     11
#define ICMP_PARAMETER_PROBLEM 12
#define ICMP_LAST_KNOWN        18
#define ICMP6_UNREACHABLE      1
#define ICMP6_TOO_BIG          2
#define ICMP6_TIME_EXCEEDED    3
#define ICMP6_ECHO_REQUEST     128
#define ICMP6_ECHO_REPLY       129
#define ICMP6_NEIGHBOR_SOLICIT 135
#define ICMP6_NEIGHBOR_ADVERT  136
#define ICMP6_REDIRECT         137

#define ICMP_ERRORS                                                                                   \
	(1 << ICMP_UNREACHABLE | 1 << ICMP_SOURCE_QUENCH | 1 << ICMP_REDIRECT | 1 << ICMP_TIME_EXCEEDED | \
	 1 << ICMP_PARAMETER_PROBLEM)

/* The codes of "unreachable". */
#define ICMP_HOST_UNREACHABLE     1
#define ICMP_PORT_UNREACHABLE     3
#define ICMP_FRAGMENTATION_NEEDED 4
#define ICMP6_NO_ROUTE            0
#define ICMP6_PORT_UNREACHABLE    4

#define MAX_HEADERS 0x3fff /* more than tunnel, labels and extension headers can be */

#define INLINE static __always_inline

/*
 * The verifier checks such a function once, by itself, and its callers once for all that it may
 * find. That spares most of the time to load. It must test its pointers, and return a number.
 * The frames of a chain of calls must fit 512 bytes, and Linux 6.6 rounds each up to 32.
 */
#define GLOBAL __noinline

/* Keeps a type that no map names in the object, for the daemon's copy to be generated from. */
#define EXPORT_TYPE(kind, name) const kind name *name##_type __attribute__((unused))

/* An address of either family. IPv4 is in its mapped form, ::ffff:a.b.c.d. */
struct address {
	__be32 word[4];
};

INLINE struct address from_ipv4(__be32 ipv4)
{
	return (struct address){ { 0, 0, bpf_htonl(0xffff), ipv4 } };
}

INLINE bool is_ipv6(const struct address *a)
{
	return a->word[0] || a->word[1] || a->word[2] != bpf_htonl(0xffff);
}

INLINE bool same_address(const struct address *a, const struct address *b)
{
	return a->word[3] == b->word[3] && a->word[2] == b->word[2] &&
	       a->word[1] == b->word[1] && a->word[0] == b->word[0];
}

INLINE void *linear_bytes(struct __sk_buff *skb, __u64 at, __u32 length)
{
	void *data, *end;

	/* The compiler would share the fields' addresses between calls, which the verifier refuses. */
	asm volatile("%0 = *(u32 *)(%2 + %3); %1 = *(u32 *)(%2 + %4)"
		     : "=&r"(data), "=&r"(end)
		     : "r"(skb), "i"(offsetof(struct __sk_buff, data)), "i"(offsetof(struct __sk_buff, data_end)));
	data += at;
	return data + length <= end ? data : NULL;
}

/*
 * Points into the frame, which costs far less than a helper's copy; NULL if the frame is too
 * short. The pointer is good until the next call that may move the frame, this one included.
 */
INLINE void *bytes_at(struct __sk_buff *skb, __u64 at, __u32 length)
{
	void *bytes;

	barrier_var(at);
	if (at > MAX_HEADERS)
		return NULL;
	bytes = linear_bytes(skb, at, length);
	if (bytes)
		return bytes;
	return bpf_skb_pull_data(skb, at + length) ? NULL : linear_bytes(skb, at, length);
}

#define HEADER(type, skb, at) ((type *)bytes_at(skb, at, sizeof(type)))

INLINE bool store(struct __sk_buff *skb, __u32 at, const void *bytes, __u32 length)
{
	return !bpf_skb_store_bytes(skb, at, bytes, length, BPF_F_RECOMPUTE_CSUM);
}

/*
 * Changes what the kernel takes a frame to hold, which no helper offers for MPLS. Popping a
 * VLAN tag makes it read the EtherType again; the first tag is only ever in the metadata, not in the frame.
 */
INLINE bool set_protocol(struct __sk_buff *skb, __u16 protocol)
{
	const __be16 vlan = bpf_htons(ETH_P_8021Q), wire = bpf_htons(protocol);

	return !bpf_skb_vlan_push(skb, vlan, 0) && !bpf_skb_vlan_push(skb, vlan, 0) &&
	       !bpf_skb_store_bytes(skb, ETH_HLEN + 2, &wire, sizeof(wire), BPF_F_RECOMPUTE_CSUM) &&
	       !bpf_skb_vlan_pop(skb) && !bpf_skb_vlan_pop(skb);
}

/* Looks a flow up in one table. The table's number shares its place with the VLAN fields. */
INLINE long look_up_in(struct __sk_buff *skb, struct bpf_fib_lookup *route, __u32 table)
{
	__builtin_memcpy(&route->h_vlan_proto, &table, sizeof(table));
	return bpf_fib_lookup(skb, route, sizeof(*route), BPF_FIB_LOOKUP_DIRECT | FIB_TABLE_ID | FIB_SKIP_NEIGH);
}
