package tests

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

const (
	twoWay    = "delay/state/two-way-ns"
	twoWayMin = "delay/state/two-way-min-ns"
	twoWayMax = "delay/state/two-way-max-ns"
)

// slack is what the path may add to a lucky packet beyond the time that the
// wires delayed it. An unlucky one waits for the scheduler, so the tests look for
// a lucky one; no packet can be faster than the wires.
const slack = time.Millisecond

// quickest returns the least delay that the wire gave a measurement message.
func (n *network) quickest(wire *lab.Wire) time.Duration {
	n.Helper()
	frames := n.awaitFrames(wire, 50, lab.Frame.IsMeasurement)
	return slices.MinFunc(frames, func(a, b lab.Frame) int { return cmp.Compare(a.Delay, b.Delay) }).Delay
}

func TestAKnownDelayShowsAsThatDelay(t *testing.T) {
	const out, in = 30 * time.Millisecond, 10 * time.Millisecond
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	a.pe.Out.SetDelay(out)
	a.pe.In.SetDelay(in)
	a.pe.Out.Record()
	a.pe.In.Record()
	n.start()
	connect(a, b)

	delayOut, delayIn := n.quickest(a.pe.Out), n.quickest(a.pe.In)
	forward, back := span{int64(out), int64(delayOut + slack)}, span{int64(in), int64(delayIn + slack)}
	both := span{forward[0] + back[0], forward[1] + back[1]}
	// Both daemons read one clock, so one-way delays are true as well.
	a.await(b, want{"delay/state/forward-ns": forward})
	a.await(b, want{"delay/state/backward-ns": back})
	b.await(a, want{"delay/state/forward-ns": back})
	b.await(a, want{twoWayMin: both})
	got := a.await(b, want{twoWayMin: both})

	least, _ := got.Uint(twoWayMin)
	most, _ := got.Uint(twoWayMax)
	between := span{int64(least), int64(most)}
	n.must(want{
		twoWay:                        between,
		"delay/state/two-way-mean-ns": between,
		"delay/state/two-way-p99-ns":  between,
		"delay/state/jitter-ns":       span{1, int64(most - least)},
	}.Check(got))
	t.Logf("the wires delayed the quickest messages by %v; the least reported is %v",
		delayOut+delayIn, time.Duration(least))
}

func TestAStoppedResponderDoesNotInflateDelay(t *testing.T) {
	const stopped = 3 * time.Second
	n := newNetwork(t)
	a, b := n.red(lab.Veth)
	a.PM["interval-ms"] = 200
	n.start()
	connect(a, b)

	before := a.number(b, queries)
	n.must(b.pe.daemon.Pause())
	a.deliver(b, lab.IPv4, 100, lab.Shape{})
	a.await(b, want{queries: rig.AtLeast(before + uint64(stopped/(200*time.Millisecond)))})
	answered := a.number(b, responses)
	n.must(b.pe.daemon.Resume())

	// The queries that waited are answered now, some of them seconds late.
	got := a.await(b, want{responses: rig.AtLeast(answered + 5), responding: true})
	n.must(want{twoWayMax: span{1, int64(stopped / 20)}}.Check(got))
	awaitLoss(a, b, 0, 0)
	t.Logf("stopped for %v; the greatest delay is %v ns", stopped, got[twoWayMax])
}

func TestDelayThreshold(t *testing.T) {
	const threshold, exceeded = 20 * time.Millisecond, "delay/state/threshold-exceeded"
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	a.PM["delay-threshold-ns"] = threshold.Nanoseconds()
	n.start()

	below, above := span{1, int64(threshold)}, rig.AtLeast(int(threshold)+1)
	a.await(b, want{twoWay: below, exceeded: false})
	a.pe.In.SetDelay(threshold)
	a.await(b, want{twoWay: above, exceeded: true})
	a.pe.In.SetDelay(0)
	a.await(b, want{twoWay: below, exceeded: false})
}
