package tests

import (
	"fmt"
	"net/netip"
	"slices"

	"vtpe/internal/lab"
)

// isUnderlay picks what the nodes say to each other outside tunnels: BGP.
func isUnderlay(f lab.Frame) bool { return f.From.IsValid() && f.Labels == nil }

// reach waits until packets of both families get from v's site to far's.
func (v *vrf) reach(far *vrf) {
	v.net.Helper()
	for _, family := range lab.Families {
		v.net.must(v.site.Reach(v.net.ctx(), far.site, far.site.Addr(family)))
	}
}

func (v *vrf) stream(to netip.Addr, shape lab.Shape) *lab.Stream {
	v.net.Helper()
	s, err := v.site.Stream(to, shape)
	v.net.must(err)
	return s
}

// deliver sends count packets to far's site, and waits until just those arrive.
func (v *vrf) deliver(far *vrf, family lab.Family, count int, shape lab.Shape) *lab.Stream {
	v.net.Helper()
	s := v.stream(far.site.Addr(family), shape)
	v.net.must(s.Send(count))
	far.awaitArrivals(s, count)
	return s
}

func (v *vrf) awaitArrivals(s *lab.Stream, count int) {
	v.net.Helper()
	v.net.awaitArrivals(v.site, lab.Flows{s}, uint64(count))
}

func (n *network) awaitArrivals(site *lab.Site, flows lab.Flows, count uint64) {
	n.Helper()
	n.eventually(func() error {
		if got := flows.Arrived(site); got != count {
			return fmt.Errorf("%d of %d packets reached %s, want %d", got, flows.Sent(), site.Name, count)
		}
		return nil
	})
}

// addresses returns those of v's site.
func (v *vrf) addresses() []netip.Addr {
	return []netip.Addr{v.site.Addr(lab.IPv4), v.site.Addr(lab.IPv6)}
}

func hostPrefix(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

func (v *vrf) flows(count int, to ...netip.Addr) lab.Flows {
	v.net.Helper()
	flows, err := v.site.Flows(count, to...)
	v.net.must(err)
	return flows
}

// steady keeps the flows going until stopTraffic, or the end of the test.
func (n *network) steady(flows lab.Flows) { n.senders = append(n.senders, flows.Steady()) }

func (n *network) stopTraffic() {
	for _, stop := range n.senders {
		if err := stop(); err != nil {
			n.Error(err)
		}
	}
	n.senders = nil
}

// transfer sends octets by TCP, in both families.
func (v *vrf) transfer(far *vrf, size int64) {
	v.net.Helper()
	for _, family := range lab.Families {
		v.net.must(v.site.Transfer(v.net.ctx(), far.site, far.site.Addr(family), size))
	}
}

// lose sends count packets to far's site, of which the wire drops the first lost.
func (v *vrf) lose(far *vrf, wire *lab.Wire, family lab.Family, count, lost int) {
	v.net.Helper()
	s := v.stream(far.site.Addr(family), lab.Shape{})
	seen := 0
	wire.Drop(func(f lab.Frame) bool {
		if !s.Carries(f) {
			return false
		}
		seen++
		return seen <= lost
	})
	defer wire.Drop(nil)
	v.net.must(s.Send(count))
	v.net.awaitDropped(wire, s, lost)
	far.awaitArrivals(s, count-lost)
}

func (n *network) awaitDropped(wire *lab.Wire, s *lab.Stream, count int) {
	n.Helper()
	n.eventually(func() error {
		if got := wire.Dropped(s); got != uint64(count) {
			return fmt.Errorf("the wire dropped %d packets, want %d", got, count)
		}
		return nil
	})
}

// awaitFrames waits until the wire has recorded at least count that match.
func (n *network) awaitFrames(wire *lab.Wire, count int, match func(lab.Frame) bool) (frames []lab.Frame) {
	n.Helper()
	n.eventually(func() error {
		frames = wire.Recorded(match)
		if len(frames) < count {
			return fmt.Errorf("the wire carried %d such frames, want %d", len(frames), count)
		}
		return nil
	})
	return frames
}

// awaitLeaving waits until packets of both families leave v's PE for far's site
// in frames that pass the check.
func (v *vrf) awaitLeaving(far *vrf, check func(lab.Frame) error) {
	v.net.Helper()
	v.pe.Out.Record()
	for _, family := range lab.Families {
		s := v.stream(far.site.Addr(family), lab.Shape{})
		v.net.eventually(func() error {
			v.net.must(s.Send(1))
			frames := v.pe.Out.Recorded(s.Carries)
			if len(frames) == 0 {
				return fmt.Errorf("no %s leaves %s", family, v.pe.Name)
			}
			last := frames[len(frames)-1]
			if last.Encapsulation != "MPLS" && (last.From != v.pe.Address || last.To != far.pe.Address) {
				return fmt.Errorf("%s leaves in a tunnel from %s to %s", family, last.From, last.To)
			}
			return check(last)
		})
	}
}

// awaitStack waits until they leave under just these labels, or with the second
// VT label of a pair for the first.
func (v *vrf) awaitStack(far *vrf, labels ...uint32) {
	v.net.Helper()
	v.awaitLeaving(far, func(f lab.Frame) error {
		var got []uint32
		for _, l := range v.unmarked(far, f) {
			got = append(got, l.Value)
		}
		return differ("the stack that leaves "+v.pe.Name, labels, got)
	})
}

// unmarked returns the labels of a frame for far, as if it had the first VT label of a pair.
func (v *vrf) unmarked(far *vrf, f lab.Frame) []lab.Label {
	v.net.Helper()
	labels, tunnel := slices.Clone(f.Labels), v.pe.read(v.tunnel(far))
	for i, l := range labels {
		if tunnel[method] == marked && tunnel[remoteLabel] == uint64(l.Value-1) {
			labels[i].Value--
		}
	}
	return labels
}

// awaitNoRoute waits until v's table has lost far's subnets, and checks that
// packets for them are then dropped by v's PE.
func (v *vrf) awaitNoRoute(far *vrf) {
	v.net.Helper()
	for _, family := range lab.Families {
		v.awaitRoute(far.site.Subnet.Prefix(family), false)
		s := v.stream(far.site.Addr(family), lab.Shape{})
		v.pe.drops("no-route", 10, func() { v.net.must(s.Send(10)) })
		far.awaitArrivals(s, 0)
	}
}

// awaitRoute waits until v's kernel table has the prefix, or has not.
func (v *vrf) awaitRoute(prefix netip.Prefix, present bool) {
	v.net.Helper()
	table := fmt.Sprint(v.pe.number(v.path()+"/state", "table-id"))
	family := "-4"
	if prefix.Addr().Is6() {
		family = "-6"
	}
	v.net.eventually(func() error {
		out := v.pe.run("ip", family, "route", "show", "table", table, "exact", prefix.String())
		if (out != "") != present {
			return fmt.Errorf("for %s, %s on %s has the route %q", prefix, v.Name, v.pe.Name, out)
		}
		return nil
	})
}

// capture sends one IPv4 packet to far's site, and returns it as it was in the tunnel.
func (v *vrf) capture(far *vrf) (*lab.Stream, lab.Frame) {
	v.net.Helper()
	v.pe.Out.Record()
	s := v.stream(far.site.Addr(lab.IPv4), lab.Shape{})
	v.net.must(s.Send(1))
	return s, v.net.awaitFrames(v.pe.Out, 1, s.Carries)[0]
}

// sendLabeled sends a customer's packet to another node count times, under labels of our choosing.
func (p *node) sendLabeled(to *node, count int, packet []byte, values ...uint32) {
	p.net.Helper()
	var labels []lab.Label
	for _, v := range values {
		labels = append(labels, lab.Label{Value: v, TTL: 63})
	}
	for range count {
		p.net.must(p.SendLabeled(to.Address, labels, packet))
	}
}

// backward returns an IPv4 packet with its addresses swapped, which no checksum notices.
func backward(packet []byte) []byte {
	return slices.Concat(packet[:12], packet[16:20], packet[12:16], packet[20:])
}
