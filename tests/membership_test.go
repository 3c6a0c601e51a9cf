package tests

import (
	"net/netip"
	"testing"

	"vtpe/internal/lab"
)

func TestHubAndSpoke(t *testing.T) {
	const fromHub, fromSpoke = "65000:10", "65000:11"
	n := newNetwork(t)
	pes := n.reflected(3)
	hub, spoke2, spoke3 := pes[0].addVRF("hub", fromHub), pes[1].addVRF("spoke", fromSpoke), pes[2].addVRF("spoke", fromSpoke)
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

func TestOneWayMembership(t *testing.T) {
	n := newNetwork(t)
	sender, receiver := n.red(lab.Relayed)
	receiver.Import = []string{"65000:99"} // it has no routes to the sender's site
	n.start()

	oneWay := want{operStatus: "ONE_WAY", "state/up": false, forwardLost: nil}
	atSender, atReceiver := sender.await(receiver, oneWay), receiver.await(sender, oneWay)
	n.must(want{localLabel: atReceiver[remoteLabel], remoteLabel: atReceiver[localLabel]}.Check(atSender))
	if (atSender[localLabel] == nil) == (atSender[remoteLabel] == nil) {
		t.Errorf("want one label of the two in %v", atSender)
	}
	sender.reach(receiver)
	sender.awaitStack(receiver, receiver.vpnLabel())
	receiver.awaitNoRoute(sender)

	receiver.Import = []string{redTarget}
	receiver.pe.apply()
	connect(sender, receiver)
	sender.awaitStack(receiver, receiver.vtLabel(sender), receiver.vpnLabel())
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
