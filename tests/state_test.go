package tests

import (
	"fmt"
	"slices"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// Leaves of a tunnel.
const (
	operStatus   = "state/oper-status"
	reason       = "state/reason"
	localLabel   = "state/local-label"
	remoteLabel  = "state/remote-label"
	forwardSent  = "loss/state/forward-sent-pkts"
	forwardLost  = "loss/state/forward-lost-pkts"
	unsettled    = "loss/state/forward-unsettled-pkts"
	backwardSent = "loss/state/backward-sent-pkts"
	backwardLost = "loss/state/backward-lost-pkts"
	responding   = "pm/state/responding"
	queries      = "pm/state/queries-sent"
	responses    = "pm/state/responses-received"
)

type (
	want = rig.Want
	span = rig.Span
)

func (p *node) router() rig.Router { return rig.Router{Address: p.Address, Client: p.daemon.Client} }

// read returns the leaves under a container or list entry, by relative path.
func (p *node) read(path string) lab.Leaves {
	p.net.Helper()
	return p.router().Read(p.net, path)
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
func (p *node) await(path string, w want) lab.Leaves {
	p.net.Helper()
	return p.router().Await(p.net, path, w)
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
	p.await(path, want{reason: rig.AtLeast(before + uint64(count))})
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
