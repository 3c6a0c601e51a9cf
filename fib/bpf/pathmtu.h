/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * Telling the daemon that the core has found a tunnel's packet too big. No socket could do it: a stateful
 * firewall has not seen the tunnel, and drops the ICMP message as invalid.
 */
#pragma once

#include "icmp.h"

/* An ICMP message, as far as four bytes past the IP header that it quotes. */
#define IPV4_REPORT (sizeof(struct icmp) + sizeof(struct iphdr) + 4)
#define IPV6_REPORT (sizeof(struct icmp) + sizeof(struct ipv6hdr) + 4)

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 16);
} too_big SEC(".maps");

/* Looks at an ICMP message that is at this offset, and addressed to us. */
INLINE void report_too_big(struct __sk_buff *skb, __u32 at, bool ipv6)
{
	const __u32 length = ipv6 ? IPV6_REPORT : IPV4_REPORT;
	__u8 message[IPV6_REPORT] = {};

	if (bpf_skb_load_bytes(skb, at, message, length))
		return;
	if (ipv6 ? message[0] == ICMP6_TOO_BIG : message[0] == ICMP_UNREACHABLE && message[1] == ICMP_FRAGMENTATION_NEEDED)
		bpf_ringbuf_output(&too_big, message, length, 0);
}
