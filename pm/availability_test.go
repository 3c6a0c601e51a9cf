package pm

import (
	"testing"
	"testing/synctest"
	"time"

	"vtpe/fib"
)

func TestAvailability(t *testing.T) {
	// Each of these makes one second of a fault.
	var (
		blackout = func(a, b *side) {
			a.silence(true)
			b.silence(true)
		}
		busyBlackout = func(a, b *side) {
			blackout(a, b)
			a.traffic(100, 100)
		}
		oneWay = func(a, b *side) {
			a.silence(true)
			b.traffic(100, 0)
		}
		farDaemonAway = func(_, b *side) {
			b.silence(true)
			b.traffic(100, 0)
		}
		down   = func(a, _ *side) { a.setDown(true) }
		losing = func(lost uint64) func(a, b *side) { return func(_, b *side) { b.traffic(100, lost) } }
	)
	for _, c := range []struct {
		name                    string
		fault                   func(a, b *side)
		seconds                 int
		unavailable, unobserved int
	}{
		{"a short blackout", busyBlackout, 8, 0, 0},
		{"a long one", busyBlackout, 30, 30, 0},
		{"a long one while idle", blackout, 30, 30, 0},
		{"one direction", oneWay, 30, 30, 0},
		{"down briefly", down, 8, 0, 0},
		{"down", down, 600, 600, 0},
		{"half is lost", losing(50), 30, 0, 0},
		{"more than half", losing(51), 30, 30, 0},
		{"the far daemon is away, and traffic flows", farDaemonAway, 30, 0, 30},
	} {
		t.Run(c.name, func(t *testing.T) {
			marking(t, func(t *testing.T, a, b *side) {
				start := time.Now().Add(-2500 * time.Millisecond)
				for range c.seconds {
					c.fault(a, b)
					pass(time.Second)
				}
				if during := a.now().Availability; during.Available != (c.unavailable == 0) {
					t.Errorf("during the fault: %+v", during)
				}
				a.silence(false)
				b.silence(false)
				a.setDown(false)
				pass(20 * time.Second)

				got := a.now().Availability
				near := func(d time.Duration, seconds int) bool {
					return (d - time.Duration(seconds)*time.Second).Abs() <= 2*time.Second
				}
				unobserved := time.Since(start) - got.AvailableTime - got.UnavailableTime
				if !got.Available || !near(got.UnavailableTime, c.unavailable) ||
					c.unavailable == 0 && got.UnavailableTime != 0 ||
					!near(unobserved, c.unobserved) {
					t.Errorf("%+v, and %v not observed", got, unobserved)
				}

				a.restart()
				a.configure()
				if restarted := a.now().Availability; restarted != got {
					t.Errorf("%+v is %+v after a restart", got, restarted)
				}
			})
		})
	}
}

func TestGoodSecondsBetweenTwoOutagesAreUnavailableUnlessThereAreTen(t *testing.T) {
	for good, want := range map[time.Duration]time.Duration{9 * time.Second: 39 * time.Second,
		10 * time.Second: 30 * time.Second} {
		var a availabilityMeter
		now := time.Now()
		for i, d := range []time.Duration{0, 15 * time.Second, good, 15 * time.Second, time.Minute} {
			now = now.Add(d)
			a.judge(now, i%2 == 1)
		}
		if a.unavailableTime != want {
			t.Errorf("with %v between: %v unavailable, want %v", good, a.unavailableTime, want)
		}
	}
}

func TestAnIdleTunnelThatAnswersOnlySomeQueriesIsIntermittent(t *testing.T) {
	marking(t, func(t *testing.T, a, b *side) {
		b.silence(true)
		pass(5 * time.Second)
		b.silence(false)
		pass(2 * time.Second)
		if s := a.now(); s.Intermittent || !s.Responding {
			t.Errorf("after one outage: %+v", s)
		}

		responses := 0
		b.onResponse(func(*message) bool { responses++; return responses%5 != 0 })
		pass(time.Minute)
		if s := a.now(); !s.Intermittent || !s.Responding || s.Forward.Lost != 0 {
			t.Errorf("with a fifth unanswered: %+v", s)
		}
		b.onResponse(nil)
		pass(answerWindow * time.Second)
		if s := a.now(); s.Intermittent {
			t.Errorf("afterwards: %+v", s)
		}
	})
}

func TestResponsesThatPassEachOtherAreNotIntermittent(t *testing.T) {
	spread(t, true, minInterval, 30*time.Millisecond, func(t *testing.T, a, b *side) {
		pass(time.Second)
		stream(a, b, 2000, nil, func() {
			if s := a.now(); s.Intermittent {
				t.Fatalf("%+v", s)
			}
		})
	})
}

func TestAnOutageIsNotObservedWhileMeasurementIsOff(t *testing.T) {
	marking(t, func(t *testing.T, a, _ *side) {
		off := func(c *Config) { c.Enabled = false }
		a.configure(off)
		before := a.now().Availability
		a.vt.RemoteLabel, a.down = 0, true
		a.configure(off)
		pass(time.Minute)
		if got := a.now().Availability; got != before {
			t.Errorf("%+v has become %+v", before, got)
		}
	})
}

func TestATunnelWithNoRoomInTheDatapathIsNotObserved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, _ := newLink(t)
		a.noRoom = true
		a.configure()
		pass(time.Minute)
		if got := a.now().Availability; got.Known {
			t.Errorf("%+v", got)
		}
	})
}

func TestAnOutageThatNobodyReadsOutlastsTheDaemon(t *testing.T) {
	marking(t, func(t *testing.T, a, _ *side) {
		a.setDown(true)
		pass(10 * time.Minute)
		a.restart()
		a.setDown(true)
		if got := a.now().Availability; got.Available || got.UnavailableTime < 10*time.Minute-saveInterval {
			t.Errorf("after ten minutes down: %+v", got)
		}
	})
}

func TestWatchersHearThatADownTunnelIsUnavailable(t *testing.T) {
	marking(t, func(t *testing.T, a, _ *side) {
		a.setDown(true)
		down := time.Now()
		var told time.Time
		a.Monitor.mu.Lock()
		a.opts.Changed = func(fib.TunnelKey) { a.with(func() { told = time.Now() }) }
		a.Monitor.mu.Unlock()
		pass(time.Minute)
		a.with(func() {
			if told.Sub(down) < availabilityRun {
				t.Errorf("it went down at %v, and the last change was at %v", down, told)
			}
		})
	})
}

func TestAnOutageIsOneRunThroughItsStages(t *testing.T) {
	for name, stages := range map[string]func(a *side){
		"unanswered, then down": func(a *side) {
			pass(8 * time.Second)
			a.setDown(true)
			pass(8 * time.Second)
		},
		"down, then unanswered from a first query that is late": func(a *side) {
			a.setDown(true)
			pass(8 * time.Second)
			a.Close() // the test sends the queries
			a.done, a.closed = make(chan struct{}), false
			a.setDown(false)
			for range 8 {
				pass(time.Second)
				a.queryNext()
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			marking(t, func(t *testing.T, a, b *side) {
				b.silence(true)
				stages(a)
				if got := a.now().Availability; got.Available || got.UnavailableTime < 15*time.Second {
					t.Errorf("after 16 seconds: %+v", got)
				}
			})
		})
	}
}

func TestOldLossIsNotJudgedAgainAfterARestart(t *testing.T) {
	spread(t, true, 15*time.Second, 0, func(t *testing.T, a, _ *side) {
		a.traffic(1000, 900)
		pass(2 * time.Minute)
		before := a.now().Availability
		a.restart()
		a.configure(func(c *Config) { c.Interval = 15 * time.Second })
		pass(time.Minute)
		if got := a.now().Availability; got.UnavailableTime != before.UnavailableTime {
			t.Errorf("%+v has become %+v", before, got)
		}
	})
}
