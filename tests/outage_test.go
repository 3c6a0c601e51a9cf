package tests

import (
	"errors"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

const (
	retention       = "/vt/config/retention-seconds"
	available       = "availability/state/available"
	unavailableTime = "availability/state/unavailable-seconds"
)

// awaitTotals waits until both ends say just this of what has gone from v to far, but for the number sent.
func (v *vrf) awaitTotals(far *vrf, wanted totals) {
	v.net.Helper()
	v.net.eventually(func() error {
		there, back := v.totals(far, "forward"), far.totals(v, "backward")
		wanted.sent = there.sent
		if there != wanted || back != wanted {
			return fmt.Errorf("from %s, want %+v; the sender has %+v and the receiver %+v", v.site.Name, wanted, there,
				back)
		}
		return nil
	})
}

// isIP leaves out ARP, without which a PE would drop packets before any wire could count them.
func isIP(f lab.Frame) bool { return f.From.IsValid() }

// cutOff has the node's wires drop every IP packet, or mends them.
func (p *node) cutOff(cut bool) {
	for _, w := range []*lab.Wire{p.In, p.Out} {
		if cut {
			w.Drop(isIP)
		} else {
			w.Drop(nil)
		}
	}
}

// setUnderlay takes away the node's route to all other nodes, or gives it back.
func (p *node) setUnderlay(present bool) {
	p.net.Helper()
	verb := map[bool]string{false: "add", true: "delete"}[present]
	p.run("ip", "route", verb, "unreachable", "192.0.2.0/25")
}

func TestLossIsExactWhileACoreLinkLosesCarrier(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Veth)
	n.start()
	connect(a, b)
	label, core := a.vtLabel(b), n.lab.Core()
	there := b.flows(2, a.addresses()...)
	n.steady(there)
	for range 3 {
		_, err := core.Run("ip", "link", "set", a.pe.Name, "down")
		n.must(err)
		a.await(b, want{operStatus: "DOWN", reason: "NO_UNDERLAY_ROUTE", backwardLost: rig.AtLeast(0)})
		b.await(a, want{unsettled: rig.AtLeast(b.number(a, unsettled) + 500)})

		n.must(core.Up(a.pe.Name),
			core.Route(hostPrefix(a.pe.Address), netip.MustParseAddr("198.51.100.3"), netip.Addr{}))
		a.await(b, want{operStatus: "UP", reason: nil, localLabel: int(label)})
	}
	n.stopTraffic()
	n.eventually(func() error {
		missing, dropped := there.Sent()-there.Arrived(a.site), a.balanced().get("drops/no-route")
		return errors.Join(
			want{forwardLost: missing - dropped, unsettled: 0}.Check(b.pe.read(b.tunnel(a))),
			want{backwardLost: missing - dropped}.Check(a.pe.read(a.tunnel(b))))
	})
}

func TestAnOutageThatOutlastsBGPIsSettledWhenItEnds(t *testing.T) {
	n := newNetwork(t)
	pes := n.reflected(2)
	reflector, a, b := n.nodes[0], pes[0].addVRF("red", redTarget), pes[1].addVRF("red", redTarget)
	n.start()
	a.pe.set(lab.Update(gracefulRestart+"/enabled", false),
		lab.Update(lab.NeighborPath(reflector.Address)+"/timers/config/hold-time", 3))
	a.pe.await(lab.NeighborPath(reflector.Address), want{"timers/state/negotiated-hold-time": 3})
	connect(a, b)
	a.lose(b, a.pe.Out, lab.IPv4, 100, 11)
	awaitLoss(a, b, 11, 0)

	began := time.Now()
	there, back := a.stream(b.site.Addr(lab.IPv4), lab.Shape{}), b.stream(a.site.Addr(lab.IPv6), lab.Shape{})
	a.pe.cutOff(true)
	n.must(there.Send(300), back.Send(70))
	a.await(b, want{operStatus: "DOWN", reason: "SESSION_DOWN", forwardLost: 11, unsettled: 300, responding: false})
	b.await(a, want{operStatus: "DOWN", reason: "WITHDRAWN", backwardLost: 11, unsettled: 70})

	// What has no route meanwhile is the VRF's drop, and neither that nor a restart changes the tunnel's figures.
	b.awaitNoRoute(a)
	b.pe.kill()
	b.pe.restart()
	b.await(a, want{operStatus: "DOWN", reason: "WITHDRAWN", backwardLost: 11, unsettled: 70})
	a.await(b, want{available: false, unavailableTime: rig.AtLeast(10)})

	a.pe.cutOff(false)
	connect(a, b)
	a.awaitTotals(b, totals{lost: 311})
	b.awaitTotals(a, totals{lost: 70})
	outage := time.Since(began)
	a.await(b, want{available: true, unavailableTime: span{10, int64(outage/time.Second) + 1}})
}

func TestPacketsStillCountTowardsAPEThatHasLostItsUnderlayRoute(t *testing.T) {
	n := newNetwork(t)
	pes := n.reflected(2)
	a, b := pes[0].addVRF("red", redTarget), pes[1].addVRF("red", redTarget)
	n.start()
	connect(a, b)
	a.pe.run("ip", "route", "add", "unreachable", b.pe.Address.String())
	a.await(b, want{operStatus: "DOWN", reason: "NO_UNDERLAY_ROUTE"})
	b.await(a, want{operStatus: "UP", responding: false})
	b.lose(a, a.pe.In, lab.IPv4, 100, 9)
	b.await(a, want{unsettled: rig.AtLeast(100)})
	a.pe.run("ip", "route", "delete", "unreachable", b.pe.Address.String())
	b.awaitTotals(a, totals{lost: 9})
}

func TestDuplicatesAreASurplusAndHideNoLoss(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	n.start()
	connect(a, b)
	var wanted totals
	for _, duplicates := range []int{5, 20} {
		s := a.stream(b.site.Addr(lab.IPv4), lab.Shape{})
		left := duplicates
		a.pe.Out.Duplicate(func(f lab.Frame) bool {
			if !s.Carries(f) {
				return f.IsMeasurement()
			}
			left--
			return left >= 0
		})
		n.must(s.Send(100))
		b.awaitArrivals(s, 100+duplicates)
		wanted.surplus += uint64(duplicates)
		a.awaitTotals(b, wanted)

		a.pe.Out.Duplicate(nil)
		a.lose(b, a.pe.Out, lab.IPv4, 100, 5)
		wanted.lost += 5
		a.awaitTotals(b, wanted)
	}
}

func TestARebootLeavesUnaccountedJustWhatWasUnsettled(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	n.start()
	connect(a, b)
	a.lose(b, a.pe.Out, lab.IPv4, 100, 7)
	b.lose(a, a.pe.In, lab.IPv4, 100, 3)
	a.awaitTotals(b, totals{lost: 7})
	b.awaitTotals(a, totals{lost: 3})

	b.pe.stop()
	a.lose(b, a.pe.Out, lab.IPv4, 40, 1)
	b.deliver(a, lab.IPv6, 25, lab.Shape{})
	n.must(b.pe.Cleanup())
	b.pe.start()
	a.awaitTotals(b, totals{lost: 7, unaccounted: 40})
	b.awaitTotals(a, totals{lost: 3, unaccounted: 25})

	connect(a, b)
	a.lose(b, a.pe.Out, lab.IPv4, 100, 2)
	a.awaitTotals(b, totals{lost: 9, unaccounted: 40})
}

func TestNothingIsLeftOutAtAChangeOfLabel(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	n.start()
	connect(a, b)
	var lost uint64
	for _, marking := range []bool{false, true, false, true} {
		// The far end hears of it late, and this end restarts in between.
		n.must(b.pe.daemon.Pause())
		a.pe.set(lab.Update(a.path()+"/vt/pm/config/alternate-marking", marking))
		b.lose(a, a.pe.In, lab.IPv4, 50, 3)
		if marking {
			a.pe.kill()
			a.pe.start()
			b.lose(a, a.pe.In, lab.IPv6, 50, 3)
			lost += 3
		}
		lost += 3
		n.must(b.pe.daemon.Resume())
		b.await(a, want{method: map[bool]string{true: marked, false: direct}[marking]})
		b.awaitTotals(a, totals{lost: lost})
	}
	b.await(a, want{forwardSent: b.number(a, outPackets)})
}

func TestAVRFThatIsRemovedFromTheFileGoesAtTheFarEndToo(t *testing.T) {
	n := newNetwork(t)
	pes := n.reflected(2)
	red1, red2 := pes[0].addVRF("red", redTarget), pes[1].addVRF("red", redTarget)
	blue1, blue2 := blue(red1, red2)
	n.start()
	connect(red1, red2)
	connect(blue1, blue2)
	red1.lose(red2, red1.pe.Out, lab.IPv4, 100, 7)
	awaitLoss(red1, red2, 7, 0)

	// Blue goes, and red gets another RD.
	pe := red2.pe
	pe.kill()
	pe.vrfs, red2.RD = pe.vrfs[:1], "65000:77"
	pe.restart("--config", n.file("edited.json", pe.config()))
	blue1.awaitTunnels()
	red1.awaitTunnels(red2)
	connect(red1, red2)
	red1.awaitTotals(red2, totals{})
	red2.awaitTotals(red1, totals{})
}

func TestALostTunnelGivesWayWhenTheDatapathIsFull(t *testing.T) {
	n := newNetwork(t)
	pes := n.reflected(3)
	a, gone, next := pes[0].addVRF("red", redTarget), pes[1].addVRF("red", redTarget), pes[2].addVRF("red", redTarget)
	a.pe.start("--max-tunnels", "1")
	a.pe.apply()
	for _, p := range []*node{n.nodes[0], gone.pe} {
		p.start()
		p.apply()
	}
	connect(a, gone)
	gone.pe.set(lab.Update(lab.NeighborPath(n.nodes[0].Address)+"/config/enabled", false))
	a.await(gone, want{reason: "WITHDRAWN"})
	a.awaitNoRoute(gone)

	next.pe.start()
	next.pe.apply()
	connect(a, next)
	a.awaitTunnels(next)
}
