package tests

import (
	"net/netip"
	"testing"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

func TestHubAndSpoke(t *testing.T) {
	const fromHub, fromSpoke = "65000:10", "65000:11"
	n := newNetwork(t)
	pes := n.reflected(3)
	hub := pes[0].addVRF("hub", fromHub)
	spoke2 := pes[1].addVRF("spoke", fromSpoke)
	spoke3 := pes[2].addVRF("spoke", fromSpoke)
	hub.Import, spoke2.Import, spoke3.Import = []string{fromSpoke}, []string{fromHub}, []string{fromHub}
	n.start()
	connect(hub, spoke2)
	connect(hub, spoke3)
	hub.awaitTunnels(spoke2, spoke3)
	spoke2.awaitTunnels(hub)
	spoke3.awaitTunnels(hub)
	spoke2.awaitNoRoute(spoke3)

	// Once the hub announces summaries, the spokes meet there.
	hub.Static = map[netip.Prefix]string{
		netip.MustParsePrefix("198.18.0.0/16"): "DROP",
		netip.MustParsePrefix("2001:db8::/32"): "DROP",
	}
	hub.pe.apply()
	spoke2.reach(spoke3)
	spoke3.reach(spoke2)
	spoke2.transfer(spoke3, 2<<20)

	// Each leg answers for its own loss.
	spoke2.lose(spoke3, spoke2.pe.Out, lab.IPv4, 200, 13)
	spoke2.lose(spoke3, spoke3.pe.In, lab.IPv6, 200, 29)
	awaitLoss(spoke2, hub, 13, 0)
	awaitLoss(hub, spoke3, 29, 0)
	spoke2.awaitTunnels(hub)
}

// enableRTConstraint turns RT constraint on at both ends of every session.
func (n *network) enableRTConstraint() {
	n.Helper()
	for _, p := range n.nodes {
		for _, neighbor := range p.neighbors {
			neighborPath := lab.NeighborPath(neighbor.Address)
			p.set(lab.Update(neighborPath+"/afi-safis/afi-safi[afi-safi-name=RT_CONSTRAINT]/config/enabled", true))
		}
	}
}

// connectOneWay waits until a pair is measured in which only from imports, and from's site reaches to's.
func connectOneWay(from, to *vrf) {
	from.net.Helper()
	const direction = "state/traffic-direction"
	from.await(to, want{operStatus: "UP", direction: "FORWARD", responding: true, forwardLost: rig.AtLeast(0)})
	to.await(from, want{operStatus: "UP", direction: "BACKWARD", responding: true, backwardLost: rig.AtLeast(0)})
	from.reach(to)
}

func TestTheWayBackOfAOneWayPairCarriesNoCustomersPacket(t *testing.T) {
	n := newNetwork(t)
	sender, receiver := n.red(lab.Relayed)
	receiver.Import = []string{"65000:99"} // it has no routes to the sender's site
	n.start()
	connectOneWay(sender, receiver)
	sender.awaitStack(receiver, receiver.vtLabel(sender), receiver.vpnLabel())
	receiver.awaitNoRoute(sender)
	sender.lose(receiver, sender.pe.Out, lab.IPv4, 100, 7)
	awaitLoss(sender, receiver, 7, 0)

	stream, frame := sender.capture(receiver)
	label, packet := sender.vtLabel(receiver), backward(frame.Inner)
	for _, stack := range [][]uint32{{label}, {label + 1, sender.vpnLabel()}} {
		sender.pe.drops("not-permitted", 20, func() { receiver.pe.sendLabeled(sender.pe, 20, packet, stack...) })
	}
	sender.awaitArrivals(stream, 0)
	receiver.awaitTotals(sender, totals{surplus: 40}) // since its datapath did not send them

	// The tunnel and its totals stay when the other VRF imports too.
	receiver.Import = []string{redTarget}
	receiver.pe.apply()
	connect(sender, receiver)
	receiver.lose(sender, sender.pe.In, lab.IPv6, 100, 3)
	awaitLoss(sender, receiver, 7, 3)
}

// This is the recipe of docs/routing.md: the hub's site sees all that spokes send each other.
func TestAHubWithAnInboundAndAnOutboundVRF(t *testing.T) {
	const fromHub, fromSpoke = "65000:10", "65000:11"
	n := newNetwork(t)
	pes := n.reflected(3)
	toSpokes, toHub := pes[0].addVRFOn("to-spokes", fromSpoke, 10), pes[0].addVRFOn("to-hub", fromHub, 11)
	toSpokes.Export, toHub.Import = nil, nil
	toHub.Static = map[netip.Prefix]string{}
	for _, family := range lab.Families {
		toHub.Static[netip.PrefixFrom(toHub.site.Addr(family), 0).Masked()] = toHub.site.Addr(family).String()
	}
	spokes := []*vrf{pes[1].addVRF("spoke", fromSpoke), pes[2].addVRF("spoke", fromSpoke)}
	for _, spoke := range spokes {
		spoke.Import = []string{fromHub}
	}
	n.must(toHub.site.RouteThrough(toSpokes.site))
	n.start()
	n.enableRTConstraint()
	for _, spoke := range spokes {
		connectOneWay(spoke, toHub)
		connectOneWay(toSpokes, spoke)
		spoke.awaitTunnels(toHub, toSpokes)
	}

	a, b := spokes[0], spokes[1]
	a.reach(b)
	b.reach(a)
	a.transfer(b, 1<<20)
	a.lose(b, a.pe.Out, lab.IPv4, 200, 13)
	a.lose(b, b.pe.In, lab.IPv6, 200, 29)
	awaitLoss(a, toHub, 13, 0)
	awaitLoss(toSpokes, b, 29, 0)
	awaitLoss(b, toHub, 0, 0)
	awaitLoss(toSpokes, a, 0, 0)
}

// This is the recipe of docs/routing.md: two customers reach a service, and not each other.
func TestSharedServices(t *testing.T) {
	const fromService, toService = "65000:20", "65000:21"
	n := newNetwork(t)
	pes := n.reflected(3)
	service := pes[0].addVRF("service", fromService)
	service.Import = []string{toService}
	red, blue := pes[1].addVRF("red", redTarget), pes[2].addVRF("blue", blueTarget)
	for _, customer := range []*vrf{red, blue} {
		customer.Import, customer.Export = append(customer.Import, fromService), append(customer.Export, toService)
	}
	n.start()
	n.enableRTConstraint()
	for _, customer := range []*vrf{red, blue} {
		connect(customer, service)
		customer.awaitTunnels(service)
		customer.transfer(service, 1<<20)
	}
	red.awaitNoRoute(blue)
	red.lose(service, service.pe.In, lab.IPv4, 100, 11)
	service.lose(blue, service.pe.Out, lab.IPv6, 100, 5)
	awaitLoss(red, service, 11, 0)
	awaitLoss(blue, service, 0, 5)
}

func TestTheSameRDOnEveryPE(t *testing.T) {
	n := newNetwork(t)
	var vrfs []*vrf
	for _, pe := range n.reflected(3) {
		v := pe.addVRF("red", redTarget)
		v.RD = "65000:7"
		vrfs = append(vrfs, v)
	}
	a, b, c := vrfs[0], vrfs[1], vrfs[2]
	n.start()
	connect(a, b)
	connect(a, c)
	connect(b, c)
	a.awaitTunnels(b, c)
	if a.vtLabel(b) == a.vtLabel(c) {
		t.Errorf("two remote VRFs were both given label %d", a.vtLabel(b))
	}
	a.awaitStack(b, b.vtLabel(a), b.vpnLabel())
	a.awaitStack(c, c.vtLabel(a), c.vpnLabel())

	b.lose(a, a.pe.In, lab.IPv4, 100, 17)
	c.lose(a, a.pe.In, lab.IPv6, 100, 5)
	awaitLoss(b, a, 17, 0)
	awaitLoss(c, a, 5, 0)
	awaitLoss(b, c, 0, 0)
}
