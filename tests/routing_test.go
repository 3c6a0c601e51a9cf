package tests

import (
	"fmt"
	"net/netip"
	"testing"

	"vtpe/internal/lab"
)

// addSite gives the VRF another site.
func (v *vrf) addSite(iface string, subnet lab.Subnet) *lab.Site {
	v.net.Helper()
	site, err := v.pe.AddSite(iface, subnet)
	v.net.must(err)
	v.Interfaces = append(v.Interfaces, lab.Interface{Name: iface, Subnet: subnet})
	return site
}

// lastFrames sends a packet of each flow, and returns the last of each that left v's PE.
func (v *vrf) lastFrames(flows lab.Flows) (last []lab.Frame) {
	v.net.Helper()
	v.pe.Out.Record()
	for _, s := range flows {
		v.net.must(s.Send(1))
		last = append(last, v.net.awaitFrames(v.pe.Out, 1, s.Carries)[0])
	}
	return last
}

func TestLabelAllocationChangesUnderTrafficWithNoLoss(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	// In each family, two networks are behind one CE and a third behind another.
	// Both CEs would take a packet for any of them.
	first, second := b.site, b.addSite("second", 20)
	b.Static = map[netip.Prefix]string{}
	var hosts []netip.Addr
	var homes []*lab.Site
	for _, family := range lab.Families {
		for i, home := range []*lab.Site{first, first, second} {
			subnet := lab.Subnet(101 + i)
			host := subnet.Host(family).Addr()
			b.Static[subnet.Prefix(family)] = home.Addr(family).String()
			hosts, homes = append(hosts, host), append(homes, home)
			n.must(first.Up("lo", hostPrefix(host)), second.Up("lo", hostPrefix(host)))
		}
	}
	n.start()
	connect(a, b)
	for i, host := range hosts {
		n.must(a.site.Reach(n.ctx(), homes[i], host))
	}

	traffic, probes := a.flows(len(hosts), hosts...), a.flows(len(hosts), hosts...)
	n.steady(traffic)
	bottom := func(f lab.Frame) uint32 { return f.Labels[len(f.Labels)-1].Value }
	// A pattern names the label of each host in turn; v is the VRF's own.
	for _, mode := range []struct{ name, pattern string }{
		{"PER_PREFIX", "abcdef"}, {"PER_NEXTHOP", "aabccd"}, {"INSTANCE_LABEL", "vvvvvv"}, {"PER_NEXTHOP", "aabccd"},
	} {
		b.pe.set(lab.Update(b.path()+"/encapsulation/config/label-allocation-mode", mode.name))
		var frames []lab.Frame
		n.eventually(func() error {
			frames = a.lastFrames(probes)
			names, pattern := map[uint32]rune{b.vpnLabel(): 'v'}, ""
			for _, f := range frames {
				if names[bottom(f)] == 0 {
					names[bottom(f)] = rune('a' + len(names) - 1)
				}
				pattern += string(names[bottom(f)])
			}
			return differ("the labels in "+mode.name, mode.pattern, pattern)
		})
		n.must(a.site.Transfer(n.ctx(), second, hosts[5], 256<<10))

		// The label alone picks the CE, unless it is the VRF's.
		s := a.stream(hosts[2], lab.Shape{})
		packet, astray := a.lastFrames(lab.Flows{s})[0].Inner, 1
		a.pe.sendLabeled(b.pe, 1, packet, bottom(frames[0]))
		if mode.name == "INSTANCE_LABEL" {
			astray = 0
		}
		n.awaitArrivals(first, lab.Flows{s}, uint64(astray))
		n.awaitArrivals(second, lab.Flows{s}, uint64(2-astray))
	}
	n.stopTraffic()
	for i, s := range traffic {
		n.awaitArrivals(homes[i], lab.Flows{s}, s.Sent())
	}
	awaitLoss(a, b, 0, 0)
	t.Logf("%d packets arrived through four changes", traffic.Sent())
}

func TestAMultihomedSiteSharesAndFailsOver(t *testing.T) {
	n := newNetwork(t)
	pes := n.reflected(3)
	a, b, c := pes[0].addVRF("red", redTarget), pes[1].addVRF("red", redTarget), pes[2].addVRF("red", redTarget)
	// Two CEs lead to the same hosts.
	var hosts []netip.Addr
	b.Static, c.Static = map[netip.Prefix]string{}, map[netip.Prefix]string{}
	for family, far := range behind {
		hosts = append(hosts, far.host.Addr())
		for _, v := range []*vrf{b, c} {
			v.Static[far.network] = v.site.Addr(family).String()
			n.must(v.site.Up("lo", far.host))
		}
	}
	// The host's policy picks among a route's next hops, and these flows differ only in their ports.
	n.must(
		a.pe.Sysctl("net/ipv4/fib_multipath_hash_policy", "1"),
		a.pe.Sysctl("net/ipv6/fib_multipath_hash_policy", "1"),
	)
	n.start()
	connect(a, b)
	connect(a, c)
	connect(b, c) // their VT routes reach a too, and must not come while it counts UPDATEs

	const count = 64
	families := []lab.Flows{a.flows(count, hosts[0]), a.flows(count, hosts[1])}
	// awaitShare waits until every flow arrives, and so many of each family by b.
	awaitShare := func(byB span) {
		t.Helper()
		n.eventually(func() error {
			for _, flows := range families {
				atB, atC := flows.Arrived(b.site), flows.Arrived(c.site)
				for _, s := range flows {
					n.must(s.Send(1))
				}
				if err := n.briefly(func() error {
					atB, atC := flows.Arrived(b.site)-atB, flows.Arrived(c.site)-atC
					if atB+atC != count || !byB.Has(atB) {
						return fmt.Errorf("of %d flows %d came by b and %d by c, want %+v by b", count, atB, atC, byB)
					}
					return nil
				}); err != nil {
					return err
				}
			}
			return nil
		})
	}
	// The reflector still has b's routes, so BGP says nothing of this.
	failOver := func(before span) {
		t.Helper()
		session := lab.NeighborPath(a.pe.neighbors[0].Address) + "/state/messages/received"
		awaitShare(before)
		updates := a.pe.number(session, "UPDATE")
		a.pe.run("ip", "route", "add", "unreachable", b.pe.Address.String())
		awaitShare(span{0, 0})
		for _, host := range hosts {
			n.must(a.site.Transfer(n.ctx(), c.site, host, 256<<10))
		}
		a.pe.await(session, want{"UPDATE": updates})
		a.pe.run("ip", "route", "delete", "unreachable", b.pe.Address.String())
		awaitShare(before)
	}
	failOver(span{count, count})
	a.pe.set(lab.Update(lab.BGPPath+"/global/use-multiple-paths/config/enabled", true))
	failOver(span{count / 8, count - count/8})
}

func TestRoutesBetweenTwoVRFsOfOnePE(t *testing.T) {
	n := newNetwork(t)
	pe := n.addNode(1, lab.Veth)
	red, shared := pe.addVRF("red", redTarget), pe.addVRFOn("shared", blueTarget, 9)
	shared.Static = map[netip.Prefix]string{}
	for family, far := range behind {
		shared.Static[far.network] = shared.site.Addr(family).String()
		n.must(shared.site.Up("lo", far.host))
	}
	n.start()
	red.awaitNoRoute(shared)

	red.Import, shared.Import = []string{blueTarget}, []string{redTarget}
	pe.apply()
	red.reach(shared)
	shared.reach(red)
	red.transfer(shared, 4<<20)
	shared.transfer(red, 4<<20)
	for _, far := range behind {
		n.must(red.site.Transfer(n.ctx(), shared.site, far.host.Addr(), 1<<20))
	}

	red.Import = []string{redTarget}
	pe.apply()
	red.awaitNoRoute(shared)
	shared.reach(red)
}
