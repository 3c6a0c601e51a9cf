package fib

import (
	"encoding/binary"
	"log/slog"
	"net/netip"
	"sync"
)

// Via is where a remote route leads: to a VRF on another PE, under that PE's VPN label.
type Via struct {
	PE    netip.Addr
	RD    uint64
	Label uint32
}

// SetRoute has a VRF send a prefix to another PE. It does not wait for the kernel.
func (f *FIB) SetRoute(vrf string, prefix netip.Prefix, via Via) {
	f.remote.change(vrf, prefix, via)
}

// DeleteRoute undoes SetRoute.
func (f *FIB) DeleteRoute(vrf string, prefix netip.Prefix) {
	f.remote.change(vrf, prefix, Via{})
}

// firstNexthopID is far above the numbers that the kernel and FRR choose.
const firstNexthopID = 0x76000000

// remoteRoutes keeps the routes of a VRF whether or not it has a table at the moment, so that
// they are back when an undone configuration gives it one again.
type remoteRoutes struct {
	log     *slog.Logger
	tunnels *tunnelTable
	wake    chan struct{}

	mu      sync.Mutex
	pending map[string]map[netip.Prefix]Via // the zero Via deletes

	// Guarded by FIB.mu.
	socket   *batch
	inside   int
	tables   map[string]uint32
	routes   map[string]map[netip.Prefix]*nexthop
	nexthops map[nexthopKey]*nexthop
	ids      numbers
}

type nexthopKey struct {
	tunnel TunnelKey
	label  uint32
}

// nexthop is a kernel nexthop object, shared by the routes with one tunnel and VPN label.
type nexthop struct {
	nexthopKey
	id     uint32
	routes int
}

func newRemoteRoutes(tunnels *tunnelTable, log *slog.Logger) (*remoteRoutes, error) {
	socket, err := openBatch()
	if err != nil {
		return nil, err
	}
	return &remoteRoutes{
		log:      log,
		tunnels:  tunnels,
		wake:     make(chan struct{}, 1),
		pending:  map[string]map[netip.Prefix]Via{},
		socket:   socket,
		routes:   map[string]map[netip.Prefix]*nexthop{},
		nexthops: map[nexthopKey]*nexthop{},
		ids:      numbers{next: firstNexthopID, end: 1<<32 - 1},
	}, nil
}

func (r *remoteRoutes) change(vrf string, prefix netip.Prefix, via Via) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.pending[vrf] == nil {
		r.pending[vrf] = map[netip.Prefix]Via{}
	}
	r.pending[vrf][prefix] = via
	signal(r.wake)
}

// flush writes the pending changes.
func (r *remoteRoutes) flush() {
	r.mu.Lock()
	pending := r.pending
	r.pending = map[string]map[netip.Prefix]Via{}
	r.mu.Unlock()

	var released []*nexthop
	for vrf, changes := range pending {
		routes := r.routes[vrf]
		if routes == nil {
			routes = make(map[netip.Prefix]*nexthop, len(changes))
			r.routes[vrf] = routes
		}
		for prefix, via := range changes {
			if old := r.write(vrf, routes, prefix, via); old != nil {
				released = append(released, old)
			}
		}
		if len(routes) == 0 {
			delete(r.routes, vrf)
		}
	}
	// A tunnel's number is given up only when the kernel has no route to it any more.
	r.socket.send()
	for _, n := range released {
		r.release(n)
	}
	r.finish()
}

// write changes one route, and returns the next hop that it had.
func (r *remoteRoutes) write(vrf string, routes map[netip.Prefix]*nexthop, prefix netip.Prefix, via Via) *nexthop {
	old, table := routes[prefix], r.tables[vrf]
	if via == (Via{}) {
		delete(routes, prefix)
		if old != nil && table != 0 {
			r.socket.deleteRoute(table, prefix, old.id)
		}
		return old
	}
	n := r.hold(nexthopKey{TunnelKey{VRF: vrf, PE: via.PE, RD: via.RD}, via.Label})
	routes[prefix] = n
	if n != old && table != 0 {
		r.socket.setRoute(table, prefix, n.id)
	}
	return old
}

func (r *remoteRoutes) hold(key nexthopKey) *nexthop {
	n := r.nexthops[key]
	if n == nil {
		n = &nexthop{nexthopKey: key, id: r.ids.take()}
		r.nexthops[key] = n
		gateway := [16]byte{0xfe, 0x80} // as to_tunnel in bpf/forward.h reads it
		binary.BigEndian.PutUint32(gateway[8:], r.tunnels.hold(key.tunnel))
		binary.BigEndian.PutUint32(gateway[12:], key.label)
		r.socket.addNexthop(n.id, r.inside, gateway)
	}
	n.routes++
	return n
}

func (r *remoteRoutes) release(n *nexthop) {
	if n.routes--; n.routes == 0 {
		r.socket.deleteNexthop(n.id)
		delete(r.nexthops, n.nexthopKey)
		r.ids.give(n.id)
		r.tunnels.release(n.tunnel)
	}
}

// setTables moves the routes of each VRF whose table is new or gone.
func (r *remoteRoutes) setTables(tables map[string]uint32) {
	for vrf, routes := range r.routes {
		from, to := r.tables[vrf], tables[vrf]
		if from == to {
			continue
		}
		for prefix, n := range routes {
			if from != 0 {
				r.socket.deleteRoute(from, prefix, n.id)
			}
			if to != 0 {
				r.socket.setRoute(to, prefix, n.id)
			}
		}
	}
	r.tables = tables
	r.finish()
}

func (r *remoteRoutes) finish() {
	if failures, cause := r.socket.finish(); failures > 0 {
		r.log.Error("the kernel refused changes to remote routes", "count", failures, "cause", cause)
	}
}
