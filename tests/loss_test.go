package tests

import (
	"testing"

	"vtpe/internal/lab"
)

func TestLossIsExactInItsOwnDirectionAndVRF(t *testing.T) {
	n := newNetwork(t)
	red1, red2 := n.red(lab.Relayed)
	blue1, blue2 := blue(red1, red2)
	n.start()
	connect(red1, red2)
	connect(blue1, blue2)

	var lost [4]uint64
	directions := [4]struct {
		from, to *vrf
		wire     *lab.Wire
	}{{red1, red2, red1.pe.Out}, {red2, red1, red1.pe.In}, {blue1, blue2, red1.pe.Out}, {blue2, blue1, red1.pe.In}}
	drop := 1
	for _, family := range lab.Families {
		for i, d := range directions {
			for _, other := range directions {
				other.from.deliver(other.to, family, 50, lab.Shape{})
			}
			d.from.lose(d.to, d.wire, family, 400, drop)
			lost[i] += uint64(drop)
			awaitLoss(red1, red2, lost[0], lost[1])
			awaitLoss(blue1, blue2, lost[2], lost[3])
			drop += 53
		}
	}
}

func TestLossIsExactAcrossABlackout(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	n.start()
	connect(a, b)

	a.pe.Out.Drop(lab.Everything)
	a.pe.In.Drop(lab.Everything)
	forward, back := a.stream(b.site.Addr(lab.IPv4), lab.Shape{}), b.stream(a.site.Addr(lab.IPv6), lab.Shape{})
	n.must(forward.Send(300), back.Send(70))
	n.awaitDropped(a.pe.Out, forward, 300)
	n.awaitDropped(a.pe.In, back, 70)
	a.await(b, want{responding: false, operStatus: "UP"})
	b.await(a, want{responding: false, operStatus: "UP"})

	a.pe.Out.Drop(nil)
	a.pe.In.Drop(nil)
	a.deliver(b, lab.IPv4, 100, lab.Shape{})
	awaitLoss(a, b, 300, 70)
	a.await(b, want{responding: true})
}

func TestLostMeasurementsAreNotCustomersLoss(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	n.start()
	connect(a, b)

	a.pe.Out.Drop(lab.Frame.IsMeasurement)
	a.deliver(b, lab.IPv4, 200, lab.Shape{})
	a.await(b, want{responding: false})
	a.pe.Out.Drop(nil)
	awaitLoss(a, b, 0, 0)
}

func TestLossThreshold(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	a.PM["loss-threshold-ppm"] = 100_000
	a.PM["interval-ms"] = 400 // several tries, so that no interval is empty
	n.start()
	connect(a, b)

	const ppm, exceeded = "loss/state/forward-ppm", "loss/state/threshold-exceeded"
	// Each try sends one burst with one packet in every so many dropped. A
	// query may split a burst, but most intervals hold whole ones.
	awaitInterval := func(every int, w want) {
		t.Helper()
		s := a.stream(b.site.Addr(lab.IPv4), lab.Shape{})
		seen := 0
		a.pe.Out.Drop(func(f lab.Frame) bool {
			if s.Carries(f) {
				seen++
			}
			return s.Carries(f) && every > 0 && seen%every == 0
		})
		n.eventually(func() error {
			n.must(s.Send(20))
			return w.Check(a.pe.read(a.tunnel(b)))
		})
	}
	awaitInterval(20, want{ppm: 50_000, "loss/state/backward-ppm": 0, exceeded: false})
	awaitInterval(4, want{ppm: 250_000, exceeded: true})
	awaitInterval(0, want{ppm: 0, exceeded: false})
}

func TestAResponderThatIsSwitchedOffSaysSo(t *testing.T) {
	const code, success, administrativeBlock = "pm/state/last-control-code", 0x01, 0x19
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	b.PM["enabled"] = false
	n.start()
	a.await(b, want{operStatus: "UP", code: administrativeBlock, forwardLost: nil, "delay/state/two-way-ns": nil})
	a.reach(b)

	b.PM["enabled"] = true
	b.pe.apply()
	connect(a, b)
	a.await(b, want{code: success})
	a.lose(b, a.pe.Out, lab.IPv4, 100, 9)
	awaitLoss(a, b, 9, 0)
}
