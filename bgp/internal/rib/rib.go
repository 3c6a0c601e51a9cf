package rib

import (
	"encoding/binary"
	"log/slog"
	"net/netip"
	"slices"

	"vtpe/bgp/wire"
)

// RIB is the tables of all families, and what they have in common.
type RIB struct {
	Log *slog.Logger

	tables      tableSet
	memberships *Table[wire.Membership] // one of them
	customers   map[string]*Customers
	borders     map[string]*Border
	joined      uint64 // peers, ever

	as            uint32
	wanted        [Discovering + 1][]wire.RouteTarget
	asked         map[wire.Membership]interests
	unconstrained map[*Peer]struct{}

	checkBorder func(value []byte) error

	nextHops map[netip.Addr]*nextHop
	self     netip.Addr
	clusters []uint32

	yielding

	deferring bool
	selectors []func()

	conversations map[*Conversation]struct{}
	listeners     Watchers[struct{}, *Conversation]
	steered       map[wire.VPNKey][]netip.Addr // who is sent each steering route of ours

	// Scratch space.
	update     wire.Update
	key, nlri  []byte
	batch      batch
	candidates []*Set
}

// table is what the RIB needs of a Table, whatever its key.
type table interface {
	join(p *Peer, earlier []*adjacency)
	leave(*adjacency)
	suspend(*adjacency)
	purge(*adjacency)
	dump(*adjacency)
	reoffer(a *adjacency, concerned func(*Set) bool)
	readmit(*adjacency)
	announce(*adjacency, *wire.Update, *wire.Routes, Resolution) error
	withdraw(a *adjacency, nlri []byte) error
	send(a *adjacency, b []byte) (_ []byte, updates int)
	review(concerned func(*Set) bool)
}

// New returns an empty RIB.
func New(log *slog.Logger) *RIB {
	r := &RIB{Log: log, nextHops: map[netip.Addr]*nextHop{}, unconstrained: map[*Peer]struct{}{}}
	r.yielding = yielding{quantum: defaultQuantum, waiting: map[*Peer]struct{}{}}
	r.batch.index = map[groupKey]uint64{}
	r.tables = r.newTableSet(false)
	r.memberships = tableIn[wire.Membership](&r.tables, wire.RTConstraint)
	return r
}

// VPN returns the table of VPNv4 or VPNv6.
func (r *RIB) VPN(f wire.Family) *Table[wire.VPNKey] { return tableIn[wire.VPNKey](&r.tables, f) }

// VT returns the table of VTv4 or VTv6.
func (r *RIB) VT(f wire.Family) *Table[wire.VTKey] { return tableIn[wire.VTKey](&r.tables, f) }

// Encap returns the table of EncapV4 or EncapV6.
func (r *RIB) Encap(f wire.Family) *Table[wire.Prefix] { return tableIn[wire.Prefix](&r.tables, f) }

// SetSelf gives this router's address. A received route that has it as its next
// hop, or as the router that a VT route comes from, is not used.
func (r *RIB) SetSelf(addr netip.Addr) {
	if old := r.self; addr != old {
		r.self = addr
		r.review(func(s *Set) bool {
			return s.from.traits.namesPE || s.NextHop() == old || s.NextHop() == addr
		})
	}
}

// SetClusters gives the clusters that this router reflects for. A route that
// has been through one of them is not used (RFC 4456 section 8).
func (r *RIB) SetClusters(ids []netip.Addr) {
	var clusters []uint32
	for _, id := range ids {
		clusters = append(clusters, number(id))
	}
	slices.Sort(clusters)
	if clusters = slices.Compact(clusters); !slices.Equal(clusters, r.clusters) {
		r.clusters = clusters
		r.review(func(s *Set) bool { return len(s.ClusterList) > 0 })
	}
}

func (r *RIB) looped(s *Set) bool {
	return slices.ContainsFunc(s.ClusterList, func(id uint32) bool { return slices.Contains(r.clusters, id) })
}

// review takes the VPN tables first, as Leave does.
func (r *RIB) review(concerned func(*Set) bool) {
	for _, t := range slices.Backward(r.tables.ordered) {
		t.review(concerned)
	}
}

// number turns a BGP identifier or a cluster ID into the number that it is.
func number(id netip.Addr) uint32 {
	b := id.As4()
	return binary.BigEndian.Uint32(b[:])
}
