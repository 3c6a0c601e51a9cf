package bmp

import (
	"hash/maphash"
	"net/netip"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// table is one view of the router, as one connection follows it.
type table interface {
	// fill appends the messages for a batch of keys, and reports whether there are more.
	fill(b []byte) (_ []byte, more bool)
	// size is how many values the station has.
	size() int
	close()
}

// watchedTable is what all tables have in common.
type watchedTable[K comparable, V any] struct {
	*syncState[K]
	lookup   func(K) V
	stopView func()
}

func watchTable[K comparable, V any](view rib.View[K, V], exists func(V) bool, wake func()) watchedTable[K, V] {
	l := newSyncState(view.Keys, func(key K) bool { return exists(view.Lookup(key)) })
	return watchedTable[K, V]{l, view.Lookup, view.Watch(func(key K) {
		if l.markDirty(key) {
			wake()
		}
	})}
}

func (f watchedTable[K, V]) size() int { return len(f.sent) }

func (f watchedTable[K, V]) close() {
	f.stopView()
	f.stopDump()
}

// labelTable makes label messages.
type labelTable struct {
	watchedTable[rib.Binding, uint32]
	kind uint8
}

func newLabelTable(view rib.View[rib.Binding, uint32], kind uint8, wake func()) table {
	return &labelTable{watchTable(view, func(label uint32) bool { return label != 0 }, wake), kind}
}

func (t *labelTable) fill(b []byte) ([]byte, bool) {
	for key := range t.next {
		if label := t.lookup(key); t.differs(key, uint64(label)) {
			b = appendLabel(b, t.kind, Mapping(key), label)
		}
	}
	return b, t.busy()
}

// routeTable makes Route Monitoring messages for one family.
type routeTable[K rib.Key] struct {
	watchedTable[K, rib.Route]
	framing
	ended bool // End-of-RIB has been sent
}

// framing is how a table's routes are written.
type framing struct {
	header  peerHeader
	flags   uint8
	family  wire.Family
	peering wire.Peering
}

func routeExists(r rib.Route) bool { return r.Attributes != nil || r.Encoded != nil }

func newRouteTable[K rib.Key](view rib.View[K, rib.Route], f framing, wake func()) table {
	return &routeTable[K]{watchedTable: watchTable(view, routeExists, wake), framing: f}
}

// path is what the routes of one UPDATE share. The zero path withdraws them.
type path struct {
	nextHop        netip.Addr
	encodedNextHop string // empty for the usual form
	attributes     string
}

var seed = maphash.MakeSeed()

func (t *routeTable[K]) fill(b []byte) ([]byte, bool) {
	var order []path
	packed, encoded := map[path][]byte{}, map[*wire.Attributes]string{}
	for key := range t.next {
		var p path
		var digest uint64
		route := t.lookup(key)
		if routeExists(route) {
			if route.Attributes != nil && encoded[route.Attributes] == "" {
				encoded[route.Attributes] = string(route.Attributes.Append(nil, t.peering))
			}
			p = path{route.NextHop, route.EncodedNextHop, string(route.Encoded) + encoded[route.Attributes]}
			digest = (maphash.Comparable(seed, p)^uint64(route.Label))<<1 | 1
		}
		if !t.differs(key, digest) {
			continue
		}
		nlri, known := packed[p]
		if !known {
			order = append(order, p)
		}
		had := len(nlri)
		if digest == 0 {
			nlri = key.AppendWithdrawn(nlri)
		} else {
			nlri = key.Append(nlri, route.Label)
		}
		if had > 0 && len(nlri) > p.room() {
			b, nlri = t.appendUpdate(b, p, nlri[:had]), nlri[had:]
		}
		packed[p] = nlri
	}
	for _, p := range order {
		b = t.appendUpdate(b, p, packed[p])
	}
	if t.dump == nil && !t.ended {
		b, t.ended = t.appendUpdate(b, path{}, nil), true
	}
	return b, t.busy()
}

// room is how much NLRI surely fits into an UPDATE. The rest is its header, two lengths,
// and MP_REACH_NLRI with a next hop whose usual form has at most 24 bytes.
func (p path) room() int {
	return wire.MaxMessage - wire.HeaderLen - 4 - 9 - max(24, len(p.encodedNextHop)) - len(p.attributes)
}

func (f framing) appendUpdate(b []byte, p path, nlri []byte) []byte {
	var nextHop []byte
	if p.encodedNextHop != "" {
		nextHop = []byte(p.encodedNextHop)
	} else if p.attributes != "" {
		via := p.nextHop
		if !via.IsValid() { // a route of our own (RFC 8671 section 5.2)
			via = netip.IPv6Unspecified()
			if f.family == wire.IPv4 || f.family == wire.VPNv4 {
				via = netip.IPv4Unspecified()
			}
		}
		nextHop = wire.AppendNextHop(nil, f.family, via)
	}
	update := wire.AppendUpdate(nil, f.family.Code(0), nextHop, []byte(p.attributes), nlri)
	return f.header.appendUpdate(b, f.flags, update)
}
