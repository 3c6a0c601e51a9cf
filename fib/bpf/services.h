/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * What a customer's LAN may say to the host's own DHCP, router advertisement and VRRP daemons.
 * Only a packet that would otherwise be dropped, or that is for another MAC address, comes here.
 */
#pragma once

#include "icmp.h"

#define DHCP_SERVER_PORT     67
#define DHCP_REPLY           2
#define DHCP_RELAY_AT        24 /* giaddr */
#define DHCPV6_SERVER_PORT   547
#define DHCPV6_RELAY_FORWARD 12
#define DHCPV6_RELAY_REPLY   13
#define DHCPV6_RELAY_AT      2 /* link-address */
#define ICMP6_ROUTER_SOLICIT 133
#define IPPROTO_VRRP         112
#define ON_LINK_TTL          255
#define VRRP_GROUP           0xe0000012

/* Multicast groups, within ff02::/96. */
#define VRRP_IPV6_GROUP   0x12
#define ALL_ROUTERS       0x2
#define ALL_DHCPV6_AGENTS 0x10002

enum service {
	SERVICE_DHCPV4               = 1 << 0,
	SERVICE_DHCPV6               = 1 << 1,
	SERVICE_RELAY_DHCPV4         = 1 << 2,
	SERVICE_RELAY_DHCPV6         = 1 << 3,
	SERVICE_ROUTER_ADVERTISEMENT = 1 << 4,
	SERVICE_VRRP                 = 1 << 5,
};

/* One field is set: a port, or a VRF for the relay agents of all its ports. */
struct services_key {
	__u32 ifindex;
	__u32 table;
};

struct services {
	enum service open;
	__u8 virtual_macs[2][256 / 8]; /* a bit for each that the port has: IPv4's and IPv6's, by VRID */
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 2 * MAX_PORTS);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct services_key);
	__type(value, struct services);
} services SEC(".maps");

INLINE enum service services_of(struct services_key key)
{
	const struct services *s = bpf_map_lookup_elem(&services, &key);

	return s ? s->open : 0;
}

/*
 * For a frame to a MAC address other than the port's. If that is a virtual router's, 00:00:5e:00:01:VRID or
 * 00:00:5e:00:02:VRID (RFC 5798 section 7.3), a macvlan would take the frame past us to the host's stack.
 * So it becomes the port's own if the port has that virtual router; if not, this fails.
 */
GLOBAL int claim_virtual_mac(struct __sk_buff *skb)
{
	const __u8 no_mac[ETH_ALEN] = {};
	const struct services *s;
	__u8 mac[ETH_ALEN], next = 0;

	if (bpf_skb_load_bytes(skb, 0, mac, sizeof(mac)) || mac[0] || mac[1] || mac[2] != 0x5e || mac[3] ||
	    (mac[4] != 1 && mac[4] != 2))
		return true;
	s = bpf_map_lookup_elem(&services, &(struct services_key){ .ifindex = skb->ifindex });
	if (!s || !(s->virtual_macs[mac[4] >> 1 & 1][mac[5] / 8] & 1 << mac[5] % 8) ||
	    bpf_skb_change_type(skb, PACKET_HOST))
		return false;

	/* Of what then goes up, only ARP and ICMPv6 are for the macvlan. Sockets are bound to the port. */
	if (skb->protocol == bpf_htons(ETH_P_IPV6))
		bpf_skb_load_bytes(skb, ETH_HLEN + offsetof(struct ipv6hdr, nexthdr), &next, 1);
	return skb->protocol == bpf_htons(ETH_P_ARP) || next == IPPROTO_ICMPV6 ||
	       !bpf_skb_store_bytes(skb, 0, no_mac, sizeof(no_mac), 0);
}

INLINE bool is_link_local(const __be32 address[4])
{
	return bpf_ntohl(address[0]) >> 22 == 0xfe80 >> 6;
}

INLINE bool is_to_group(const struct packet *p, __u32 group)
{
	const struct address wanted = { { bpf_htonl(0xff020000), 0, 0, bpf_htonl(group) } };

	return same_address((const struct address *)p->route.ipv6_dst, &wanted);
}

/* It has no options, extension headers or fragments for the host to act on. */
INLINE bool is_plain(const struct packet *p)
{
	return !p->fragment && p->transport == (p->ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr));
}

INLINE bool is_vrrp(const struct packet *p)
{
	if (p->protocol != IPPROTO_VRRP || p->ttl != ON_LINK_TTL || !is_plain(p))
		return false;
	return p->ipv6 ? is_to_group(p, VRRP_IPV6_GROUP) : p->route.ipv4_dst == bpf_htonl(VRRP_GROUP);
}

/* A daemon would answer any other source by the host's main table. */
INLINE bool is_router_solicitation(struct __sk_buff *skb, const struct packet *p)
{
	const __be32 *from = p->route.ipv6_src;

	return p->ipv6 && icmp_type(skb, p) == ICMP6_ROUTER_SOLICIT && p->ttl == ON_LINK_TTL &&
	       is_plain(p) && (is_to_group(p, ALL_ROUTERS) || is_link_local(p->route.ipv6_dst)) &&
	       (is_link_local(from) || !(from[0] | from[1] | from[2] | from[3]));
}

enum dhcp_kind { NOT_DHCP, DHCP_FOR_SERVER, DHCP_FOR_RELAY };

/* A relay agent passes a reply to the port that the reply names, which must not be another VRF's. */
INLINE bool names_its_destination(struct __sk_buff *skb, const struct packet *p, __u32 at)
{
	struct address named = from_ipv4(0), to = destination_of(p);

	if (p->ipv6 ? bpf_skb_load_bytes(skb, at + DHCPV6_RELAY_AT, &named, sizeof(named))
		    : bpf_skb_load_bytes(skb, at + DHCP_RELAY_AT, &named.word[3], sizeof(named.word[3])))
		return false;
	return same_address(&named, &to);
}

/* to_vrf says that the destination is one of the VRF's addresses. */
INLINE enum dhcp_kind dhcp_kind(struct __sk_buff *skb, const struct packet *p, bool to_vrf)
{
	const __u32 at = ETH_HLEN + p->transport + sizeof(struct udphdr);
	__u8 type;

	if (p->protocol != IPPROTO_UDP || !is_plain(p) ||
	    p->route.dport != bpf_htons(p->ipv6 ? DHCPV6_SERVER_PORT : DHCP_SERVER_PORT) ||
	    bpf_skb_load_bytes(skb, at, &type, 1))
		return NOT_DHCP;
	if (type == (p->ipv6 ? DHCPV6_RELAY_REPLY : DHCP_REPLY))
		return to_vrf && names_its_destination(skb, p, at) ? DHCP_FOR_RELAY : NOT_DHCP;
	if (!p->ipv6)
		return to_vrf || p->route.ipv4_dst == INADDR_BROADCAST ? DHCP_FOR_SERVER : NOT_DHCP;
	/* A server would look for a client with any other source by the host's main table. */
	if (type != DHCPV6_RELAY_FORWARD && !is_link_local(p->route.ipv6_src))
		return NOT_DHCP;
	if (to_vrf || is_to_group(p, ALL_DHCPV6_AGENTS) || is_link_local(p->route.ipv6_dst))
		return DHCP_FOR_SERVER;
	return NOT_DHCP;
}

/*
 * Gives a datagram to one socket alone, even if it is a broadcast. That socket must be bound to the
 * port, since the replies of any other follow the host's main table, unless unbound allows those.
 */
INLINE bool assign_udp_socket(struct __sk_buff *skb, const struct packet *p, bool unbound)
{
	struct bpf_sock_tuple flow = {};
	__u32 size = describe_flow(p, &flow);
	struct bpf_sock *socket = bpf_sk_lookup_udp(skb, &flow, size, BPF_F_CURRENT_NETNS, 0);
	bool assigned;

	if (!socket)
		return false;
	assigned = (socket->bound_dev_if == skb->ifindex || unbound) && !bpf_sk_assign(skb, socket, 0);
	bpf_sk_release(socket);
	return assigned;
}

INLINE enum service relay_service(const struct packet *p)
{
	return p->ipv6 ? SERVICE_RELAY_DHCPV6 : SERVICE_RELAY_DHCPV4;
}

/* Whether a packet for one of the VRF's addresses, from any site, is a reply to a relay agent there. */
GLOBAL int is_for_relay(struct __sk_buff *skb, const struct packet *p, __u32 table)
{
	if (!p || dhcp_kind(skb, p, true) != DHCP_FOR_RELAY)
		return false;
	return services_of((struct services_key){ .table = table }) & relay_service(p);
}

/* Whether a packet from a port is for a service that is open there. */
GLOBAL int is_served(struct __sk_buff *skb, const struct packet *p, __u32 to_vrf)
{
	enum service open = services_of((struct services_key){ .ifindex = skb->ifindex }), server, relay;

	if (!p)
		return false;
	server = p->ipv6 ? SERVICE_DHCPV6 : SERVICE_DHCPV4;
	relay = relay_service(p);
	if (dhcp_kind(skb, p, to_vrf) == DHCP_FOR_SERVER)
		return open & (server | relay) && assign_udp_socket(skb, p, open & relay);
	return (open & SERVICE_VRRP && is_vrrp(p)) ||
	       (open & SERVICE_ROUTER_ADVERTISEMENT && is_router_solicitation(skb, p));
}
