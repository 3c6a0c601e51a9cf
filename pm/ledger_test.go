package pm

import (
	"math"
	"math/rand/v2"
	"testing"
)

type totals struct {
	Sent, Lost uint64
	PPM        uint32
}

func (l Loss) totals() totals { return totals{l.Sent, l.Lost, l.PPM} }

func TestLossArithmetic(t *testing.T) {
	const top32, top64 = math.MaxUint32, math.MaxUint64
	for _, c := range []struct {
		name         string
		narrow       bool
		secondsApart uint64
		samples      []counts
		want         totals
		unmeasurable uint64
	}{
		{name: "the first sample is the baseline", samples: []counts{{500, 20}}},
		{name: "intervals add up", samples: []counts{{0, 0}, {100, 98}, {300, 297}}, want: totals{300, 3, 5000}},
		{name: "everything lost", samples: []counts{{0, 0}, {7, 0}}, want: totals{7, 7, 1e6}},
		{name: "the least loss is 1 ppm", samples: []counts{{0, 0}, {1e9, 1e9 - 1}}, want: totals{1e9, 1, 1}},
		{name: "no overflow in the rate", samples: []counts{{0, 0}, {1 << 60, 1 << 59}}, want: totals{1 << 60, 1 << 59, 5e5}},
		{name: "64-bit wrap", samples: []counts{{top64 - 9, top64 - 1}, {90, 97}}, want: totals{100, 1, 1e4}},
		{name: "32-bit wrap", narrow: true, samples: []counts{{5<<32 | top32 - 9, top32 - 1}, {6<<32 | 90, 97}}, want: totals{100, 1, 1e4}},
		{name: "32 bits, too far apart", narrow: true, secondsApart: 23, samples: []counts{{0, 0}, {100, 1}}, unmeasurable: 1},
		{name: "64 bits, far apart", secondsApart: 9999, samples: []counts{{0, 0}, {100, 1}}, want: totals{100, 99, 99e4}},
		{name: "receiver reset", samples: []counts{{50, 50}, {60, 4}, {70, 13}}, want: totals{10, 1, 1e5}, unmeasurable: 1},
		{name: "sender reset", samples: []counts{{50, 50}, {4, 60}, {14, 70}}, want: totals{10, 0, 0}, unmeasurable: 1},
		{name: "32-bit reset from above half", narrow: true, samples: []counts{{0, 3e9}, {10, 4}}, unmeasurable: 1},
		{name: "a query passes a packet", samples: []counts{{0, 0}, {100, 99}, {200, 200}}, want: totals{200, 0, 0}},
		{name: "a packet passes a query", samples: []counts{{0, 0}, {100, 101}, {200, 200}}, want: totals{200, 0, 0}},
		{name: "in flight at the baseline", samples: []counts{{10, 8}, {20, 20}, {20, 20}, {30, 25}}, want: totals{20, 5, 5e5}},
	} {
		t.Run(c.name, func(t *testing.T) {
			var forward, backward lossMeter
			for i, s := range c.samples {
				at := second + uint64(i)*c.secondsApart<<32
				forward.add(lossSample{forward: s, wide: !c.narrow, at: at})
				backward.add(lossSample{backward: s, wide: !c.narrow, at: at})
			}
			if got := forward.forward.totals(); got != c.want || forward.unmeasurable != c.unmeasurable || forward.backward.totals() != (totals{}) {
				t.Errorf("forward: %+v with %d unmeasurable, want %+v with %d", got, forward.unmeasurable, c.want, c.unmeasurable)
			}
			if got := backward.backward.totals(); got != c.want || backward.unmeasurable != c.unmeasurable || backward.forward.totals() != (totals{}) {
				t.Errorf("backward: %+v with %d unmeasurable, want %+v with %d", got, backward.unmeasurable, c.want, c.unmeasurable)
			}
		})
	}
}

func TestTotalsAreExactOnceTrafficStops(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		wide := seed%2 == 0
		start := counts{random.Uint64() | 0xffff0000, random.Uint64() | 0xffff0000} // about to wrap
		var (
			m             lossMeter
			sent, dropped uint64
		)
		sample := func(inFlight uint64) {
			m.add(lossSample{forward: counts{start.sent + sent, start.received + sent - dropped - inFlight}, wide: wide})
		}
		sample(0)
		for range 50 {
			sent, dropped = sent+1000+random.Uint64N(9000), dropped+random.Uint64N(3)
			if random.IntN(4) > 0 { // else the query is lost
				sample(random.Uint64N(41) - 20)
			}
		}
		sent += 100
		sample(0)
		if got := m.forward.totals(); got.Sent != sent || got.Lost != dropped || m.unmeasurable != 0 {
			t.Fatalf("seed %d: %+v and %d unmeasurable, want %d lost of %d", seed, got, m.unmeasurable, dropped, sent)
		}
	}
}

func TestNoCountersCanCrashTheMeter(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	edge := func() uint64 { return random.Uint64N(4)<<62 + random.Uint64N(32) - 16 }
	var plain, marked lossMeter
	for range 100000 {
		c := counts{edge(), edge()}
		plain.add(lossSample{backward: c, wide: true})
		marked.backward.addMarked(false, c)
		if max(plain.backward.PPM, marked.backward.PPM) > 1e6 {
			t.Fatalf("after %v: %+v and %+v", c, plain.backward, marked.backward)
		}
	}
}

func TestTrafficThatPassesAMessageAfterAnIdleIntervalIsNotLost(t *testing.T) {
	var l ledger
	for _, interval := range []counts{{sent: 0, received: 30}, {sent: 100, received: 70}, {}} {
		if l.add(interval); l.Lost != 0 || l.PPM != 0 {
			t.Errorf("after %+v, %d packets are lost, at %d ppm", interval, l.Lost, l.PPM)
		}
	}
}
