package server

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"

	"vtpe/server/internal/tree"
)

const (
	// refreshInterval is how often TARGET_DEFINED sends everything: well inside
	// the minute after which gnmic's Prometheus output forgets a series.
	refreshInterval = 10 * time.Second
	pollInterval    = time.Second // of ON_CHANGE on a Polled source
	// pollShare spaces polls out when a source is so large that they would take
	// more than this part of the time.
	pollShare = 4
	// minRest is the least pause between two rounds of changes, in which a burst
	// gathers.
	minRest = 10 * time.Millisecond
	// maxSweeps is how many scopes of many records are read one by one. Each
	// costs a look at all that was sent, so past this one full pass is cheaper.
	maxSweeps = 16
)

// timing is every stream mode, as the reasons to look at the data.
type timing struct {
	onChange bool   // when told of a change
	poll     ticker // at what changes untold
	changed  ticker // at everything, to send what has changed
	all      ticker // at everything, to send it all
}

func timingOf(sub *gpb.Subscription) (t timing, err error) {
	sample, err := interval("sample_interval", sub.GetSampleInterval())
	if err != nil {
		return t, err
	}
	if t.all.every, err = interval("heartbeat_interval", sub.GetHeartbeatInterval()); err != nil {
		return t, err
	}
	switch sub.GetMode() {
	case gpb.SubscriptionMode_ON_CHANGE:
		t.onChange, t.poll.every = true, pollInterval
		return t, nil
	case gpb.SubscriptionMode_SAMPLE:
		sample = cmp.Or(sample, minInterval)
	case gpb.SubscriptionMode_TARGET_DEFINED:
		// gnmic sends its -i like this unless it is also given a mode.
		t.onChange, sample = true, cmp.Or(sample, refreshInterval)
	default:
		return t, fmt.Errorf("unknown stream mode %d", sub.GetMode())
	}
	if sub.GetSuppressRedundant() {
		t.changed.every = sample
	} else {
		t.all.every = min(sample, cmp.Or(t.all.every, sample))
	}
	return t, nil
}

func interval(name string, ns uint64) (time.Duration, error) {
	d := time.Duration(min(ns, math.MaxInt64))
	if d != 0 && (d < minInterval || d > maxInterval) {
		return 0, fmt.Errorf("%s is %v; want %v to %v, in nanoseconds", name, d, minInterval, maxInterval)
	}
	return d, nil
}

// ticker is a recurring deadline that skips what it has missed.
type ticker struct {
	every time.Duration // 0 means never
	next  time.Time
}

func (t *ticker) due(now time.Time) bool {
	if t.every == 0 || now.Before(t.next) {
		return false
	}
	t.next = t.next.Add((now.Sub(t.next)/t.every + 1) * t.every)
	return true
}

// follow serves a STREAM.
func (s *subscriber) follow() error {
	var watched []string
	var tickers []*ticker
	for _, sub := range s.subscriptions {
		polled := false
		for _, src := range s.sources {
			if sub.onChange && sub.needs(src) {
				watched, polled = append(watched, src.Path), polled || src.Polled
			}
		}
		if !polled {
			sub.poll.every = 0
		}
		for _, t := range []*ticker{&sub.poll, &sub.changed, &sub.all} {
			if t.every > 0 {
				t.next, tickers = time.Now().Add(t.every), append(tickers, t)
			}
		}
	}
	slices.Sort(watched)
	w := s.changes.watch(slices.Compact(watched)) // before the first reading, so that nothing falls between
	defer s.changes.unwatch(w)
	ctx := s.refuseMore()
	if err := s.sendAll(); err != nil {
		return err
	}
	for {
		next := time.Now().Add(maxInterval)
		for _, t := range tickers {
			if t.next.Before(next) {
				next = t.next
			}
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(time.Until(next)):
		case <-w.ready:
		case <-s.config.Replaced():
		}
		if err := s.round(w); err != nil {
			return err
		}
		time.Sleep(minRest)
	}
}

// change is a scope to read again, and how many changes to it went unsent.
type change struct {
	scope
	duplicates uint32
}

// round sends whatever has changed or fallen due.
func (s *subscriber) round(w *watcher) error {
	var changes []change
	for id, m := range s.changes.take(w) {
		i := slices.IndexFunc(s.sources, func(src *source) bool { return src.Path == id.path })
		owner := s.sources[i].node.Owner
		c := change{scope: scope{node: owner, keys: m.keys[:min(len(m.keys), len(owner.PathKeys))]}}
		if c.single() {
			c.duplicates = m.count - 1
		}
		changes = append(changes, c)
	}
	if before := s.config; before != s.store.Snapshot() {
		if err := s.catchUp(); err != nil {
			return err
		}
		for _, m := range tree.Differences(before.Root, s.config.Root) {
			changes = append(changes, change{scope: scope{m.Node, m.Keys, true}})
		}
	}
	now := time.Now()
	for _, sub := range s.subscriptions {
		if err := s.update(sub, changes, now); err != nil {
			return err
		}
	}
	return nil
}

func (s *subscriber) update(sub *subscription, changes []change, now time.Time) error {
	all, changed, poll := sub.all.due(now), sub.changed.due(now), sub.poll.due(now)
	if all {
		return s.scan(sub, everything(), sendEverything, 0)
	}
	var todo []change
	sweeps := 0
	for _, c := range changes {
		if sub.onChange && sub.overlaps(c.scope) {
			if todo = append(todo, c); !c.single() {
				sweeps++
			}
		}
	}
	for _, src := range s.sources {
		if poll && src.Polled && sub.needs(src) {
			todo = append(todo, change{scope: scope{node: src.node.Owner}})
		}
	}
	if changed || sweeps > maxSweeps {
		todo = []change{{scope: everything()}}
	}
	for _, c := range todo {
		if err := s.scan(sub, c.scope, sendChanges, c.duplicates); err != nil {
			return err
		}
	}
	if took := time.Since(now); poll && pollShare*took > pollInterval {
		sub.poll.next = now.Add(min(pollShare*took, refreshInterval))
	}
	return nil
}
