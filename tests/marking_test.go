package tests

import (
	"flag"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

var losslessFor = flag.Duration("lossless", 8*time.Second, "how long to watch lossless traffic across unequal paths")

const (
	method       = "loss/state/method"
	unmeasurable = "loss/state/unmeasurable-intervals"

	marked, direct = "ALTERNATE_MARKING", "DIRECT"
)

// An audit follows what one end of a tunnel says of one direction, interval by interval.
type audit struct {
	v, far    *vrf
	direction string // forward or backward

	sent, lost uint64 // the last totals
	intervals  int    // that had traffic
	lossy      int    // of those, with a rate above zero
	worstPPM   uint64
	mostLost   uint64
	stepsBack  int
}

func (a *audit) String() string {
	return fmt.Sprintf("%s %s: %d packets in %d intervals, %d with loss, at worst %d ppm; "+
		"the total reached %d, and went down %d times",
		a.v.pe.Name, a.direction, a.sent, a.intervals, a.lossy, a.worstPPM, a.mostLost, a.stepsBack)
}

func (a *audit) sample() {
	a.v.net.Helper()
	state := a.v.pe.read(a.v.tunnel(a.far) + "/loss/state")
	sent, ok := state.Uint(a.direction + "-sent-pkts")
	if !ok {
		return
	}
	lost, _ := state.Uint(a.direction + "-lost-pkts")
	ppm, _ := state.Uint(a.direction + "-ppm")
	if sent > a.sent {
		a.intervals++
		if ppm > 0 {
			a.lossy++
		}
	}
	if lost < a.lost {
		a.stepsBack++
	}
	a.sent, a.lost, a.worstPPM, a.mostLost = sent, lost, max(a.worstPPM, ppm), max(a.mostLost, lost)
}

// startTraffic spreads a VPN, and sends steady traffic from a to b until the
// test ends. It returns the sender's and the receiver's account of it.
func (n *network) startTraffic(marking bool) (v *spreadVPN, flows lab.Flows, audits []*audit) {
	n.Helper()
	v = n.newSpreadVPN()
	for _, end := range []*vrf{v.a, v.b} {
		end.PM = lab.Object{"interval-ms": 500, "alternate-marking": marking}
	}
	n.start()
	connect(v.a, v.b)
	v.announce("COMMUNITY")
	v.a.await(v.b, want{method: map[bool]string{true: marked, false: direct}[marking]})
	flows = v.a.flows(256, v.b.addresses()...)
	n.steady(flows)
	return v, flows, []*audit{{v: v.a, far: v.b, direction: "forward"}, {v: v.b, far: v.a, direction: "backward"}}
}

// follow keeps the audits up until check passes.
func (n *network) follow(audits []*audit, check func() error) {
	n.Helper()
	n.eventually(func() error {
		for _, a := range audits {
			a.sample()
		}
		return check()
	})
}

// followIntervals keeps the audits up until each has seen so many more intervals with traffic.
func (n *network) followIntervals(audits []*audit, count int) {
	n.Helper()
	var from []int
	for _, a := range audits {
		from = append(from, a.intervals)
	}
	n.follow(audits, func() error {
		for i, a := range audits {
			if a.intervals < from[i]+count {
				return fmt.Errorf("too few intervals: %v", a)
			}
		}
		return nil
	})
}

func (n *network) followLossless(audits []*audit) {
	n.Helper()
	const least = 10
	for end := time.Now().Add(*losslessFor); time.Now().Before(end) || audits[0].intervals < least; {
		n.followIntervals(audits, 1)
	}
	for _, a := range audits {
		n.Log(a)
	}
}

func (n *network) checkExact(audits []*audit, lost uint64) {
	n.Helper()
	for _, a := range audits {
		if a.lost != lost || a.mostLost != lost || a.stepsBack > 0 || (a.worstPPM > 0) != (lost > 0) {
			n.Fatalf("%d packets were lost, but %v", lost, a)
		}
	}
}

// dropSome has the fabric drop one in every so many of a's customer's packets, count in all.
func (v *spreadVPN) dropSome(count, every int64) {
	var seen atomic.Int64
	for _, w := range v.fabric.Wires[0] {
		w.Drop(func(f lab.Frame) bool {
			if !f.IsCustomer() {
				return false
			}
			n := seen.Add(1)
			return n%every == 0 && n/every <= count
		})
	}
}

// checkDropsAreReported drops packets over a few intervals, while traffic goes on.
func (v *spreadVPN) checkDropsAreReported(audits []*audit, count int64) {
	v.Helper()
	v.dropSome(count, 4000/count)
	v.follow(audits, func() error {
		if min(audits[0].lost, audits[1].lost) < uint64(count) {
			return fmt.Errorf("of %d drops: %v", count, audits)
		}
		return nil
	})
	v.followIntervals(audits, 3)
	v.checkExact(audits, uint64(count))
}

func TestMarkingKeepsLossExactAcrossUnequalPaths(t *testing.T) {
	n := newNetwork(t)
	v, _, audits := n.startTraffic(true)
	before := v.a.number(v.b, unmeasurable)
	n.followLossless(audits)
	n.checkExact(audits, 0)
	v.checkDropsAreReported(audits, 137)
	t.Logf("%d intervals were unmeasurable; after 137 drops, %v", v.a.number(v.b, unmeasurable)-before, audits[0])
}

func TestWithoutMarkingTheSamePathsShowFalseLoss(t *testing.T) {
	n := newNetwork(t)
	v, flows, audits := n.startTraffic(false)
	n.followLossless(audits)
	n.follow(audits, func() error {
		if a := audits[0]; a.lossy == 0 || a.stepsBack == 0 {
			return fmt.Errorf("the paths reorder nothing, so they prove nothing of marking: %v", a)
		}
		return nil
	})
	// None of it was real.
	n.stopTraffic()
	n.awaitArrivals(v.b.site, flows, flows.Sent())
	awaitLoss(v.a, v.b, 0, 0)
}

func TestDisruptionsInventNoLoss(t *testing.T) {
	n := newNetwork(t)
	v, _, audits := n.startTraffic(true)
	a, b := v.a, v.b
	drop := func(choose func(lab.Frame) bool) {
		for _, w := range v.fabric.Wires[0] {
			w.Drop(choose)
		}
	}
	// disrupt checks that the cause makes an interval unmeasurable, and that no loss follows the repair.
	disrupt := func(name string, cause, repair func()) {
		t.Helper()
		n.followIntervals(audits, 2)
		before := a.number(b, unmeasurable)
		cause()
		n.follow(audits[:1], func() error {
			return want{unmeasurable: rig.AtLeast(before + 1)}.Check(a.pe.read(a.tunnel(b)))
		})
		repair()
		n.followIntervals(audits, 3)
		t.Logf("after %s, %v", name, audits)
		n.checkExact(audits, 0)
	}

	disrupt("lost queries", func() { drop(lab.Frame.IsMeasurement) }, func() { drop(nil) })

	// The first PE hears nothing of the crash until the second is back.
	disrupt("a restart of the peer", func() {
		for _, w := range v.fabric.Wires[1] {
			w.Drop(isUnderlay)
		}
		b.pe.kill()
	}, func() {
		b.pe.start()
		for _, w := range v.fabric.Wires[1] {
			w.Drop(nil)
		}
		connect(a, b)
		v.awaitSpreading()
	})
	v.checkDropsAreReported(audits, 23)
}

func TestAPeerWithoutMarkingIsMeasuredDirectly(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	b.PM["alternate-marking"] = false
	n.start()
	connect(a, b)
	check := func(how string, labels int, ab, ba uint64) {
		t.Helper()
		a.await(b, want{method: how})
		b.await(a, want{method: how})
		awaitLoss(a, b, ab-21, ba-8)
		a.lose(b, a.pe.Out, lab.IPv4, 200, 21)
		b.lose(a, a.pe.In, lab.IPv6, 200, 8)
		awaitLoss(a, b, ab, ba)

		a.pe.Out.Record()
		b.pe.await(b.tunnel(a), want{responses: rig.AtLeast(b.number(a, responses) + 10)})
		n.eventually(func() error {
			a.deliver(b, lab.IPv4, 1, lab.Shape{})
			used := map[uint32]bool{}
			for _, f := range a.pe.Out.Recorded(func(f lab.Frame) bool { return f.Labels != nil }) {
				used[f.Labels[0].Value] = true
			}
			return differ("the number of VT labels on the wire", labels, len(used))
		})
	}
	check(direct, 1, 21, 8)

	b.PM["alternate-marking"] = true
	b.pe.apply()
	check(marked, 2, 42, 16)
}

func TestNoPacketIsLostToAnEditOfMarkingOrVT(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Veth)
	n.start()
	connect(a, b)
	there, back := a.flows(2, b.addresses()...), b.flows(2, a.addresses()...)
	n.steady(there)
	n.steady(back)
	// edit keeps the far end on the old labels for some packets.
	edit := func(leaf string, value bool) {
		t.Helper()
		n.must(b.pe.daemon.Pause())
		a.pe.set(lab.Update(a.path()+leaf, value))
		b.deliver(a, lab.IPv4, 50, lab.Shape{})
		n.must(b.pe.daemon.Resume())
	}
	for _, how := range []string{direct, marked} {
		edit("/vt/pm/config/alternate-marking", how == marked)
		a.await(b, want{method: how})
		b.await(a, want{method: how})
	}
	edit("/vt/config/enabled", false)
	b.awaitTunnels()
	edit("/vt/config/enabled", true)
	connect(a, b)
	n.stopTraffic()
	n.awaitArrivals(b.site, there, there.Sent())
	n.awaitArrivals(a.site, back, back.Sent())
	awaitLoss(a, b, 0, 0)
}
