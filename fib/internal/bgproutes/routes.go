package bgproutes

import (
	"cmp"
	"log/slog"
	"maps"
	"math"
	"sync"
	"sync/atomic"

	"vtpe/fib/internal/attachments"
	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/idpool"
	"vtpe/fib/internal/links"
	"vtpe/fib/internal/rtnl"
	"vtpe/fib/internal/tunnels"
	"vtpe/fib/internal/underlay"
	"vtpe/internal/dense"
)

// vrfRoutes is what the kernel has of one VRF.
type vrfRoutes = dense.Map[prefixKey, *nexthop]

// Table has BGP's routes. It keeps those of a VRF whether or not it has a routing table at the
// moment, so that they are back when an undone configuration gives it one again.
type Table struct {
	Lower
	log     *slog.Logger
	pending pendingRoutes

	nexthopsDirty atomic.Bool
	reviseDue     chan struct{}

	mu        sync.Mutex
	inside    int               // the index of the internal link
	tables    map[string]uint32 // by VRF
	routes    map[string]*vrfRoutes
	singles   map[nexthopKey]*nexthop
	groups    map[string]*nexthop // by the IDs of their members
	ids       *idpool.Pool
	steered   int      // singles that steer, and one more for the inherited routes
	inherited []uint32 // the IDs of an earlier daemon's next hops, until Sweep

	// What has happened since the next hops were last revised.
	deleted    map[uint32]bool // by someone else
	dirtyLinks map[int]bool    // that may have lost theirs
}

// Lower is what routes are built on.
type Lower struct {
	Socket      *rtnl.Batch // for the table's use alone
	Datapath    *datapath.Datapath
	Links       *links.Table
	Endpoints   *underlay.Table
	Tunnels     *tunnels.Table
	Attachments *attachments.Table
}

// New returns a table without routes.
func New(lower Lower, log *slog.Logger) *Table {
	return &Table{
		Lower:      lower,
		log:        log,
		pending:    pendingRoutes{ready: make(chan struct{}, 1), byVRF: map[string]*routeChanges{}},
		reviseDue:  make(chan struct{}, 1),
		routes:     map[string]*vrfRoutes{},
		singles:    map[nexthopKey]*nexthop{},
		groups:     map[string]*nexthop{},
		ids:        idpool.New(rtnl.FirstNexthopID, math.MaxInt32),
		deleted:    map[uint32]bool{},
		dirtyLinks: map[int]bool{},
	}
}

// Flush writes the pending changes.
func (t *Table) Flush() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.flush()
}

func (t *Table) flush() {
	var released []*nexthop
	for vrf, changes := range t.pending.take() {
		released = t.apply(vrf, changes, released)
	}
	// A tunnel's ID is released only when the kernel has no route to it any more.
	t.Socket.Send()
	for _, n := range released {
		t.release(n)
	}
	if err := t.Datapath.HasSteeredRoutes.Set(t.steered > 0); err != nil {
		t.log.Error("cannot tell the datapath of steered routes", "cause", err)
	}
	t.finish()
}

// apply writes one VRF's changes, and appends to released the next hops that its routes have left.
func (t *Table) apply(vrf string, changes *routeChanges, released []*nexthop) []*nexthop {
	routes, table := cmp.Or(t.routes[vrf], &vrfRoutes{}), t.tables[vrf]
	var (
		n    *nexthop
		last *[]Via
	)
	for prefix, vias := range changes.All() {
		if n != nil && vias == last {
			n.refs++
		} else {
			n, last = t.acquire(vrf, *vias), vias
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
	t.routes[vrf] = routes
	if routes.Len() == 0 {
		delete(t.routes, vrf)
	}
	return released
}

// replace writes a route whose next hop changes from old to n. Either may be nil, for no route.
func (t *Table) replace(table uint32, key prefixKey, old, n *nexthop) {
	if table == 0 {
		return
	}
	prefix := key.prefix()
	if n != nil {
		t.Socket.SetRoute(rtnl.RouteKey{Table: table, Prefix: prefix, Metric: n.metric()}, n.id, n.mtu)
	}
	if old != nil && (n == nil || n.metric() != old.metric()) {
		t.Socket.DeleteRoute(rtnl.RouteKey{Table: table, Prefix: prefix, Metric: old.metric()})
	}
}

// SetTables moves the routes of each VRF whose table is new or gone.
func (t *Table) SetTables(tables map[string]uint32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for vrf, routes := range t.routes {
		if from, to := t.tables[vrf], tables[vrf]; from != to {
			for prefix, n := range routes.All() {
				t.replace(from, prefix, n, nil)
				t.replace(to, prefix, nil, n)
			}
		}
	}
	if !maps.Equal(t.tables, tables) {
		t.nexthopsDirty.Store(true)
	}
	t.tables = tables
	t.revise()
}

func (t *Table) finish() {
	if failures, cause := t.Socket.Finish(); failures > 0 {
		t.log.Error("the kernel refused changes to BGP's routes", "count", failures, "cause", cause)
	}
}
