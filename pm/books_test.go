package pm

import (
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// marking runs a test on two sides that have pairs of labels and have settled.
func marking(t *testing.T, test func(t *testing.T, a, b *side)) {
	spread(t, true, time.Second, 0, func(t *testing.T, a, b *side) {
		pass(2500 * time.Millisecond)
		test(t, a, b)
	})
}

func (l Loss) totals() totals {
	return totals{sent: l.Sent, lost: l.Lost, surplus: l.Surplus, unaccounted: l.Unaccounted}
}

// wantTotals lets all that a has sent settle, and checks it at both ends.
func wantTotals(t *testing.T, a, b *side, want totals) {
	t.Helper()
	pass(5 * time.Second)
	there, back := a.now().Forward, b.now().Backward
	if there.totals() != want || back.totals() != want || there.Unsettled+back.Unsettled != 0 {
		t.Errorf("want %+v, got\n%+v at the sender and\n%+v at the receiver", want, there, back)
	}
}

func (s *side) silence(silent bool) {
	s.with(func() { s.tamper = func(*message) bool { return !silent } })
}

// setDown takes the remote label away as a failure does, or gives it back.
func (s *side) setDown(down bool) {
	s.vt.RemoteLabel = s.peer.vt.LocalLabel
	if down {
		s.vt.RemoteLabel = 0
	}
	s.down = down
	s.configure()
}

func TestWhatIsSentInAnOutageIsUnsettledAndThenLost(t *testing.T) {
	marking(t, func(t *testing.T, a, b *side) {
		a.traffic(1000, 100)
		wantTotals(t, a, b, totals{sent: 1000, lost: 100})
		b.setDown(true)
		for i := range uint64(5) {
			a.traffic(25, 25)
			pass(time.Second)
			if s := a.now().Forward; s.Unsettled != 25*(i+1) || s.Lost != 100 {
				t.Fatalf("after %d s: %+v", i+1, s)
			}
		}
		a.setDown(true)
		if s := b.now(); s.Backward.HasUnsettled || s.Backward.Lost != 100 || !s.Marking {
			t.Errorf("the receiver claims to know what is being sent: %+v", s)
		}
		pass(time.Hour)
		a.setDown(false)
		b.setDown(false)
		wantTotals(t, a, b, totals{sent: 1125, lost: 225})
	})
}

func TestBothEndsSplitSurplusFromLossAlikeWhenResponsesAreLost(t *testing.T) {
	marking(t, func(t *testing.T, a, b *side) {
		// on the idle label, whose queries are about to go unanswered
		a.with(func() { a.out[bit(!a.second, 1)] += 100 })
		b.with(func() { b.in[bit(!a.second, 1)] += 95 })
		b.onResponse(func(*message) bool { return false })
		pass(2 * time.Second)
		b.with(func() { b.in[bit(!a.second, 1)] += 5 })
		pass(2 * time.Second)
		b.onResponse(nil)
		wantTotals(t, a, b, totals{sent: 100, lost: 5, surplus: 5})
	})
}

func TestTheRateShowsALossWhoseResponseWasLost(t *testing.T) {
	marking(t, func(t *testing.T, a, b *side) {
		a.with(func() { a.out[bit(!a.second, 1)] += 100 })
		b.with(func() { b.in[bit(!a.second, 1)] += 90 })
		b.onResponse(func(*message) bool { return false })
		pass(time.Second)
		b.onResponse(nil)
		pass(time.Second)
		if got := a.now().Forward; got.Lost != 10 || got.PPM != 100_000 {
			t.Errorf("after losing a tenth: %+v", got)
		}
	})
}

func TestARebootCostsOnlyWhatWasUnsettled(t *testing.T) {
	marking(t, func(t *testing.T, a, b *side) {
		a.traffic(1000, 7)
		b.traffic(500, 3)
		pass(5 * time.Second)
		a.traffic(40, 1)
		b.traffic(20, 1)
		b.reboot()
		a.configure()
		b.configure()
		a.traffic(100, 2)
		wantTotals(t, a, b, totals{sent: 1100, lost: 9, unaccounted: 40})
		b.traffic(100, 4)
		wantTotals(t, b, a, totals{sent: 600, lost: 7, unaccounted: 19})
	})
}

func TestARebootBeforeAnyAnswerInventsNoLoss(t *testing.T) {
	spread(t, true, time.Second, 0, func(t *testing.T, a, b *side) {
		a.traffic(40, 0)
		b.traffic(20, 0)
		b.reboot()
		a.configure()
		b.configure()
		wantTotals(t, a, b, totals{unaccounted: 40})
		wantTotals(t, b, a, totals{unaccounted: 20})
	})
}

func TestAnOldPeerCostsWhatWasUnsettledAtAChangeOfLabel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newLink(t)
		b.makeOld()
		setMarking(a, true)
		setMarking(b, true)
		a.configure()
		b.configure()
		a.traffic(1000, 7)
		pass(5 * time.Second)
		a.traffic(40, 0)
		b.relabel()
		b.configure()
		a.configure()
		a.traffic(100, 2)
		pass(5 * time.Second)
		want := totals{sent: 1100, lost: 9, unaccounted: 40}
		if got := a.now().Forward.totals(); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}

		// Once upgraded, it has no books, and its counters are those of its present label.
		b.restart()
		b.with(func() { b.old, b.record, b.pastIn = false, nil, [2]uint64{} })
		a.vt.Cumulative, b.vt.Cumulative = true, true
		a.traffic(100, 3)
		b.configure()
		a.configure()
		wantTotals(t, a, b, totals{sent: 1200, lost: 12, unaccounted: 40})
	})
}

func setMarking(s *side, on bool) { s.vt.LocalPair, s.peer.vt.RemotePair = on, on }

// truth is what became of one side's packets.
type truth struct {
	sent, dropped uint64
	shown         totals // at the sender, the last time with marking
}

func TestTheBooksBalanceThroughRandomFaults(t *testing.T) {
	for seed := range uint64(60) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			spread(t, true, time.Second, 3*time.Millisecond, func(t *testing.T, a, b *side) {
				weather(t, rand.New(rand.NewPCG(seed, 0)), seed%3 == 0, a, b)
			})
		})
	}
}

func weather(t *testing.T, random *rand.Rand, reboots bool, a, b *side) {
	sides, truths := []*side{a, b}, map[*side]*truth{a: {}, b: {}}
	for range 150 {
		s := sides[random.IntN(2)]
		switch random.IntN(12) {
		case 0:
			s.silence(random.IntN(3) == 0)
		case 1:
			s.setDown(random.IntN(3) == 0)
		case 2:
			s.restart()
			pass(time.Duration(random.IntN(2000)) * time.Millisecond)
			s.configure()
		case 3:
			setMarking(s, random.IntN(3) > 0 || reboots) // which would leave the error of direct measurement for good
			s.relabel()
			s.configure()
		case 4:
			s.configure() // which may bring it the peer's new label
		case 5:
			if reboots && s == b {
				b.reboot()
				b.configure()
				a.configure()
				truths[b].shown = totals{}
			}
		default:
			if sent, lost := random.Uint64N(100), random.Uint64N(3); s.has.RemoteLabel != 0 && lost <= sent {
				s.traffic(sent, lost)
				truths[s].sent += sent
				truths[s].dropped += lost
			}
		}
		pass(time.Duration(random.IntN(700)) * time.Millisecond)
		for s, truth := range truths {
			truth.checkGrowth(t, s.now())
		}
	}

	for _, s := range sides {
		s.silence(false)
		s.setDown(false)
	}
	pass(30 * time.Second)
	for s, truth := range truths {
		there, back := s.now().Forward, s.peer.now().Backward
		exact := there.Sent == truth.sent && there.Lost == truth.dropped && there.Unaccounted == 0
		bounded := there.Lost <= truth.dropped && there.Sent+there.Unaccounted <= truth.sent &&
			(s.boots > 0 || there.Sent+there.Unaccounted == truth.sent)
		if there.totals() != back.totals() || there.Unsettled+there.Surplus != 0 || !bounded || !exact && b.boots == 0 {
			t.Errorf("the truth is %+v, but the ends have\n%+v\n%+v", *truth, there, back)
		}
	}
}

func (truth *truth) checkGrowth(t *testing.T, s State) {
	t.Helper()
	now, was := s.Forward.totals(), truth.shown
	if !s.Marking || !s.Forward.HasTotals {
		return
	}
	if now.sent < was.sent || now.lost < was.lost || now.unaccounted < was.unaccounted || now.lost > truth.dropped {
		t.Fatalf("%+v has become %+v, with %d dropped", was, now, truth.dropped)
	}
	truth.shown = now
}

func TestTheLayoutOfAStatement(t *testing.T) {
	want := statement{
		origin: origin{0x11, 0x12, 0x13, true}, local: 0x14, past: [2]uint64{0x15, 0x16}, secondDrained: true,
		secondSent: 0x17,
		rate:       rate{true, 0x18},
		ledger: ledger{
			sender: 0x21, receiver: 0x22, sent: 0x23, lost: 0x24, surplus: 0x25, unaccounted: 0x26, balance: -2,
			peak: 0x28,
			open: true, last: [2]counts{{0x31, 0x32}, {0x33, 0x34}}, basis: [2]basis{fromSample, senderLost},
		},
	}
	wire := strings.Join(strings.Fields(`ff 99 76740001 0000000000000011 00000012 00000013 01
		00000014 0000000000000015 0000000000000016 0000000000000017 03 00000018
		0000000000000021 0000000000000022 0000000000000023 0000000000000024 0000000000000025 0000000000000026
		fffffffffffffffe 0000000000000028 01
		0000000000000031 0000000000000032 01 0000000000000033 0000000000000034 03`), "")
	b := (&message{kind: DLM, statement: want}).marshal(nil)
	if got := hex.EncodeToString(b[DLM.tlvsAt():]); got != wire {
		t.Errorf("got\n%s, want\n%s", got, wire)
	}
	if m, err := parse(b); err != nil || m.statement != want {
		t.Errorf("read back as %+v, %v", m.statement, err)
	}

	b[DLM.tlvsAt()+2]++
	if m, err := parse(b); err != nil || m.stated() != nil {
		t.Errorf("another experiment's TLV is read as %+v, %v", m.statement, err)
	}
}
