package tests

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"vtpe/internal/lab"
)

// Leaves of a tunnel.
const (
	operStatus   = "state/oper-status"
	localLabel   = "state/local-label"
	remoteLabel  = "state/remote-label"
	forwardSent  = "loss/state/forward-sent-pkts"
	forwardLost  = "loss/state/forward-lost-pkts"
	backwardSent = "loss/state/backward-sent-pkts"
	backwardLost = "loss/state/backward-lost-pkts"
	responding   = "pm/state/responding"
	queries      = "pm/state/queries-sent"
	responses    = "pm/state/responses-received"
)

// A want says what some leaves must be: a value, a span, or nil for absent.
type want map[string]any

// A span is a range of numbers, both ends included.
type span struct{ min, max int64 }

func atLeast[N int | uint64](n N) span { return span{int64(n), 1<<63 - 1} }

func (w want) check(leaves lab.Leaves) error {
	var errs []error
	for path, wanted := range w {
		if got := leaves[path]; !matches(got, wanted) {
			errs = append(errs, fmt.Errorf("%s is %v, want %+v", path, got, wanted))
		}
	}
	return errors.Join(errs...)
}

func matches(got, wanted any) bool {
	switch wanted := wanted.(type) {
	case int:
		return got == uint64(wanted)
	case span:
		n, ok := got.(int64)
		if u, unsigned := got.(uint64); unsigned {
			n, ok = int64(u), true
		}
		return ok && wanted.min <= n && n <= wanted.max
	}
	return reflect.DeepEqual(got, wanted)
}

// read returns the leaves under a container or list entry, by relative path.
func (p *node) read(path string) lab.Leaves {
	p.net.Helper()
	leaves, err := p.daemon.Read(p.net.ctx(), path)
	p.net.must(err)
	return leaves.Below(path)
}

// number returns an unsigned leaf under a path, which must be there.
func (p *node) number(path, leaf string) uint64 {
	p.net.Helper()
	n, ok := p.read(path).Uint(leaf)
	if !ok {
		p.net.Fatalf("%s has no number at %s/%s", p.Name, path, leaf)
	}
	return n
}

// await waits until the leaves under a path are as wanted, all at once.
func (p *node) await(path string, w want) (leaves lab.Leaves) {
	p.net.Helper()
	p.net.eventually(func() error {
		leaves = p.read(path)
		if err := w.check(leaves); err != nil {
			return fmt.Errorf("%s %s:\n%w\nin %v", p.Name, path, err, leaves)
		}
		return nil
	})
	return leaves
}

func (p *node) awaitSession(with *node, established bool) {
	p.net.Helper()
	p.await(lab.NeighborPath(with.Address)+"/state", want{"established": established})
}

func (p *node) labelsInUse() uint64 {
	p.net.Helper()
	return p.number("/transport/state", "labels-in-use")
}

// drops checks that send makes the node drop at least count packets for the reason.
func (p *node) drops(reason string, count int, send func()) {
	p.net.Helper()
	const path = "/transport/state/drops"
	before := p.number(path, reason)
	send()
	p.await(path, want{reason: atLeast(before + uint64(count))})
}

// watch follows a path on change for the rest of the test.
func (p *node) watch(path string) *lab.Mirror {
	p.net.Helper()
	mirror, err := p.daemon.Watch(p.net.Context(), path, 0)
	p.net.must(err)
	return mirror
}

// awaitDelete waits until a subscriber has been told that a path is gone.
func (n *network) awaitDelete(m *lab.Mirror, path string) {
	n.Helper()
	n.eventually(func() error {
		leaves, err := m.Leaves()
		n.must(err)
		told := slices.ContainsFunc(m.Deletes(), func(deleted string) bool { return lab.Within(path, deleted) })
		if left := leaves.Below(path); !told || len(left) > 0 {
			return fmt.Errorf("no delete of %s among %v; the subscriber has %v", path, m.Deletes(), left)
		}
		return nil
	})
}
