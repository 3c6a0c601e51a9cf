package pm

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"vtpe/fib"
)

func TestAnAlarmIsRaisedOnceAndClearsAfterACalm(t *testing.T) {
	measuring(t, func(t *testing.T, a, _ *side) {
		var got []string
		a.Monitor.mu.Lock()
		a.opts.Alarm = func(_ fib.TunnelKey, al Alarm) {
			a.with(func() { got = append(got, fmt.Sprint(al.Measure, " ", al.Raised)) })
		}
		a.Monitor.mu.Unlock()
		expect := func(want ...string) {
			t.Helper()
			a.with(func() {
				if !slices.Equal(got, want) {
					t.Errorf("alarms %q, want %q", got, want)
				}
				got = nil
			})
		}
		a.configure(func(c *Config) {
			c.LossThresholdPPM, c.DelayThreshold = new(uint32(10_000)), new(5*time.Millisecond)
		})

		a.traffic(1000, 10)
		pass(3 * time.Second)
		expect()
		for range 20 {
			a.traffic(1000, 11)
			pass(3 * time.Second)
		}
		expect("loss true")
		pass(clearAfter)
		expect("loss false")

		a.with(func() { a.delay = 10 * time.Millisecond })
		pass(time.Second)
		expect("delay true")
		a.with(func() { a.delay, a.tamper = time.Millisecond, func(*message) bool { return false } })
		pass(time.Minute)
		expect() // silence is no recovery
		a.with(func() { a.tamper = nil })
		pass(clearAfter + 2*time.Second)
		expect("delay false")
	})
}
