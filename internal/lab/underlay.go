package lab

import (
	"errors"
	"net/netip"
)

// An underlay is the provider's plan of addresses in one family.
type underlay struct{ loopbacks, links, tunnels netip.Prefix }

var (
	underlay4 = underlay{
		loopbacks: netip.MustParsePrefix("192.0.2.0/24"),
		links:     netip.MustParsePrefix("198.51.100.0/24"),
		tunnels:   netip.MustParsePrefix("100.64.0.0/16"),
	}
	underlay6 = underlay{
		loopbacks: netip.MustParsePrefix("2001:db8:c000::/120"),
		links:     netip.MustParsePrefix("2001:db8:c001::/120"),
		tunnels:   netip.MustParsePrefix("2001:db8:c002::/112"),
	}
)

// UseIPv6 makes the provider's network IPv6 alone. It comes before any node.
func (l *Lab) UseIPv6() { l.underlay = underlay6 }

// Core returns the core router.
func (l *Lab) Core() *Host { return l.core }

// Address returns the IPv4 loopback address of node n.
func Address(n uint8) netip.Addr { return underlay4.loopback(n) }

// Number returns the n of node n.
func (n *Node) Number() uint8 { return lastOctet(n.Address) }

func (u underlay) loopback(n uint8) netip.Addr { return addressIn(u.loopbacks, 0, n) }

// link returns the two ends of link n.
func (u underlay) link(n uint8) (even, odd netip.Prefix) {
	first := addressIn(u.links, 0, 2*n)
	even = netip.PrefixFrom(first, first.BitLen()-1)
	return even, next(even)
}

// TunnelAddresses returns 256 addresses that a [Fabric] routes to the node.
func (n *Node) TunnelAddresses() netip.Prefix {
	first := addressIn(n.lab.underlay.tunnels, n.Number(), 0)
	return netip.PrefixFrom(first, first.BitLen()-8)
}

// addressIn returns a prefix's address with more bits in the last two octets.
func addressIn(p netip.Prefix, high, low uint8) netip.Addr {
	octets := p.Addr().AsSlice()
	octets[len(octets)-2] |= high
	octets[len(octets)-1] |= low
	a, _ := netip.AddrFromSlice(octets)
	return a
}

func lastOctet(a netip.Addr) uint8 { return a.As16()[15] }

func hostPrefix(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

func (l *Lab) addRouter(name string) (*Host, error) {
	h, err := l.addHost(name)
	if err != nil {
		return nil, err
	}
	return h, h.forward()
}

func (h *Host) forward() error {
	return errors.Join(
		h.Sysctl("net/ipv4/ip_forward", "1"),
		h.Sysctl("net/ipv4/conf/all/rp_filter", "0"),
		h.Sysctl("net/ipv4/conf/default/rp_filter", "0"),
		h.Sysctl("net/ipv6/conf/all/forwarding", "1"),
		h.Sysctl("net/ipv6/conf/default/accept_dad", "0"),
	)
}
