package bgproutes

import (
	"slices"
	"sync"

	"vtpe/fib/internal/rtnl"
)

// MarkNexthopsDirty says that an endpoint or an attachment has changed. It takes no lock.
func (t *Table) MarkNexthopsDirty() {
	t.nexthopsDirty.Store(true)
	signal(t.reviseDue)
}

// ReviseDue receives after MarkNexthopsDirty.
func (t *Table) ReviseDue() <-chan struct{} { return t.reviseDue }

// MarkLinksDirty says that these links may have been down: the kernel then removes their next hops,
// and the routes and groups that have no other.
func (t *Table) MarkLinksDirty(indexes ...int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, index := range indexes {
		t.dirtyLinks[index] = true
	}
}

// MarkDeleted notes the next hops that events say are gone. After lost events, that may be all.
func (t *Table) MarkDeleted(e rtnl.Events) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, id := range e.Nexthops {
		t.deleted[id] = true
	}
	if e.Overflow {
		for _, n := range t.singles {
			t.deleted[n.id] = true
		}
	}
}

// SetInternalLink gives the index of the link that remote routes point at.
func (t *Table) SetInternalLink(index int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.inside = index
}

// Revise brings the next hops to the state of the endpoints, attachments, links and tables. Only a
// new MTU, or a next hop that was lost, makes it look at routes.
func (t *Table) Revise() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.revise()
}

func (t *Table) revise() {
	rewrite := t.reviseNexthops()
	if len(rewrite) > 0 {
		for vrf, routes := range t.routes {
			for prefix, n := range routes.All() {
				if rewrite[n] {
					t.replace(t.tables[vrf], prefix, nil, n)
				}
			}
		}
	}
	t.finish()
}

// reviseNexthops returns those whose routes must be written again.
func (t *Table) reviseNexthops() map[*nexthop]bool {
	dirty := t.nexthopsDirty.Swap(false)
	if !dirty && len(t.dirtyLinks)+len(t.deleted) == 0 {
		return nil
	}
	t.findLost()
	t.Socket.Replacing = true
	rewrite := map[*nexthop]bool{}
	for _, n := range t.singles {
		mtu, gone := n.mtu, t.deleted[n.id]
		t.writeSingle(n, gone)
		if gone || n.mtu != mtu {
			rewrite[n] = true
		}
	}
	isLost := func(n *nexthop) bool { return t.deleted[n.id] }
	for _, n := range t.groups {
		mtu := n.mtu
		gone := isLost(n) || slices.ContainsFunc(n.primary, isLost) || slices.ContainsFunc(n.backup, isLost)
		t.writeGroup(n, gone)
		if gone || n.mtu != mtu {
			rewrite[n] = true
		}
	}
	t.Socket.Send()
	t.Socket.Replacing = false
	clear(t.dirtyLinks)
	clear(t.deleted)
	return rewrite
}

// findLost asks the kernel which next hops on dirty links it has deleted: it sends no event for those.
func (t *Table) findLost() {
	present := sync.OnceValue(func() []uint32 {
		ids, _ := rtnl.Nexthops() // what is not listed is written again
		return ids
	})
	for _, n := range t.singles {
		if t.dirtyLinks[n.written.link] {
			if _, there := slices.BinarySearch(present(), n.id); !there {
				t.deleted[n.id] = true
			}
		}
	}
}

// Restore writes again those of these routes that are ours, and returns how many were.
func (t *Table) Restore(lost []rtnl.RouteKey) (restored int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	vrfs := map[uint32]string{}
	for vrf, table := range t.tables {
		vrfs[table] = vrf
	}
	for _, key := range lost {
		vrf, ok := vrfs[key.Table]
		if !ok || !key.FromBGP() || t.routes[vrf] == nil {
			continue
		}
		prefix := keyOf(key.Prefix)
		if n := t.routes[vrf].Get(prefix); n != nil {
			t.replace(key.Table, prefix, nil, n)
			restored++
		}
	}
	t.finish()
	return restored
}
