package fib

import (
	"cmp"
	"log/slog"
	"net/netip"
	"slices"
	"sync"

	"vtpe/internal/dense"
)

// Via is one way for a route to go. It has a PE, a Hop, a VRF or a Border.
type Via struct {
	// To a VRF on another PE, under that PE's VPN label.
	PE     netip.Addr
	RD     uint64
	Label  uint32
	Offers Encapsulation // zero if the route names none
	Spread netip.Prefix  // its tunnel address prefix, if it has one

	Hop    Hop    // to a customer's router, on a port of any VRF
	VRF    string // into another local VRF, to be looked up again
	Border string // over the VRF's attachment on this border link

	// KeepLabel steers traffic to an exit. A VT label does not stand in for this Label, and the
	// route wins over the Hop that a packet's own label names.
	KeepLabel bool

	Backup bool // only while no other is usable
}

// SetRoute has a VRF share a prefix's traffic among some ways. It does not wait for the kernel.
func (f *FIB) SetRoute(vrf string, prefix netip.Prefix, vias []Via) {
	t := f.routes
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.last == nil || !slices.Equal(vias, *t.last) {
		t.last = new(slices.Clone(vias))
	}
	if t.pending[vrf] == nil {
		t.pending[vrf] = &routeChanges{}
	}
	t.pending[vrf].Swap(keyOf(prefix), t.last)
	signal(t.wake)
}

// DeleteRoute undoes SetRoute.
func (f *FIB) DeleteRoute(vrf string, prefix netip.Prefix) {
	f.SetRoute(vrf, prefix, nil)
}

// routeChanges has the last word on each prefix, in the order that they first came. Neighbors in
// that order tend to be neighbors in the kernel's trie, which then misses the cache less.
type routeChanges = dense.Map[prefixKey, *[]Via]

// vrfRoutes is what the kernel has of one VRF.
type vrfRoutes = dense.Map[prefixKey, *nexthop]

// routeTable owns the routes that BGP gives. It keeps those of a VRF whether or not it has a
// table at the moment, so that they are back when an undone configuration gives it one again.
type routeTable struct {
	log  *slog.Logger
	wake chan struct{}

	mu      sync.Mutex
	pending map[string]*routeChanges
	last    *[]Via // routes come in runs with the same ways, and share them

	// Guarded by FIB.mu.
	nexthopTable
	routes map[string]*vrfRoutes
}

func newRouteTable(tunnels *tunnelTable, attachments *attachmentTable, links *linkTable, log *slog.Logger) (*routeTable, error) {
	socket, err := openBatch()
	if err != nil {
		return nil, err
	}
	return &routeTable{
		log:          log,
		wake:         make(chan struct{}, 1),
		pending:      map[string]*routeChanges{},
		nexthopTable: newNexthopTable(socket, tunnels, attachments, links),
		routes:       map[string]*vrfRoutes{},
	}, nil
}

// flush writes the pending changes.
func (t *routeTable) flush() {
	t.mu.Lock()
	pending := t.pending
	t.pending = map[string]*routeChanges{}
	t.mu.Unlock()

	var released []*nexthop
	for vrf, changes := range pending {
		released = t.apply(vrf, changes, released)
	}
	// A tunnel's number is given up only when the kernel has no route to it any more.
	t.socket.send()
	for _, n := range released {
		t.release(n)
	}
	if err := t.tunnels.datapath.HasSteeredRoutes.Set(t.steered > 0); err != nil {
		t.log.Error("cannot tell the datapath of steered routes", "cause", err)
	}
	t.finish()
}

// apply appends the next hops that routes have left.
func (t *routeTable) apply(vrf string, changes *routeChanges, released []*nexthop) []*nexthop {
	routes, table := cmp.Or(t.routes[vrf], &vrfRoutes{}), t.tables[vrf]
	var (
		n    *nexthop
		last *[]Via
	)
	for prefix, vias := range changes.All() {
		if n != nil && vias == last {
			n.holders++
		} else {
			n, last = t.hold(vrf, *vias), vias
		}
		var old *nexthop
		if n == nil {
			old = routes.Delete(prefix)
		} else {
			old = routes.Swap(prefix, n)
		}
		if n != old {
			t.replace(table, prefix, old, n)
		}
		if old != nil {
			released = append(released, old)
		}
	}
	if t.routes[vrf] = routes; routes.Len() == 0 {
		delete(t.routes, vrf)
	}
	return released
}

// replace takes nil for no route.
func (t *routeTable) replace(table uint32, key prefixKey, old, n *nexthop) {
	if table == 0 {
		return
	}
	prefix := key.prefix()
	if n != nil {
		t.socket.setRoute(routeKey{table, prefix, n.metric()}, n.id, n.mtu)
	}
	if old != nil && (n == nil || n.metric() != old.metric()) {
		t.socket.deleteRoute(routeKey{table, prefix, old.metric()})
	}
}

// revise follows the endpoints, links and tables. Only a new MTU, or a link that lost its next
// hops, makes it look at routes.
func (t *routeTable) revise() {
	if rewrite := t.reviseNexthops(); len(rewrite) > 0 {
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

// restore writes again those of these routes that are ours, and returns how many were.
func (t *routeTable) restore(lost []routeKey) (restored int) {
	vrfs := map[uint32]string{}
	for vrf, table := range t.tables {
		vrfs[table] = vrf
	}
	for _, key := range lost {
		vrf, ok := vrfs[key.table]
		if !ok || !key.fromBGP() || t.routes[vrf] == nil {
			continue
		}
		prefix := keyOf(key.prefix)
		if n := t.routes[vrf].Get(prefix); n != nil {
			t.replace(key.table, prefix, nil, n)
			restored++
		}
	}
	t.finish()
	return restored
}

// setTables moves the routes of each VRF whose table is new or gone.
func (t *routeTable) setTables(tables map[string]uint32) {
	for vrf, routes := range t.routes {
		if from, to := t.tables[vrf], tables[vrf]; from != to {
			for prefix, n := range routes.All() {
				t.replace(from, prefix, n, nil)
				t.replace(to, prefix, nil, n)
			}
		}
	}
	t.retable(tables)
	t.revise()
}

func (t *routeTable) finish() {
	if failures, cause := t.socket.finish(); failures > 0 {
		t.log.Error("the kernel refused changes to BGP's routes", "count", failures, "cause", cause)
	}
}
