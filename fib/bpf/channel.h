/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * The associated channel of a VT (RFC 5586). The daemon builds and reads the messages; the
 * counts and times in them are taken here, where customers' packets are counted.
 */
#pragma once

#include "encap.h"

#define GAL         13
#define MAX_MESSAGE 2048

/* Well above what the responder answers, but one tunnel's flood leaves room for the others. */
#define MESSAGES_PER_SECOND 2000

/* A message that arrived, with the tunnel's counters and the time at that moment. */
struct arrival {
	__u64 time; /* TAI, in nanoseconds */
	struct count count;
	enum label_bits label;
	__u32 lse; /* of the VT label */
};

struct arrival_buffer {
	struct arrival arrival;
	__u8 message[MAX_MESSAGE];
};

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 22);
} arrivals SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct arrival_buffer);
} scratch SEC(".maps");

enum departure_bits {
	DEPARTURE_SECOND = 1, /* on the second label of the pair */
	DEPARTURE_OCTETS = 2, /* the count is of octets */
};

/* What the daemon puts before a message, in the place of an Ethernet header. */
struct departure {
	__u32 tunnel;
	__u32 hash; /* in the place of a flow's */
	__u16 endpoint;
	__u8 class;
	__u8 bits;
	__u8 time_at;  /* where in the message to write the time; zero for nowhere */
	__u8 count_at; /* likewise for the count of what the label has carried */
};

EXPORT_TYPE(struct, departure);
EXPORT_TYPE(enum, departure_bits);

INLINE int receive_message(struct __sk_buff *skb, __u32 at, struct tunnel *t, enum label_bits label,
			   const struct count *count, __u32 lse)
{
	__u64 now = bpf_ktime_get_tai_ns(), length = skb->len - at;
	__u32 zero = 0, second = now / 1000000000;
	struct arrival_buffer *b = bpf_map_lookup_elem(&scratch, &zero);

	if (t->rate_second != second) {
		t->rate_second = second;
		t->messages = 0;
	}
	if (!b || ++t->messages > MESSAGES_PER_SECOND)
		return drop(DROP_MEASUREMENT_OVERRUN);
	b->arrival = (struct arrival){ .time = now, .count = *count, .label = label, .lse = lse };
	barrier_var(length);
	if (length < 1 || length > MAX_MESSAGE || bpf_skb_load_bytes(skb, at, b->message, length))
		return drop(DROP_MALFORMED);
	if (bpf_ringbuf_output(&arrivals, b, sizeof(b->arrival) + length, 0))
		return drop(DROP_MEASUREMENT_OVERRUN);
	return TC_ACT_STOLEN;
}

INLINE bool stamp(struct __sk_buff *skb, const struct encap *t, __u8 at, __u64 value)
{
	__be64 wire = bpf_cpu_to_be64(value);

	return !at || store(skb, ETH_HLEN + encap_overhead(t) + at, &wire, sizeof(wire));
}

/* The truncated PTP format (RFC 6374 section 3.4): seconds, then nanoseconds. */
INLINE __u64 ptp_now(void)
{
	__u64 now = bpf_ktime_get_tai_ns();

	return now / 1000000000 << 32 | now % 1000000000;
}

INLINE int send_message(struct __sk_buff *skb)
{
	const struct vrf_context no_vrf = {};
	struct ethhdr blank = {};
	const struct count *count;
	struct tunnel *tunnel;
	struct departure d;
	struct encap t = {};
	__u32 vt;

	/* Left in place, the departure could pass for a multicast address, which transmit refuses. */
	if (bpf_skb_load_bytes(skb, 0, &d, ETH_HLEN) || !store(skb, 0, &blank, ETH_HLEN))
		return drop(DROP_MALFORMED);
	tunnel = bpf_map_lookup_elem(&tunnels, &d.tunnel);
	if (tunnel)
		vt = tunnel->send & TUNNEL_LABEL;
	if (!tunnel || !vt)
		return drop(DROP_NO_TUNNEL);
	count = &tunnel->out[0];
	if (d.bits & DEPARTURE_SECOND) {
		count++;
		vt++;
	}
	if (!prepare_encap(skb, &no_vrf, &t, d.endpoint, d.hash, make_lse(vt, d.class, 255),
			   make_lse(GAL, d.class, 1), skb->len - ETH_HLEN))
		return TC_ACT_SHOT;
	if (!grow_plain(skb, &t) || !write_headers(skb, &t, d.class << 3) ||
	    !stamp(skb, &t, d.time_at, ptp_now()) ||
	    !stamp(skb, &t, d.count_at, d.bits & DEPARTURE_OCTETS ? count->octets : count->packets) ||
	    !write_checksum(skb, &t))
		return drop(DROP_ENCAPSULATION_FAILED);
	return transmit_labeled(skb, &t);
}
