package lab

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"
)

// SiteInterface is every site's interface to its node.
const SiteInterface = "eth0"

// A Family is a version of IP.
type Family int

// The families that every site has.
const (
	IPv4 Family = 4
	IPv6 Family = 6
)

// Families lists both.
var Families = []Family{IPv4, IPv6}

func (f Family) String() string { return fmt.Sprintf("IPv%d", int(f)) }

// A Subnet n is a customer's LAN: 198.18.n.0/24 and 2001:db8:n::/64.
type Subnet uint8

// Prefix returns the subnet's prefix.
func (s Subnet) Prefix(f Family) netip.Prefix {
	if f == IPv4 {
		return netip.MustParsePrefix(fmt.Sprintf("198.18.%d.0/24", s))
	}
	return netip.MustParsePrefix(fmt.Sprintf("2001:db8:%d::/64", s))
}

// Gateway returns the PE's address, the first.
func (s Subnet) Gateway(f Family) netip.Prefix { return next(s.Prefix(f)) }

// Host returns the site's address, the second.
func (s Subnet) Host(f Family) netip.Prefix { return next(s.Gateway(f)) }

func next(p netip.Prefix) netip.Prefix { return netip.PrefixFrom(p.Addr().Next(), p.Bits()) }

// A Site is a customer's host. It counts the packets of every [Stream] that
// reach it, whoever they were meant for.
type Site struct {
	*Host
	Subnet Subnet

	flows int // opened so far

	mu       sync.Mutex
	arrivals map[StreamID]tally
}

// AddSite attaches a site to a new interface of the node. The node's end is
// left down and without addresses, for the daemon to configure.
func (n *Node) AddSite(iface string, subnet Subnet) (*Site, error) {
	host, err := n.lab.addHost(n.Name + "-" + iface)
	if err != nil {
		return nil, err
	}
	s := &Site{Host: host, Subnet: subnet, arrivals: map[StreamID]tally{}}
	return s, errors.Join(
		host.Sysctl("net/ipv4/ip_forward", "0"),
		host.Sysctl("net/ipv6/conf/default/accept_dad", "0"),
		veth(n.Host, iface, host, SiteInterface, siteMTU),
		host.Up(SiteInterface, subnet.Host(IPv4), subnet.Host(IPv6)),
		host.Route(netip.MustParsePrefix("0.0.0.0/0"), subnet.Gateway(IPv4).Addr(), netip.Addr{}),
		host.Route(netip.MustParsePrefix("::/0"), subnet.Gateway(IPv6).Addr(), netip.Addr{}),
		s.listen("udp4"),
		s.listen("udp6"),
	)
}

// AddParallelLink joins a site to one more interface of the node, which is left as by AddSite. The site's end
// has the same name, and the host's addresses of a subnet.
func (n *Node) AddParallelLink(s *Site, iface string, subnet Subnet) error {
	return errors.Join(veth(n.Host, iface, s.Host, iface, siteMTU), s.Up(iface, subnet.Host(IPv4), subnet.Host(IPv6)))
}

// RouteThrough makes two sites one router with two ports: what reaches s for another subnet leaves by the other's.
func (s *Site) RouteThrough(other *Site) error {
	const iface = "through"
	errs := []error{veth(s.Host, iface, other.Host, iface, siteMTU)}
	const link = Subnet(250)
	errs = append(errs,
		s.Up(iface, link.Host(IPv4), link.Host(IPv6)),
		other.Up(iface, link.Gateway(IPv4), link.Gateway(IPv6)),
		s.Route(netip.MustParsePrefix("198.18.0.0/16"), link.Gateway(IPv4).Addr(), netip.Addr{}),
		s.Route(netip.MustParsePrefix("2001:db8::/32"), link.Gateway(IPv6).Addr(), netip.Addr{}),
	)
	for _, h := range []*Site{s, other} {
		errs = append(errs, h.forward())
	}
	return errors.Join(errs...)
}

// Addr returns the site's address.
func (s *Site) Addr(f Family) netip.Addr { return s.Subnet.Host(f).Addr() }
