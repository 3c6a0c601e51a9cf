package tests

import (
	"context"
	"net/netip"
	"testing"

	"vtpe/internal/lab"
)

func TestNoPacketCrossesBetweenCustomers(t *testing.T) {
	n := newNetwork(t)
	red1, red2 := n.red(lab.Relayed)
	blue1, blue2 := blue(red1, red2)
	// Only blue has the networks behind its sites.
	blue2.Static = map[netip.Prefix]string{}
	for family, far := range behind {
		blue2.Static[far.network] = blue2.site.Addr(family).String()
		n.must(blue2.site.Up("lo", far.host))
	}
	n.start()
	connect(red1, red2)
	connect(blue1, blue2)
	all := []*vrf{red1, red2, blue1, blue2}

	// Each stream, with the only site that it may reach, if any, and how often.
	type fate struct {
		at    *vrf
		count int
	}
	fates := map[*lab.Stream]fate{}
	for _, family := range lab.Families {
		for _, pair := range [][2]*vrf{{red1, red2}, {red2, red1}, {blue1, blue2}, {blue2, blue1}} {
			fates[pair[0].deliver(pair[1], family, 200, lab.Shape{})] = fate{pair[1], 200}
		}
		host := behind[family].host.Addr()
		n.must(blue1.site.Reach(n.ctx(), blue2.site, host))
		for _, stranger := range []*vrf{red1, red2} {
			s := stranger.stream(host, lab.Shape{})
			stranger.pe.drops("no-route", 20, func() { n.must(s.Send(20)) })
			fates[s] = fate{}
		}
	}

	// The provider's network is in no customer's table.
	red1.pe.Out.Record()
	toProvider := red1.stream(red2.pe.Address, lab.Shape{})
	red1.pe.drops("no-route", 20, func() { n.must(toProvider.Send(20)) })

	// A PE that mixes up two customers' labels is not believed.
	s, frame := red1.capture(red2)
	red2.pe.drops("wrong-vrf", 20, func() {
		red1.pe.sendLabeled(red2.pe, 20, frame.Inner, red2.vtLabel(red1), blue2.vpnLabel())
	})
	// Nor is one that uses a label given to another.
	red2.pe.drops("wrong-sender", 20, func() {
		n.addNode(3, lab.Veth).sendLabeled(red2.pe, 20, frame.Inner, red2.vtLabel(red1), red2.vpnLabel())
	})
	fates[s] = fate{red2, 1}

	// What is sent last arrives last, so every stray has arrived by then.
	red1.deliver(red2, lab.IPv4, 1, lab.Shape{})
	blue1.deliver(blue2, lab.IPv4, 1, lab.Shape{})
	for s, f := range fates {
		for _, v := range all {
			wanted := 0
			if v == f.at {
				wanted = f.count
			}
			if got := v.site.Arrived(s).Packets; got != uint64(wanted) {
				t.Errorf("%d packets of stream %d reached %s, want %d", got, s.ID, v.site.Name, wanted)
			}
		}
	}
	if leaked := red1.pe.Out.Recorded(toProvider.Carries); len(leaked) > 0 {
		t.Errorf("%d packets for a provider's address entered the core", len(leaked))
	}
}

func TestCustomersOnTheSameAddressesUseTCPAtOnce(t *testing.T) {
	n := newNetwork(t)
	red1, red2 := n.red(lab.Veth)
	blue1, blue2 := blue(red1, red2)
	// Most distributions filter by reverse path, which knows nothing of VRFs.
	for _, pe := range n.nodes {
		n.must(pe.Sysctl("net/ipv4/conf/all/rp_filter", "1"), pe.Sysctl("net/ipv4/conf/default/rp_filter", "1"))
	}
	n.start()
	connect(red1, red2)
	connect(blue1, blue2)

	for _, family := range lab.Families {
		ctx, to := n.ctx(), red2.site.Addr(family)
		red := make(chan error, 1)
		go func() { red <- red1.site.Transfer(ctx, red2.site, to, 4<<20) }()
		n.must(blue1.site.Transfer(ctx, blue2.site, to, 4<<20), <-red)
	}
}

func TestACustomerReachesNoneOfThePEsServicesOrTunnels(t *testing.T) {
	n := newNetwork(t)
	red1, red2 := n.red(lab.Relayed)
	blue1, blue2 := blue(red1, red2)
	n.start()
	connect(red1, red2)
	connect(blue1, blue2)
	pe := red1.pe

	// BGP listens at every address.
	refused := func(to netip.Addr, reason string) {
		t.Helper()
		ctx, cancel := context.WithCancel(n.ctx())
		dialed := make(chan error, 1)
		pe.drops(reason, 1, func() {
			go func() {
				_, err := red1.site.Dial(ctx, netip.AddrPortFrom(to, 179))
				dialed <- err
			}()
		})
		cancel()
		if <-dialed == nil {
			t.Errorf("a customer reached BGP at %s", to)
		}
	}
	refused(pe.Address, "no-route")
	for _, family := range lab.Families {
		refused(red1.site.Subnet.Gateway(family).Addr(), "not-permitted")
	}

	// The labels are right, and would work from the core.
	s, frame := blue1.capture(blue2)
	packet, labels := backward(frame.Inner), []lab.Label{{Value: blue1.vpnLabel(), TTL: 63}}
	reasons := map[netip.Addr]string{pe.Address: "no-route", red1.site.Subnet.Gateway(lab.IPv4).Addr(): "not-permitted"}
	for to, reason := range reasons {
		pe.drops(reason, 1, func() { n.must(red1.site.SendLabeled(to, labels, packet)) })
	}
	blue1.awaitArrivals(s, 0)
	n.must(red2.pe.SendLabeled(pe.Address, labels, packet))
	blue1.awaitArrivals(s, 1)
}
