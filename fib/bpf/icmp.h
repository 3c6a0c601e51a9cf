/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * The PE's ICMP errors and echo replies (RFC 792, RFC 1812 section 4.3, RFC 4443). The program that meets
 * a packet decides on an answer; after a detour, from_internal turns the packet into that answer.
 */
#pragma once

#include "detour.h"
#include "packet.h"
#include "trim.h"

#define OWN_TTL           64
#define MAX_IPV4_ERROR    576
#define MAX_IPV6_ERROR    1280
#define INTERNET_CONTROL  0xc0 /* the precedence of an IPv4 error */
#define ERROR_WINDOW_NS   100000000
#define ERRORS_PER_WINDOW 100

struct icmp {
	__u8 type, code;
	__u16 check;
	__be32 mtu;
};

INLINE bool is_icmp(const struct packet *p)
{
	return p->protocol == (p->ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP);
}

/* The type of an ICMP message, or -1. */
INLINE int icmp_type(struct __sk_buff *skb, const struct packet *p)
{
	__u8 type;

	if (!is_icmp(p) || p->later_fragment || bpf_skb_load_bytes(skb, ETH_HLEN + p->transport, &type, 1))
		return -1;
	return type;
}

/* No error answers an error, or a later IPv4 fragment (RFC 1812 section 4.3.2.7, RFC 4443 section 2.4). */
INLINE bool deserves_error(struct __sk_buff *skb, const struct packet *p)
{
	int type = icmp_type(skb, p);

	if (p->ipv6)
		return type < 0 || (type >= ICMP6_ECHO_REQUEST && type != ICMP6_REDIRECT);
	return !p->later_fragment && (type < 0 || (type <= ICMP_LAST_KNOWN && !(ICMP_ERRORS >> type & 1)));
}

/* Each VRF has its own limit, and path MTU discovery has its own within that. */
INLINE bool may_send_error(__u32 table, enum task task)
{
	struct vrf_counters *c = bpf_map_lookup_elem(&vrf_counters, &table);
	__u32 window = bpf_ktime_get_ns() / ERROR_WINDOW_NS;
	struct error_limit *limit;

	if (!c)
		return false;
	limit = task == TASK_TOO_BIG ? &c->too_big_limit : &c->error_limit;
	if (limit->window != window)
		*limit = (struct error_limit){ .window = window };
	return ++limit->errors <= ERRORS_PER_WINDOW;
}

/* All segments of a buffer return with one serial number, and only the first is answered. */
__u32 errors_asked, last_error_sent;

/* Ends a packet, which its caller has counted, and has its sender in this VRF told why. */
GLOBAL int refuse(struct __sk_buff *skb, const struct packet *p, __u32 table, enum task task, __u32 mtu)
{
	struct detour d = { .task = task, .mtu = mtu, .table = table };

	if (!p || !deserves_error(skb, p) || !may_send_error(table, task))
		return TC_ACT_SHOT;
	d.serial = __sync_fetch_and_add(&errors_asked, 1) + 1;
	return take_detour(skb, d);
}

/*
 * An error comes from the port by which it leaves, or else from the VRF. If that has no address, as on a
 * border, path MTU discovery must still work: it then comes from the packet's destination.
 */
INLINE bool choose_source(const struct packet *p, const struct detour *d, __u32 ifindex, struct address *source)
{
	const struct sources *port = bpf_map_lookup_elem(&port_sources, &ifindex);
	const struct vrf *vrf = bpf_map_lookup_elem(&vrfs, (&(__u32){ d->table }));

	if (port && (p->ipv6 ? port->ipv6.word[0] : port->ipv4))
		*source = p->ipv6 ? port->ipv6 : from_ipv4(port->ipv4);
	else if (vrf && (p->ipv6 ? vrf->ipv6.word[0] : vrf->ipv4))
		*source = p->ipv6 ? vrf->ipv6 : from_ipv4(vrf->ipv4);
	else if (d->task == TASK_TOO_BIG)
		*source = destination_of(p);
	else
		return false;
	return true;
}

INLINE struct icmp error_for(const struct detour *d, bool ipv6)
{
	switch (d->task) {
	case TASK_TOO_BIG:
		if (ipv6)
			return (struct icmp){ .type = ICMP6_TOO_BIG, .mtu = bpf_htonl(d->mtu) };
		return (struct icmp){ ICMP_UNREACHABLE, ICMP_FRAGMENTATION_NEEDED, .mtu = bpf_htonl(d->mtu) };
	case TASK_EXPIRED:
		return (struct icmp){ .type = ipv6 ? ICMP6_TIME_EXCEEDED : ICMP_TIME_EXCEEDED };
	case TASK_NO_LISTENER:
		if (ipv6)
			return (struct icmp){ .type = ICMP6_UNREACHABLE, .code = ICMP6_PORT_UNREACHABLE };
		return (struct icmp){ .type = ICMP_UNREACHABLE, .code = ICMP_PORT_UNREACHABLE };
	default:
		if (ipv6)
			return (struct icmp){ .type = ICMP6_UNREACHABLE, .code = ICMP6_NO_ROUTE };
		return (struct icmp){ .type = ICMP_UNREACHABLE, .code = ICMP_HOST_UNREACHABLE };
	}
}

INLINE bool write_error_ip(struct __sk_buff *skb, const struct packet *p, const struct address *source,
			   __u16 length, __u16 id)
{
	if (p->ipv6) {
		struct ipv6hdr ip = {
			.version = 6, .payload_len = bpf_htons(length), .nexthdr = IPPROTO_ICMPV6, .hop_limit = OWN_TTL,
		};

		__builtin_memcpy(&ip.saddr, source, sizeof(ip.saddr));
		__builtin_memcpy(&ip.daddr, p->route.ipv6_src, sizeof(ip.daddr));
		return store(skb, ETH_HLEN, &ip, sizeof(ip));
	} else {
		struct iphdr ip = {
			.version = 4,
			.ihl = 5,
			.tos = INTERNET_CONTROL,
			.tot_len = bpf_htons(sizeof(ip) + length),
			.id = bpf_htons(id),
			.ttl = OWN_TTL,
			.protocol = IPPROTO_ICMP,
			.saddr = source->word[3],
			.daddr = p->route.ipv4_src,
		};

		ip.check = ipv4_checksum(&ip);
		return store(skb, ETH_HLEN, &ip, sizeof(ip));
	}
}

/* Turns a packet into the error that quotes it, and that is to leave by this interface. */
GLOBAL int make_error(struct __sk_buff *skb, const struct packet *p, const struct detour *d, __u32 ifindex)
{
	__u32 header, length;
	struct address source;
	struct icmp icmp;
	__u16 pseudo = 0;

	if (!p || !d || d->serial == last_error_sent || !choose_source(p, d, ifindex, &source))
		return false;
	last_error_sent = d->serial;
	header = p->ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr);
	length = (p->ipv6 ? MAX_IPV6_ERROR : MAX_IPV4_ERROR) - header;
	if (length > sizeof(icmp) + p->octets)
		length = sizeof(icmp) + p->octets;

	icmp = error_for(d, p->ipv6);
	if (!trim(skb, header + sizeof(icmp), ETH_HLEN, length - sizeof(icmp)) ||
	    !write_error_ip(skb, p, &source, length, d->serial) || !store(skb, ETH_HLEN + header, &icmp, sizeof(icmp)))
		return false;
	if (p->ipv6)
		pseudo = pseudo_sum(&source, (const struct address *)p->route.ipv6_src, IPPROTO_ICMPV6, length);
	icmp.check = checksum_of(skb, ETH_HLEN + header, length, pseudo);
	return store(skb, ETH_HLEN + header, &icmp, sizeof(icmp));
}

/* The echo requests whose first fragment has come. Each fragment is answered by itself, with no reassembly. */
struct fragmented_echo {
	__u32 table;
	__be32 id;
	struct address source;
};

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 4096);
	__type(key, struct fragmented_echo);
	__type(value, __u8);
} fragmented_echos SEC(".maps");

/* Whether it is an echo request, or a fragment of one. We would have to act on other IPv6 extension headers. */
GLOBAL int is_echo_request(struct __sk_buff *skb, const struct packet *p, __u32 table)
{
	struct fragmented_echo key = { .table = table };
	__u32 id_at;
	bool request;

	if (!p)
		return false;
	id_at = p->ipv6 ? sizeof(struct ipv6hdr) + 4 : offsetof(struct iphdr, id);
	key.source = source_of(p);
	request = icmp_type(skb, p) == (p->ipv6 ? ICMP6_ECHO_REQUEST : ICMP_ECHO_REQUEST);
	if (p->ipv6 && p->transport != sizeof(struct ipv6hdr) + (p->fragment ? IPV6_FRAGMENT_HEADER : 0))
		return false;
	if (!p->fragment)
		return request;
	if (bpf_skb_load_bytes(skb, ETH_HLEN + id_at, &key.id, p->ipv6 ? 4 : 2))
		return false;
	if (p->later_fragment)
		return is_icmp(p) && bpf_map_lookup_elem(&fragmented_echos, &key);
	if (request)
		bpf_map_update_elem(&fragmented_echos, &key, &(__u8){ 0 }, BPF_ANY);
	else
		bpf_map_delete_elem(&fragmented_echos, &key);
	return request;
}

INLINE bool turn_round(struct __sk_buff *skb, const struct packet *p)
{
	if (p->ipv6) {
		struct ipv6hdr ip;

		if (bpf_skb_load_bytes(skb, ETH_HLEN, &ip, sizeof(ip)))
			return false;
		ip.hop_limit = OWN_TTL;
		__builtin_memcpy(&ip.saddr, p->route.ipv6_dst, sizeof(ip.saddr));
		__builtin_memcpy(&ip.daddr, p->route.ipv6_src, sizeof(ip.daddr));
		return store(skb, ETH_HLEN, &ip, sizeof(ip));
	} else {
		struct iphdr ip;
		__u16 options; /* their sum, which stays */

		if (bpf_skb_load_bytes(skb, ETH_HLEN, &ip, sizeof(ip)))
			return false;
		options = ipv4_checksum(&ip);
		ip.frag_off &= ~bpf_htons(IP_DONT_FRAGMENT);
		ip.ttl = OWN_TTL;
		ip.saddr = p->route.ipv4_dst;
		ip.daddr = p->route.ipv4_src;
		ip.check = options;
		ip.check = ipv4_checksum(&ip);
		return store(skb, ETH_HLEN, &ip, sizeof(ip));
	}
}

/* Turns an echo request into its reply. Checksums are adjusted, so one that was wrong stays wrong. */
GLOBAL int make_echo_reply(struct __sk_buff *skb, const struct packet *p)
{
	struct icmp icmp;
	__u16 before;

	if (!p || !turn_round(skb, p))
		return false;
	if (p->later_fragment)
		return true;
	if (bpf_skb_load_bytes(skb, ETH_HLEN + p->transport, &icmp, sizeof(icmp)))
		return false;
	before = bpf_htons(icmp.type << 8);
	icmp.type = p->ipv6 ? ICMP6_ECHO_REPLY : ICMP_ECHO_REPLY;
	icmp.check = adjust_checksum(icmp.check, before, bpf_htons(icmp.type << 8));
	return store(skb, ETH_HLEN + p->transport, &icmp, sizeof(icmp));
}
