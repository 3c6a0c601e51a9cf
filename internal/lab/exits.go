package lab

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
)

// Exits is the network of draft-gu-grow-bmp-vpn-te section 3: a VPN that
// traffic enters at pe3, and can leave by either of two PEs to either of two CEs.
//
//	                 ┌─ pe1 ─┬─ ce1
//	source ── pe3 ── core    ╳
//	      controller ┘└ pe2 ─┴─ ce2
type Exits struct {
	PEs        [3]*Router
	Controller *Router
	Source     *Site
	All        []*Exit
}

// A Router is a node and its daemon.
type Router struct {
	*Node
	*Daemon
}

// An Exit is a CE's link to a PE. As a site, it counts what comes by that link alone.
type Exit struct {
	*Site
	PE, CE int // from 1
	BGP    map[Family]*Announcer
}

func (e *Exit) String() string { return fmt.Sprintf("pe%d > ce%d", e.PE, e.CE) }

// Exit returns the link from a PE to a CE.
func (x *Exits) Exit(pe, ce int) *Exit { return x.All[2*(ce-1)+pe-1] }

// A Destination is a network that both CEs can reach.
type Destination struct {
	Whole   netip.Prefix // which ce1 announces
	Half    netip.Prefix // which ce2 announces, and so draws the traffic
	Steered netip.Prefix // within that
	Host    netip.Addr   // within that
	Other   netip.Addr   // in Half, but not in Steered
	Family  Family
}

// Destinations are the draft's two, and one of IPv6.
var Destinations = []Destination{
	destination(IPv4, "10.2.0.0/16", 24, "10.2.1.1"),
	destination(IPv4, "10.1.0.0/16", 24, "10.1.1.1"),
	destination(IPv6, "2001:db8:a000::/48", 64, "2001:db8:a000:1::1"),
}

func destination(f Family, prefix string, bits int, other string) Destination {
	p := netip.MustParsePrefix(prefix)
	a := p.Addr()
	return Destination{
		Whole:   p,
		Half:    netip.PrefixFrom(a, p.Bits()+1),
		Steered: netip.PrefixFrom(a, bits),
		Host:    a.Next(),
		Other:   netip.MustParseAddr(other),
		Family:  f,
	}
}

// AddExits builds the network, and starts no daemon.
func (l *Lab) AddExits() (*Exits, error) {
	x := &Exits{Controller: &Router{}}
	var err error
	if x.Controller.Node, err = l.AddNode("controller", 100, Veth); err != nil {
		return nil, err
	}
	for i := range x.PEs {
		x.PEs[i] = &Router{}
		if x.PEs[i].Node, err = l.AddNode(fmt.Sprint("pe", i+1), uint8(i+1), Veth); err != nil {
			return nil, err
		}
	}
	if x.Source, err = x.PEs[2].AddSite("source", 3); err != nil {
		return nil, err
	}
	return x, errors.Join(x.addCE(l, 1), x.addCE(l, 2))
}

// addCE adds a CE that is itself every destination, and answers by way of pe1.
func (x *Exits) addCE(l *Lab, ce int) error {
	host, err := l.addHost(fmt.Sprint("ce", ce))
	if err != nil {
		return err
	}
	err = errors.Join(
		host.Sysctl("net/ipv4/conf/all/rp_filter", "0"),
		host.Sysctl("net/ipv4/conf/default/rp_filter", "0"),
		host.Sysctl("net/ipv6/conf/default/accept_dad", "0"),
	)
	for _, d := range Destinations {
		err = errors.Join(err, host.Up("lo", hostPrefix(d.Host), hostPrefix(d.Other)))
	}
	for i, pe := range x.PEs[:2] {
		subnet := Subnet(10*(i+1) + ce)
		site := &Site{Host: host, Subnet: subnet, arrivals: map[StreamID]tally{}}
		x.All = append(x.All, &Exit{Site: site, PE: i + 1, CE: ce, BGP: map[Family]*Announcer{}})
		err = errors.Join(err,
			veth(pe.Host, host.Name, host, pe.Name, siteMTU),
			host.Up(pe.Name, subnet.Host(IPv4), subnet.Host(IPv6)),
			site.listenOn(pe.Name),
		)
	}
	for _, f := range Families {
		gateway := x.Exit(1, ce).Subnet.Gateway(f).Addr()
		err = errors.Join(err, host.Route(x.Source.Subnet.Prefix(f), gateway, netip.Addr{}))
	}
	return err
}

// Await sends packets to an address until one leaves by an exit that ok accepts.
func (x *Exits) Await(ctx context.Context, to netip.Addr, ok func(*Exit) bool) error {
	s, err := x.Source.Stream(to, Shape{})
	if err != nil {
		return err
	}
	return Until(ctx, func() error {
		arrived := map[string]uint64{}
		for _, e := range x.All {
			arrived[e.String()] = e.Arrived(s).Packets
			if arrived[e.String()] > 0 && ok(e) {
				return nil
			}
		}
		wrongExit := fmt.Errorf("traffic to %s does not take the exit that it should: %v", to, arrived)
		return errors.Join(s.Send(1), wrongExit)
	})
}

// Count sends packets to an address, and returns how many the CEs got by each exit that got any.
func (x *Exits) Count(ctx context.Context, to netip.Addr, packets int) (map[*Exit]uint64, error) {
	s, err := x.Source.Stream(to, Shape{Payload: 200})
	if err == nil {
		err = s.Send(packets)
	}
	if err != nil {
		return nil, err
	}
	counts := map[*Exit]uint64{}
	return counts, Until(ctx, func() error {
		var sum uint64
		for _, e := range x.All {
			if n := e.Arrived(s).Packets; n > 0 {
				counts[e], sum = n, sum+n
			}
		}
		if sum < s.Sent() {
			return fmt.Errorf("%d of %d packets to %s have arrived: %v", sum, s.Sent(), to, counts)
		}
		return nil
	})
}
