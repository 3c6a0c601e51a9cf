package fib

import (
	"maps"
	"slices"
	"sync"
)

// doubt says that these links may have been down: the kernel then removes their next hops, and
// the routes and groups that have no other.
func (t *nexthopTable) doubt(links []int) {
	for _, l := range links {
		t.doubted[l] = true
	}
}

func (t *nexthopTable) retable(tables map[string]uint32) {
	t.retabled = t.retabled || !maps.Equal(t.tables, tables)
	t.tables = tables
}

// doubtAll has every next hop and route written again.
func (t *nexthopTable) doubtAll() {
	for _, n := range t.singles {
		t.deleted[n.id] = true
	}
}

// findLost asks the kernel which next hops on doubted links it has dropped. It tells of none.
func (t *nexthopTable) findLost() {
	present := sync.OnceValue(func() []uint32 {
		ids, _ := consistently(ourNexthops) // what is not listed is written again
		return ids
	})
	for _, n := range t.singles {
		if t.doubted[n.written.link] {
			if _, there := slices.BinarySearch(present(), n.id); !there {
				t.deleted[n.id] = true
			}
		}
	}
}

// reviseNexthops returns those whose routes must be written again.
func (t *nexthopTable) reviseNexthops() map[*nexthop]bool {
	changes := t.tunnels.endpoints.changes.Load() + t.attachments.changes.Load()
	if changes == t.changes && len(t.doubted)+len(t.deleted) == 0 && !t.retabled {
		return nil
	}
	t.findLost()
	t.socket.replacing = true
	rewrite := map[*nexthop]bool{}
	for _, n := range t.singles {
		mtu, gone := n.mtu, t.deleted[n.id]
		if t.writeSingle(n, gone); gone || n.mtu != mtu {
			rewrite[n] = true
		}
	}
	isLost := func(n *nexthop) bool { return t.deleted[n.id] }
	for _, n := range t.groups {
		mtu, gone := n.mtu, isLost(n) || slices.ContainsFunc(n.primary, isLost) || slices.ContainsFunc(n.backup, isLost)
		if t.writeGroup(n, gone); gone || n.mtu != mtu {
			rewrite[n] = true
		}
	}
	t.socket.send()
	t.socket.replacing = false
	t.changes, t.retabled = changes, false
	clear(t.doubted)
	clear(t.deleted)
	return rewrite
}
