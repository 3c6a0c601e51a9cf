package bgproutes

import (
	"slices"

	"vtpe/fib/internal/rtnl"
)

// Inherit reserves the IDs of an earlier daemon's next hops. Its routes stay until ours replace them.
func (t *Table) Inherit() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	ids, err := rtnl.Nexthops()
	if err != nil {
		return err
	}
	t.inherited = ids
	for _, id := range ids {
		t.ids.Reserve(id)
	}
	t.steered++ // some of its routes may be
	return t.Datapath.HasSteeredRoutes.Set(true)
}

// Sweep follows Inherit, once. It writes the pending routes, and then deletes the inherited next hops,
// and so the routes that still use them.
func (t *Table) Sweep() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.steered--
	t.flush()
	for _, id := range slices.Backward(t.inherited) { // a group is younger than its members, mostly
		t.Socket.DeleteNexthop(id)
		t.ids.Release(id)
	}
	t.inherited = nil
	t.finish()
}

// SweepTable deletes BGP's routes from a routing table whose VRF has gone.
func (t *Table) SweepTable(table uint32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	err := rtnl.DumpRoutes(table, func(key rtnl.RouteKey, ours bool) bool {
		if ours && key.FromBGP() {
			t.Socket.DeleteRoute(key)
		}
		return true
	})
	t.finish()
	if err != nil {
		t.log.Error("cannot list the routes of a VRF that has gone", "table", table, "cause", err)
	}
}
