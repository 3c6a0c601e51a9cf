/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * What the programs share with the daemon.
 *
 * What a packet needs on its way is in arrays that the daemon maps into its own memory. It
 * changes an entry with one aligned store, so a packet sees the old value or the new, and it
 * reads counters without a system call. A hash map would not do: the kernel reuses a freed
 * element at once, and a packet could finish its journey with another customer's entry.
 */
#pragma once

#include "drops.h"

#define MAX_LABELS      (1 << 20)
#define MAX_ADJACENCIES (1 << 16)
#define MAX_ATTACHMENTS (1 << 16)
#define MAX_PORTS       (1 << 16)
#define MAX_ADDRESSES   (1 << 17)
#define MAX_PREFIXES    256 /* the model has the same limit */
#define MAX_PATHS       8
#define MAX_TRANSPORT   4

/* The daemon chooses the size before it loads the programs. */
#define CONFIGURED 1

#define SHARED_ARRAY(name, entries, entry)         \
	struct {                                   \
		__uint(type, BPF_MAP_TYPE_ARRAY);  \
		__uint(max_entries, entries);      \
		__uint(map_flags, BPF_F_MMAPABLE); \
		__type(key, __u32);                \
		__type(value, entry);              \
	} name SEC(".maps")

/* The transport's settings. */
struct settings {
	struct address source; /* of our tunnels, and a destination at which we accept them */
	__u32 local_label;     /* the transport label that leads to us; zero if there is none */
} transport;

/* Whether the host's kernel switches labels too, so that one we do not know may be its own. */
bool host_switches_labels;

/* Whether any route has the metric of those that steer traffic to a chosen exit. */
bool has_steered_routes;
#define METRIC_STEERED 19
#define METRIC_BGP     20

/* The internal veth pair. Remote routes point at the inside, which is the host's end. */
__u32 inside_ifindex;
__u32 outside_ifindex;

/* Customer interfaces: ifindex to the VRF's table, or zero. The slower hash has those past the array. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, MAX_PORTS);
	__type(key, __u32);
	__type(value, __u32);
} ports SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, MAX_PORTS);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, __u32);
	__type(value, __u32);
} high_ports SEC(".maps");

/* Whether those two are filled. In a takeover, some programs run before that. */
bool ports_known;

INLINE __u32 table_of_port(__u32 ifindex)
{
	const __u32 *table = bpf_map_lookup_elem(&ports, &ifindex) ?: bpf_map_lookup_elem(&high_ports, &ifindex);

	return table ? *table : 0;
}

/* No VRF may have this table. */
#define UNMARKED_TABLE 0x76747065

/* A VRF, by its table. It has one of its addresses in each family, or zero. */
struct vrf {
	__u64 name; /* a hash, here and below: the next daemon reads these maps to learn what it has */
	struct address ipv6;
	__be32 ipv4;
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, MAX_PORTS);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, __u32);
	__type(value, struct vrf);
} vrfs SEC(".maps");

/* By ifindex: one of a port's addresses in each family, or zero. Its ICMP errors come from these. */
struct sources {
	struct address ipv6;
	__be32 ipv4;
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, MAX_PORTS);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, __u32);
	__type(value, struct sources);
} port_sources SEC(".maps");

/* The addresses at which the PE answers in each VRF. A lookup does not tell them from a subnet's broadcast. */
struct vrf_address {
	__u32 table;
	struct address address;
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, MAX_ADDRESSES);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct vrf_address);
	__type(value, __u8);
} vrf_addresses SEC(".maps");

/* Our tunnel address prefixes: the other destinations at which we accept tunnels. */
struct prefix {
	__u32 length;
	struct address address;
};

struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(max_entries, MAX_PREFIXES);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct prefix);
	__type(value, __u8);
} prefixes SEC(".maps");

/*
 * Our local labels. The low half of an entry is the VRF's table, zero if the label is
 * free. The high half is of these bits; with none, it is a VPN label that asks for a lookup.
 */
enum label_bits {
	LABEL_NUMBER    = 0xffffff, /* of the tunnel or the adjacency */
	LABEL_VT        = 1 << 24,
	LABEL_SECOND    = 1 << 25, /* of a VT's pair */
	LABEL_ADJACENCY = 1 << 26, /* a VPN label that names its adjacency */
	LABEL_CHANNEL   = 1 << 27, /* a VT label for measurement messages alone */
	LABEL_RETIRED   = 1 << 28, /* a VT label that another has replaced; only the daemon cares */
};

EXPORT_TYPE(enum, label_bits);
SHARED_ARRAY(labels, MAX_LABELS, __u64);

/* A neighbor on a link. */
struct adjacency {
	__u32 ifindex; /* zero while the link is down */
	struct address gateway;
} __attribute__((aligned(8)));

SHARED_ARRAY(adjacencies, MAX_ADJACENCIES, struct adjacency);

enum tunnel_bits {
	TUNNEL_LABEL   = 0xfffff, /* the VT label to send; zero for plain VPN traffic */
	TUNNEL_SECOND  = 1 << 20, /* send the label after it, the second of a pair */
	TUNNEL_REPLACE = 1 << 21, /* the VT label stands in for the VPN label */
	TUNNEL_CHANNEL = 1 << 22, /* it is for measurement messages alone */
};

struct count {
	__u64 packets;
	__u64 octets;
};

/* From one local VRF to one remote VRF and back. Each direction writes its own cache line. */
struct tunnel {
	enum tunnel_bits send;
	__u32 remote_label; /* with TUNNEL_SECOND if it is the first of a pair */
	__u64 vrf;          /* zero if the entry is free */
	__u64 rd;
	__u64 unused_out;
	struct count out[2]; /* for each label of a pair */

	struct address peer;
	__u32 rate_second; /* the second of the clock that messages counts */
	__u32 messages;    /* received in that second, for the rate limit */
	__u32 unused_in[2];
	struct count in[2];
};

SHARED_ARRAY(tunnels, CONFIGURED, struct tunnel);

enum encapsulation { ENCAP_NONE = 0, ENCAP_GRE = 1, ENCAP_UDP = 2, ENCAP_MPLS = 4 };

/* One of the host's next hops towards a peer, with the transport labels for it, top first. */
struct path {
	struct adjacency next;
	__u16 mtu;
	__u16 depth;
	__u32 labels[MAX_TRANSPORT];
};

/* The ECMP paths to a peer. A flow's hash fills the bits of spread, and picks among the paths. */
struct path_set {
	enum encapsulation encapsulation;
	struct address destination;
	__u32 spread;
	__u32 paths; /* zero to ask the kernel for each packet */
	struct path path[MAX_PATHS];
};

/* A peer, or one of its tunnel address prefixes. The daemon fills the idle path set, then flips. */
struct endpoint {
	__u32 active;
	__u32 in_use;
	struct path_set path_set[2];
};

SHARED_ARRAY(endpoints, CONFIGURED, struct endpoint);

/*
 * What the daemon knows of a tunnel and the next daemon must, by the tunnel's number. No program
 * reads these. They are hash maps because an update is whole even if the daemon is killed.
 */
#define DAEMON_MAP(name, entry)                       \
	struct {                                      \
		__uint(type, BPF_MAP_TYPE_HASH);      \
		__uint(max_entries, CONFIGURED);      \
		__uint(map_flags, BPF_F_NO_PREALLOC); \
		__type(key, __u32);                   \
		__type(value, entry);                 \
	} name SEC(".maps")

struct history {
	struct count out[2], in[2]; /* of the labels that it had before */
	__u8 note[64];
};

struct record {
	__u8 bytes[320];
};

DAEMON_MAP(histories, struct history);
DAEMON_MAP(records, struct record);

/* A frame's VLANs: the outer in the high half, the inner or only one in the low; zero for none. */
struct vlan {
	__u32 ifindex;
	__u32 tags;
} __attribute__((aligned(8)));

/* One VRF's share of a border link. */
struct attachment {
	struct vlan vlan; /* written as one; zero while it is not attached or its link is down */
	struct address neighbor;
	__u32 table;
	__u32 unused;
	__u64 vrf; /* zero if the entry is free */
	__u64 link;
	struct count out, in;
};

SHARED_ARRAY(attachments, MAX_ATTACHMENTS, struct attachment);

/* The attachment of each VLAN. It is a hint: the attachment itself must agree. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, MAX_ATTACHMENTS);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct vlan);
	__type(value, __u32);
} vlans SEC(".maps");
