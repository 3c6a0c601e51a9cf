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
	// coalesceDelay is the least pause between two rounds of updates, so that a
	// burst of changes is sent as one.
	coalesceDelay = 10 * time.Millisecond
	// maxSweeps is how many scopes of many records are read one by one. Each
	// costs a look at all that was sent, so past this one full pass is cheaper.
	maxSweeps = 16
)

// timing says when a subscription reads its data. Every stream mode is a mix of these.
type timing struct {
	onChange bool   // read what is marked dirty
	poll     ticker // read the Polled sources
	changed  ticker // read everything, and send what has changed
	all      ticker // read everything, and send it all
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

// serveStream serves a STREAM.
func (s *subscriber) serveStream() error {
	var watched []string
	var tickers []*ticker
	for _, sub := range s.subscriptions {
		polled := false
		for _, src := range s.sources {
			if sub.onChange && sub.needs(src) {
				watched = append(watched, src.Path)
				polled = polled || src.Polled
			}
		}
		if !polled {
			sub.poll.every = 0
		}
		for _, t := range []*ticker{&sub.poll, &sub.changed, &sub.all} {
			if t.every > 0 {
				t.next = time.Now().Add(t.every)
				tickers = append(tickers, t)
			}
		}
	}
	slices.Sort(watched)
	w := s.changes.watch(slices.Compact(watched)) // before the first reading, so that no change is missed
	defer s.changes.unwatch(w)
	ctx := s.rejectFurtherRequests()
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
		if err := s.sendPending(w); err != nil {
			return err
		}
		time.Sleep(coalesceDelay)
	}
}

// change is a scope to read again, and how many changes to it went unsent.
type change struct {
	scope
	duplicates uint32
}

// sendPending sends whatever has changed or fallen due.
func (s *subscriber) sendPending(w *watcher) error {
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
		if err := s.refreshConfig(); err != nil {
			return err
		}
		for _, m := range tree.Diff(before.Root, s.config.Root) {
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
			todo = append(todo, c)
			if !c.single() {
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
