/*
 * What the programs share with the daemon.
 *
 * Labels and tunnels are arrays that the daemon maps into its own memory. It changes an
 * entry with one aligned store, so a packet sees the old value or the new, and it reads
 * counters without a system call. A hash map would not do: the kernel reuses a freed
 * element at once, and a packet could finish its journey with another customer's entry.
 */
#pragma once

#include "kernel.h"

#define MAX_LABELS  (1 << 20)
#define MAX_TUNNELS (1 << 18)
#define MAX_PORTS   (1 << 16)
#define MAX_MESSAGE 2048

/* The source of our tunnels, and the only destination at which we accept one. */
__be32 source_address;

/* The internal veth pair. Remote routes point at the inside, which is the host's end. */
__u32 inside_ifindex;
__u32 outside_ifindex;
__u8 inside_mac[ETH_ALEN];

/* Customer interfaces: ifindex to the VRF's table. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, MAX_PORTS);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, __u32);
	__type(value, __u32);
} ports SEC(".maps");

/*
 * Labels that we gave out. The low half is the VRF's table, zero if the label is free.
 * The high half is the tunnel of a VT label, zero for a VPN label.
 */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, MAX_LABELS);
	__uint(map_flags, BPF_F_MMAPABLE);
	__type(key, __u32);
	__type(value, __u64);
} labels SEC(".maps");

enum tunnel_bits {
	TUNNEL_LABEL   = 0xfffff, /* the VT label to send; zero for plain VPN traffic */
	TUNNEL_REPLACE = 1 << 20, /* the VT label stands in for the VPN label */
};

/* The way from one local VRF to one remote VRF. It fills one cache line. */
struct tunnel {
	__be32 peer; /* zero if the entry is free */
	enum tunnel_bits send;
	__u64 out_packets;
	__u64 out_octets;
	__u64 in_packets;
	__u64 in_octets;
	__u64 unused[3];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, MAX_TUNNELS);
	__uint(map_flags, BPF_F_MMAPABLE);
	__type(key, __u32);
	__type(value, struct tunnel);
} tunnels SEC(".maps");

enum drop {
	DROP_MALFORMED,
	DROP_NOT_IP,
	DROP_NOT_PERMITTED,
	DROP_NO_ROUTE,
	DROP_NO_TUNNEL,
	DROP_NO_UNDERLAY_ROUTE,
	DROP_TOO_BIG,
	DROP_TTL_EXPIRED,
	DROP_UNKNOWN_LABEL,
	DROP_WRONG_VRF,
	DROP_WRONG_SENDER,
	DROP_ENCAPSULATION_FAILED,
	DROP_MEASUREMENT_OVERRUN,
	DROP_REASONS,
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, DROP_REASONS);
	__type(key, __u32);
	__type(value, __u64);
} drops SEC(".maps");

EXPORT_TYPE(enum, drop);

INLINE void count_drop(enum drop reason)
{
	__u64 *n = bpf_map_lookup_elem(&drops, &reason);

	if (n)
		(*n)++;
}

INLINE int drop(enum drop reason)
{
	count_drop(reason);
	return TC_ACT_SHOT;
}
