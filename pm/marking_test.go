package pm

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"vtpe/fib"
)

// spread runs a test on two sides with four paths of unequal delay between them.
func spread(t *testing.T, marking bool, interval, skew time.Duration, test func(t *testing.T, a, b *side)) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newLink(t)
		for _, s := range []*side{a, b} {
			s.skew, s.vt.LocalPair, s.vt.RemotePair = skew, marking, marking
		}
		for _, s := range []*side{a, b} {
			s.configure(func(c *Config) { c.Interval = interval })
		}
		test(t, a, b)
	})
}

// stream sends a packet each way every millisecond, and calls check after each.
func stream(a, b *side, packets int, lost func(i int) bool, check func()) {
	random := rand.New(rand.NewPCG(1, 2))
	for i := range packets {
		a.packet(random.Uint32(), lost != nil && lost(i))
		b.packet(random.Uint32(), false)
		pass(time.Millisecond)
		if check != nil {
			check()
		}
	}
}

func TestMarkingIsExactWhilePacketsReorder(t *testing.T) {
	for _, c := range []struct{ interval, skew time.Duration }{
		{time.Second, 7 * time.Millisecond},
		{minInterval, 7 * time.Millisecond},
		{minInterval, 60 * time.Millisecond}, // the slowest path is beyond the least drain time
	} {
		t.Run(fmt.Sprint(c.interval, c.skew), func(t *testing.T) {
			spread(t, true, c.interval, c.skew, func(t *testing.T, a, b *side) {
				stream(a, b, 4000, nil, func() {
					if s := a.now(); s.Forward.Lost+s.Backward.Lost > 0 || s.Forward.PPM+s.Backward.PPM > 0 {
						t.Fatalf("without loss: %+v", s)
					}
				})
				var reported uint64
				stream(a, b, 5000, func(i int) bool { return i < 1700 && i%100 == 0 }, func() {
					s := a.now()
					if s.Forward.Lost < reported || s.Forward.Lost > 17 {
						t.Fatalf("after %d lost: %+v", reported, s)
					}
					reported = s.Forward.Lost
				})
				there, back := a.now(), b.now()
				if there.Forward.Lost != 17 || back.Backward.Lost != 17 || there.Backward.Lost+back.Forward.Lost != 0 ||
					!there.Marking {
					t.Errorf("while traffic flows:\n%+v\n%+v", there, back)
				}
				if d := there.Delay; d.Slowest.String() != "198.51.100.3" || d.Max-d.Min < 2*c.skew {
					t.Errorf("delay: %+v", d)
				}
				pass(4 * time.Second)
				if s := a.now(); s.Forward.Sent != 9000 || s.Backward.Sent != 9000 {
					t.Errorf("counted from the first packet: %+v", s)
				}
			})
		})
	}
}

func TestPlainMeasurementOnTheSamePathsCriesWolf(t *testing.T) {
	spread(t, false, time.Second, 7*time.Millisecond, func(t *testing.T, a, b *side) {
		var worst uint32
		stream(a, b, 5000, nil, func() { worst = max(worst, a.now().Forward.PPM) })
		if worst == 0 {
			t.Error("the paths reorder nothing, so they prove nothing of marking")
		}
	})
}

func TestLostMessagesLeaveTheTotalsExact(t *testing.T) {
	for name, response := range map[string]bool{"queries": false, "responses": true} {
		t.Run(name, func(t *testing.T) {
			spread(t, true, time.Second, 7*time.Millisecond, func(t *testing.T, a, b *side) {
				stream(a, b, 1500, nil, nil)
				s := map[bool]*side{false: a, true: b}[response]
				s.with(func() { s.tamper = func(m *message) bool { return m.response != response } })
				stream(a, b, 2000, func(i int) bool { return i < 5 }, nil)
				if got := a.now(); got.Forward.HasRate {
					t.Errorf("a rate for an interval that was not measured: %+v", got)
				}
				s.with(func() { s.tamper = nil })
				stream(a, b, 3000, nil, nil)
				if there, back := a.now(), b.now(); there.Unmeasurable != 2 || there.Forward.Lost != 5 ||
					back.Backward.Lost != 5 {
					t.Errorf("\n%+v\n%+v", there, back)
				}
			})
		})
	}
}

func TestTheDrainTimeFollowsLateResponsesWithoutRunningAway(t *testing.T) {
	var (
		k    marker
		late message
		now  = time.Now()
	)
	for query, want := range []time.Duration{2 * minDrain, 4 * minDrain} {
		k.asked(now, uint32(100+query))
		for n := range uint32(15) {
			late.setNumber(n, true)
			if k.answered(now, &late) {
				t.Fatalf("the response to query %d was taken", n)
			}
		}
		if k.minDrain != want {
			t.Errorf("drain time %v, want %v", k.minDrain, want)
		}
	}
}

func TestOnlyADrainedQueryOnThePresentLabelTellsOfBackwardLoss(t *testing.T) {
	for _, c := range []struct {
		name    string
		label   uint32
		drained bool
		lost    uint64
	}{{"such a query", 16, true, 9}, {"from a peer that has stopped marking", 16, false, 0}, {"by an old label", 14,
		true, 0}} {
		spread(t, true, time.Second, 0, func(t *testing.T, a, _ *side) {
			q := message{kind: DLM, wide: true, session: 1, counters: [4]uint64{9}}
			q.setNumber(1, c.drained)
			a.Receive(fib.Arrival{Tunnel: a.key, Label: c.label, Message: q.marshal(nil)})
			if got := a.now().Backward.Lost; got != c.lost {
				t.Errorf("%s: %d lost, want %d", c.name, got, c.lost)
			}
		})
	}
}
