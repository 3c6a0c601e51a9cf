/*
 * The associated channel of a VT (RFC 5586). The daemon builds and reads the messages; the
 * counts and times in them are taken here, where customers' packets are counted.
 */
#pragma once

#include "encap.h"

#define GAL 13

/* A message that arrived, with the tunnel's counters and the time at that moment. */
struct arrival {
	__u64 time; /* TAI, in nanoseconds */
	__u64 packets;
	__u64 octets;
	__u32 tunnel;
	__u32 class;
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

/* What the daemon puts before a message, in the place of an Ethernet header's addresses. */
struct departure {
	__u32 tunnel;
	__u8 class;
	__u8 time_at;  /* where in the message to write the time; zero for nowhere */
	__u8 count_at; /* likewise for the count of what the tunnel has sent */
	__u8 count_octets;
};

EXPORT_TYPE(struct, departure);

INLINE int receive_message(struct __sk_buff *skb, __u32 at, __u32 id, const struct tunnel *t,
			   __u8 class)
{
	__u32 zero = 0;
	struct arrival_buffer *b = bpf_map_lookup_elem(&scratch, &zero);
	__u64 length = skb->len - at;

	if (!b)
		return drop(DROP_MEASUREMENT_OVERRUN);
	b->arrival = (struct arrival){
		.time = bpf_ktime_get_tai_ns(),
		.packets = t->in_packets,
		.octets = t->in_octets,
		.tunnel = id,
		.class = class,
	};
	barrier_var(length);
	if (length < 1 || length > MAX_MESSAGE || bpf_skb_load_bytes(skb, at, b->message, length))
		return drop(DROP_MALFORMED);
	if (bpf_ringbuf_output(&arrivals, b, sizeof(b->arrival) + length, 0))
		return drop(DROP_MEASUREMENT_OVERRUN);
	return TC_ACT_STOLEN;
}

INLINE bool stamp(struct __sk_buff *skb, __u8 at, __u64 value)
{
	__be64 wire = bpf_cpu_to_be64(value);

	return !at || !bpf_skb_store_bytes(skb, ETH_HLEN + encap_length(true) + at, &wire,
					   sizeof(wire), 0);
}

/* The truncated PTP format (RFC 6374 section 3.4): seconds, then nanoseconds. */
INLINE __u64 ptp_now(void)
{
	__u64 now = bpf_ktime_get_tai_ns();

	return now / 1000000000 << 32 | now % 1000000000;
}

INLINE int send_message(struct __sk_buff *skb)
{
	struct bpf_fib_lookup underlay = {};
	struct departure d, blank = {};
	struct tunnel *t;
	__u32 vt;

	/* Left in place, the note could pass for a multicast address, which transmit refuses. */
	if (bpf_skb_load_bytes(skb, 0, &d, sizeof(d)) ||
	    bpf_skb_store_bytes(skb, 0, &blank, sizeof(blank), 0))
		return drop(DROP_MALFORMED);
	t = bpf_map_lookup_elem(&tunnels, &d.tunnel);
	if (!t || !t->peer || !(vt = t->send & TUNNEL_LABEL))
		return drop(DROP_NO_TUNNEL);
	if (!find_underlay(skb, &underlay, t->peer, skb->len - ETH_HLEN + encap_length(true)))
		return TC_ACT_SHOT;
	if (!grow_plain(skb, encap_length(true)) ||
	    !write_encap(skb, t->peer, d.class << 3, make_lse(vt, d.class, 255),
			 make_lse(GAL, d.class, 1)) ||
	    !stamp(skb, d.time_at, ptp_now()) ||
	    !stamp(skb, d.count_at, d.count_octets ? t->out_octets : t->out_packets))
		return drop(DROP_ENCAPSULATION_FAILED);
	return transmit(skb, &underlay);
}
