package pm

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestBothEndsSeeLossInItsDirection(t *testing.T) {
	measuring(t, func(t *testing.T, a, b *side) {
		a.traffic(1000, 7)
		b.traffic(500, 0)
		a.with(func() { a.delay = 20 * time.Millisecond })
		pass(time.Second)

		there := Loss{HasTotals: true, Sent: 1000, Lost: 7, HasRate: true, PPM: 7000, HasUnsettled: true}
		back := Loss{HasTotals: true, Sent: 500, HasRate: true, HasUnsettled: true}
		if s := a.now(); s.Forward != there || s.Backward != back || !s.Responding || s.LastControlCode != 1 {
			t.Errorf("sender: %+v", s)
		}
		if s := b.now(); s.Forward != back || s.Backward != there {
			t.Errorf("receiver: %+v", s)
		}
		if d := a.now().Delay; d.TwoWay != 21*time.Millisecond || d.Forward != 20*time.Millisecond ||
			d.Min != 2*time.Millisecond {
			t.Errorf("delay: %+v", d)
		}
	})
}

func TestNothingIsKnownBeforeAResponse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newLink(t)
		a.vt.RemoteLabel = 0
		a.configure()
		pass(time.Minute)
		if s := a.now(); s.Queries > 0 || s.Forward != (Loss{}) || s.Backward != (Loss{}) || s.Availability.Known {
			t.Errorf("with one label: %+v", s)
		}

		a.vt.RemoteLabel = 17
		a.configure()
		pass(10 * time.Millisecond)
		if s := a.now(); s.Queries != 1 || s.Responding || s.Forward != (Loss{HasUnsettled: true}) ||
			s.Backward != (Loss{}) {
			t.Errorf("before the peer has our label: %+v", s)
		}
		b.configure()
		pass(firstRetry)
		if s := a.now(); !s.Forward.HasTotals || s.Delay.Samples != 1 {
			t.Errorf("after the first retry: %+v", s)
		}
	})
}

func TestLossInABlackoutIsCounted(t *testing.T) {
	measuring(t, func(t *testing.T, a, b *side) {
		a.configure(func(c *Config) { c.Interval = minInterval })
		pass(time.Second)
		b.onResponse(func(*message) bool { return false })
		a.traffic(300, 300)
		pass(3 * time.Second)
		before := a.now()
		if before.Responding || before.Forward.HasRate || before.Delay.Samples != 0 || !before.Forward.HasTotals {
			t.Errorf("in the blackout: %+v", before)
		}
		pass(time.Minute)
		if n := a.now().Queries - before.Queries; n != 60 {
			t.Errorf("%d queries in a minute to a silent peer, want 60", n)
		}

		b.onResponse(nil)
		pass(2 * time.Second)
		if s := a.now(); !s.Responding || s.Forward.Lost != 300 || s.Unmeasurable != 0 {
			t.Errorf("afterwards: %+v", s)
		}
		a.with(func() {
			if want := []error{errSilent, nil}; !slices.Equal(a.troubles, want) {
				t.Errorf("told %v, want %v", a.troubles, want)
			}
		})
	})
}

func TestEveryResponseCode(t *testing.T) {
	for code := range controlCode(0x1f) {
		if code == success {
			continue
		}
		measuringWith(t, true, func(t *testing.T, a, b *side) {
			b.onResponse(func(m *message) bool { m.code, m.counters[3] = code, 0; return true })
			a.traffic(100, 1)
			pass(time.Second)
			fatal := code >= 0x10
			if s := a.now(); s.LastControlCode != uint8(code) || s.Forward.Sent != 0 || s.Responding == fatal {
				t.Errorf("code %#x: %+v", uint8(code), s)
			}
			a.with(func() {
				if told := len(a.troubles) == 1 && errors.Is(a.troubles[0], code); told != fatal {
					t.Errorf("code %#x: told %v", uint8(code), a.troubles)
				}
			})

			b.onResponse(nil)
			pass(time.Second)
			q := a.queries()
			if ended := q[len(q)-1].session != q[0].session; ended != fatal {
				t.Errorf("code %#x: session ended: %t", uint8(code), ended)
			}
			lost, unaccounted := uint64(1), uint64(0)
			if code == dataReset {
				lost, unaccounted = 0, 100
			}
			if s := a.now(); !s.Responding || s.Forward.Lost != lost || s.Forward.Unaccounted != unaccounted {
				t.Errorf("after code %#x: %+v", uint8(code), s)
			}
		})
	}
}

func TestAResponseThatIsNotOursIsNotUsed(t *testing.T) {
	for name, change := range map[string]func(*message){
		"another session":   func(m *message) { m.session++ },
		"another source":    func(m *message) { m.source.rd++ },
		"another recipient": func(m *message) { m.destination.rd++ },
		"octets":            func(m *message) { m.octets = true },
		"late":              func(m *message) { m.times[2] -= 2 << 32 },
		"repeated":          func(m *message) { m.times[2] -= 1 << 32 },
	} {
		measuring(t, func(t *testing.T, a, b *side) {
			b.onResponse(func(m *message) bool { change(m); return true })
			a.traffic(100, 1)
			pass(time.Second)
			if s := a.now(); s.Forward.Sent != 0 {
				t.Errorf("%s: %+v", name, s)
			}
		})
	}
}

func TestOrderStartsAfreshWhenOurClockIsSetBack(t *testing.T) {
	newest := uint64(second + 100<<32)
	if !isNewest(&newest, second, second+5) || newest != second {
		t.Errorf("a response after the step was refused; newest is %x", newest)
	}
}

func TestAForeignTimestampFormatGivesLossButNoDelay(t *testing.T) {
	measuring(t, func(t *testing.T, a, b *side) {
		before := a.now().Delay.Samples
		b.onResponse(func(m *message) bool { m.responderFormat = 2; return true })
		a.traffic(100, 1)
		pass(time.Second)
		if s := a.now(); s.Forward.Lost != 1 || s.Delay.Samples != before {
			t.Errorf("%+v", s)
		}
	})
}

func TestTheIntervalIsAgreed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newLink(t)
		b.onResponse(func(m *message) bool { m.interval = 300; return true })
		b.configure()
		a.configure(func(c *Config) { c.Interval = 100 * time.Millisecond })
		pass(time.Second)
		q := a.queries()
		if !q[0].hasInterval || q[0].interval != 0 || q[1].interval != 300 || q[2].hasInterval {
			t.Errorf("queries: %+v", q[:3])
		}
		if gap := ptpSince(q[2].times[0], q[3].times[0]); gap != int64(300*time.Millisecond) {
			t.Errorf("queries are %d ns apart", gap)
		}
	})
}

func TestThresholds(t *testing.T) {
	measuring(t, func(t *testing.T, a, b *side) {
		a.configure(func(c *Config) {
			c.LossThresholdPPM, c.DelayThreshold = new(uint32(1000)), new(5*time.Millisecond)
		})
		for _, c := range []struct {
			lost     uint64
			delay    time.Duration
			exceeded bool
		}{{1, 4, false}, {2, 5, true}, {0, 1, false}} {
			b.traffic(1000, c.lost)
			b.with(func() { b.delay = c.delay * time.Millisecond })
			pass(time.Second)
			if s := a.now(); s.LossExceeded != c.exceeded || s.DelayExceeded != c.exceeded {
				t.Errorf("%+v: %+v", c, s)
			}
		}
	})
}

func TestChannelTypesCanBeTurnedOff(t *testing.T) {
	for _, c := range []struct {
		ours, theirs []ChannelType
		loss, delay  bool
	}{
		{ours: []ChannelType{DLMDM}, loss: true, delay: true},
		{ours: []ChannelType{DLMDM, DM}, loss: true},
		{ours: []ChannelType{DLMDM}, theirs: []ChannelType{DLM}, delay: true},
		{theirs: []ChannelType{DLMDM}},
	} {
		synctest.Test(t, func(t *testing.T) {
			a, b := newLink(t)
			b.configure(func(config *Config) { config.Disabled = c.theirs })
			a.configure(func(config *Config) { config.Disabled, config.Class = c.ours, 5 })
			pass(2500 * time.Millisecond)
			a.traffic(10, 1)
			pass(time.Second)
			if s := a.now(); s.Forward.Lost == 1 != c.loss || s.Delay.TwoWay == 2*time.Millisecond != c.delay {
				t.Errorf("%+v: %+v", c, s)
			}
			if ds := a.queries()[0].session & 63; ds != 40 {
				t.Errorf("DS is %d, want 40", ds)
			}
		})
	}
}

func TestADeletedTunnelIsSilent(t *testing.T) {
	measuring(t, func(t *testing.T, a, b *side) {
		a.Delete(a.key)
		before := len(a.queries())
		pass(time.Minute)
		if _, known := a.State(a.key); known || len(a.queries()) != before || b.now().Responding {
			t.Errorf("known: %t; %d more queries; peer: %+v", known, len(a.queries())-before, b.now())
		}
	})
}
