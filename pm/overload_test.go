package pm

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"vtpe/fib"
)

func TestQueriesSlowDownWhileArrivalsCrowd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const tunnels = 5000
		a, _ := newLink(t)
		a.tamper = func(*message) bool { return false }
		for rd := range uint64(tunnels) {
			a.Set(fib.TunnelKey{RD: rd}, a.vt, &Config{LocalPE: west.pe, Enabled: true, Interval: time.Second})
		}
		pass(10 * time.Second)
		inTwoSeconds := func(crowded bool) int {
			a.Receive(fib.Arrival{Crowded: crowded})
			pass(time.Second)
			before := len(a.queries())
			pass(2 * time.Second)
			return len(a.queries()) - before
		}
		if slow, full := inTwoSeconds(true), inTwoSeconds(false); slow != 2000 || full != 2*tunnels {
			t.Errorf("%d queries while crowded and %d afterwards, want 2000 and %d", slow, full, 2*tunnels)
		}
	})
}

func TestAPeerThatWasNotAskedIsNotSilent(t *testing.T) {
	var q querier
	now, c := time.Now(), &Config{Enabled: true, Interval: time.Second}
	q.start(now, c)
	for i, want := range []error{nil, errSilent} {
		now = now.Add(time.Minute)
		q.tick(nil, now, c, ends{})
		if !errors.Is(q.trouble, want) {
			t.Errorf("after %d unanswered queries: %v, want %v", i, q.trouble, want)
		}
	}
}
