package pm

import (
	"math"
	"math/rand/v2"
	"testing"
)

type totals struct {
	sent, lost, surplus, unaccounted uint64
	ppm                              uint32
}

// enter adds samples of the first label that are like this one but for their counts.
func enter(l *ledger, like sample, samples ...counts) totals {
	var r rate
	for _, like.counts = range samples {
		r = l.add(like)
	}
	return totals{l.sent, l.totalLost(), l.surplus, l.unaccounted, r.ppm}
}

func TestLossArithmetic(t *testing.T) {
	const top32 = math.MaxUint32
	var (
		direct  = sample{mayHaveReset: true}
		idle    = sample{mayHaveReset: true, idle: true}
		narrow  = sample{mayHaveReset: true, narrow: true}
		marked  = sample{drained: true}
		foreign = sample{drained: true, mayHaveReset: true}
	)
	for _, c := range []struct {
		name    string
		like    sample
		samples []counts
		want    totals
	}{
		{"intervals add up from zero", direct, []counts{{100, 98}, {300, 297}}, totals{sent: 300, lost: 3, ppm: 5000}},
		{"everything lost", direct, []counts{{7, 0}}, totals{sent: 7, lost: 7, ppm: 1e6}},
		{"the least loss is 1 ppm", direct, []counts{{1e9, 1e9 - 1}}, totals{sent: 1e9, lost: 1, ppm: 1}},
		{"no overflow in the rate", direct, []counts{{1 << 60, 1 << 59}},
			totals{sent: 1 << 60, lost: 1 << 59, ppm: 5e5}},
		{"32 bits may have wrapped before the first sample", narrow, []counts{{500, 20}}, totals{unaccounted: 500}},
		{"32-bit wrap", narrow, []counts{{0, top32 - 1}, {6<<32 | 100, 97}}, totals{sent: 100, lost: 1, ppm: 1e4}},
		{"32-bit reset from above half", narrow, []counts{{0, 3e9}, {10, 4}}, totals{unaccounted: 10}},
		{"receiver reset", direct, []counts{{50, 50}, {60, 4}, {70, 13}},
			totals{sent: 60, lost: 1, unaccounted: 10, ppm: 1e5}},
		{"sender reset", direct, []counts{{50, 50}, {4, 60}, {14, 70}}, totals{sent: 60, unaccounted: 10}},
		{"a query passes a packet", direct, []counts{{100, 99}, {200, 200}}, totals{sent: 200}},
		{"a packet passes a query", direct, []counts{{100, 101}, {200, 200}}, totals{sent: 200}},
		{"traffic begins, and passes two queries", direct, []counts{{0, 30}, {0, 30}, {100, 100}, {100, 100}},
			totals{sent: 100}},
		{"a surplus at rest hides no later loss", idle, []counts{{18, 20}, {18, 20}, {28, 25}},
			totals{sent: 28, lost: 5, surplus: 2, ppm: 5e5}},
		{"duplicates, then loss", marked, []counts{{100, 105}, {200, 200}},
			totals{sent: 200, lost: 5, surplus: 5, ppm: 5e4}},
		{"a packet later than the drain", marked, []counts{{100, 99}, {200, 200}, {300, 297}},
			totals{sent: 300, lost: 4, surplus: 1, ppm: 3e4}},
		{"any number of duplicates", marked, []counts{{1e6, 2e6}}, totals{sent: 1e6, surplus: 1e6}},
		{"a receiver that had counted before", foreign, []counts{{10, 500}, {20, 508}},
			totals{sent: 10, lost: 2, unaccounted: 10, ppm: 2e5}},
	} {
		if got := enter(new(ledger), c.like, c.samples...); got != c.want {
			t.Errorf("%s: %+v, want %+v", c.name, got, c.want)
		}
	}
}

func TestMarkingClosesTheBalanceOfDirectMeasurement(t *testing.T) {
	var l ledger
	enter(&l, sample{}, counts{100, 90}) // seven are in flight
	if got := enter(&l, sample{drained: true}, counts{200, 197}); got.lost != 3 || got.surplus != 0 || l.direct {
		t.Errorf("%+v", got)
	}
}

func TestNarrowCountersAreNotComparedOnceTheyMayHaveWrapped(t *testing.T) {
	for seconds, want := range map[uint64]totals{21: {sent: 100, lost: 99, ppm: 99e4}, 23: {unaccounted: 100}} {
		var m lossMeter
		m.checkWrap(true, second)
		enter(&m.forward, sample{narrow: true}, counts{})
		m.checkWrap(true, second+seconds<<32)
		if got := enter(&m.forward, sample{narrow: true}, counts{100, 1}); got != want {
			t.Errorf("%d s apart: %+v, want %+v", seconds, got, want)
		}
	}
}

func TestDirectTotalsAreExactOnceTrafficStops(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		like := sample{narrow: seed%2 == 0, mayHaveReset: true}
		start := counts{random.Uint64() | 0xffff0000, random.Uint64() | 0xffff0000} // about to wrap
		l := ledger{last: [2]counts{start}, basis: [2]basis{fromSample}}
		var sent, dropped uint64
		sample := func(inFlight uint64) totals {
			return enter(&l, like, counts{start.sent + sent, start.received + sent - dropped - inFlight})
		}
		for range 50 {
			sent, dropped = sent+1000+random.Uint64N(9000), dropped+random.Uint64N(3)
			if random.IntN(4) > 0 { // else the query is lost
				sample(random.Uint64N(41) - 20)
			}
		}
		sent += 100
		if got := sample(0); got.sent != sent || got.lost != dropped || got.unaccounted != 0 {
			t.Fatalf("seed %d: %+v, want %d lost of %d", seed, got, dropped, sent)
		}
	}
}

func TestNoCountersCanCrashTheLedger(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	edge := func() uint64 { return random.Uint64N(4)<<62 + random.Uint64N(32) - 16 }
	either := func() bool { return random.IntN(2) == 0 }
	var l ledger
	for range 100000 {
		s := sample{counts{edge(), edge()}, either(), either(), either(), either(), either()}
		if r := l.add(s); r.ppm > 1e6 {
			t.Fatalf("after %+v: %+v", s, r)
		}
	}
}
