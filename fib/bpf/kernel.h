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

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define FIB_SKIP_NEIGH     (1U << 2)
#define FIB_TABLE_ID       (1U << 3)
#define ROOM_DECAP_L3_IPV6 (1ULL << 8)

#define AF_INET  2
#define AF_INET6 10

#define IP_DONT_FRAGMENT   0x4000
#define IP_MORE_FRAGMENTS  0x2000
#define IP_FRAGMENT_OFFSET 0x1fff
#define VLAN_ID_MASK       0x0fff

#define ICMP_ECHO_REPLY        0
#define ICMP_ECHO_REQUEST      8
#define ICMP6_ECHO_REQUEST     128
#define ICMP6_ECHO_REPLY       129
#define ICMP6_NEIGHBOR_SOLICIT 135
#define ICMP6_NEIGHBOR_ADVERT  136

#define INLINE static __always_inline

/* Keeps a type that no map names in the object, for the daemon's copy to be generated from. */
#define EXPORT_TYPE(kind, name) const kind name *name##_type __attribute__((unused))

/* The table's number shares its place with the VLAN fields. */
INLINE void fib_set_table(struct bpf_fib_lookup *route, __u32 table)
{
	__builtin_memcpy(&route->h_vlan_proto, &table, sizeof(table));
}
