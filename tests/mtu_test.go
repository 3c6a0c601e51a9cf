package tests

import (
	"errors"
	"fmt"
	"net/netip"
	"testing"

	"github.com/vishvananda/netlink"

	"vtpe/internal/lab"
)

const (
	siteMTU   = 1500
	narrowMTU = 1500 // of the core, which leaves no room for a tunnel
	leastSize = 1430
)

// payload returns the length of the UDP payload in an IP packet of a size.
func payload(family lab.Family, size int) int {
	return size - map[lab.Family]int{lab.IPv4: 28, lab.IPv6: 48}[family]
}

// probe sends one packet that may not be fragmented, and waits until it has
// either arrived at far's site or been refused.
func (v *vrf) probe(far *vrf, family lab.Family, size, ttl int) (reply lab.ICMPError) {
	v.net.Helper()
	s := v.stream(far.site.Addr(family), lab.Shape{Payload: payload(family, size), TTL: ttl, Probe: true})
	v.net.must(s.Send(1))
	v.net.eventually(func() error {
		var refused bool
		reply, refused = s.NextICMPError()
		if !refused && far.site.Arrived(s).Packets == 0 {
			return fmt.Errorf("an %s packet of %d octets vanished", family, size)
		}
		return nil
	})
	return reply
}

// checkSizes sends every size up to the site's MTU along a path with a smaller one.
func (v *vrf) checkSizes(far *vrf, mtu int) {
	v.net.Helper()
	v.pe.await(peerPath(far.pe), want{"mtu": mtu})
	for size := min(leastSize, mtu-8); size <= siteMTU; size++ {
		for _, family := range lab.Families {
			var wanted lab.ICMPError
			if size > mtu {
				wanted = lab.ICMPError{From: v.site.Subnet.Gateway(family).Addr(), MTU: mtu}
			}
			if got := v.probe(far, family, size, 0); got != wanted {
				v.net.Errorf("%s, %d octets: the refusal is %+v, want %+v", family, size, got, wanted)
			}
		}
		far.awaitArrivals(v.sendOne(far, lab.Shape{Payload: payload(lab.IPv4, size), Fragmentable: true}), 1)
	}
}

func (v *vrf) sendOne(far *vrf, shape lab.Shape) *lab.Stream {
	v.net.Helper()
	s := v.stream(far.site.Addr(lab.IPv4), shape)
	v.net.must(s.Send(1))
	return s
}

// checkTraceroute checks that a customer sees both PEs, and nothing between them.
func (v *vrf) checkTraceroute(far *vrf) {
	v.net.Helper()
	for _, family := range lab.Families {
		for i, wanted := range []lab.ICMPError{
			{From: v.site.Subnet.Gateway(family).Addr(), Expired: true},
			{From: far.site.Subnet.Gateway(family).Addr(), Expired: true},
			{},
		} {
			if got := v.probe(far, family, 100, i+1); got != wanted {
				v.net.Errorf("%s, hop %d: %+v, want %+v", family, i+1, got, wanted)
			}
		}
	}
}

func TestNoPacketSizeVanishes(t *testing.T) {
	overEachTransport(t, lab.Veth, func(tr transport, a, b *vrf) {
		a.checkTraceroute(b)
		for _, pe := range a.net.nodes {
			pe.run("ip", "link", "set", lab.CoreInterface, "mtu", fmt.Sprint(narrowMTU))
		}
		mtu := narrowMTU - tr.overhead
		a.pe.await(peerPath(b.pe), want{"mtu": mtu})
		b.pe.await(peerPath(a.pe), want{"mtu": mtu})

		// The sites have yet to discover the path's MTU.
		bulk(a, b, 2<<20)
		a.checkSizes(b, mtu)
		// The site cuts these in fragments, which its PE must cut again, or refuse.
		b.awaitArrivals(a.sendOne(b, lab.Shape{Payload: 9000, Fragmentable: true}), 1)
		a.deliver(b, lab.IPv6, 10, lab.Shape{Payload: 9000})
		awaitLoss(a, b, 0, 0)
	})
}

func TestANarrowLinkInsideTheCoreIsDiscovered(t *testing.T) {
	t.Parallel()
	for _, tr := range transports {
		if tr.encapsulation == "MPLS" {
			continue // nothing tells a PE
		}
		t.Run(fmt.Sprint(tr.encapsulation, " over ", tr.core), func(t *testing.T) {
			n := newNetwork(t)
			a, b := tr.start(n, lab.Veth)
			n.must(lowerRouteMTU(n.lab.Core(), a.pe.Address), lowerRouteMTU(n.lab.Core(), b.pe.Address))
			a.transfer(b, 2<<20)
			b.transfer(a, 2<<20)
			a.checkSizes(b, narrowMTU-tr.overhead)
		})
	}
}

// lowerRouteMTU gives a router's route to an address the narrow MTU.
func lowerRouteMTU(router *lab.Host, to netip.Addr) error {
	routes, err := router.Netlink.RouteList(nil, netlink.FAMILY_ALL)
	for _, r := range routes {
		if r.Dst != nil && r.Dst.IP.Equal(to.AsSlice()) {
			r.MTU, r.MTULock = narrowMTU, true
			return router.Netlink.RouteReplace(&r)
		}
	}
	return errors.Join(err, fmt.Errorf("%s has no route to %s", router.Name, to))
}
