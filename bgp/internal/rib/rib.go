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
	ceTables    map[string]*CETables
	borders     map[string]*Border
	joined      uint64 // peers, ever

	as            uint32
	wanted        [Discovering + 1][]wire.RouteTarget
	requested     map[wire.Membership]interests
	unconstrained map[*Peer]struct{}

	checkBorder func(value []byte) error

	nextHops map[netip.Addr]*nextHop
	self     netip.Addr
	clusters []uint32

	yielding

	deferring     bool
	onDeferralEnd []func()

	sessions        map[*SessionRecord]struct{}
	sessionWatchers Watchers[struct{}, *SessionRecord]
	steered         map[wire.VPNKey][]netip.Addr // who is sent each steering route of ours

	// Scratch space.
	update     wire.Update
	body       []byte // of that UPDATE
	key, nlri  []byte
	batch      batch
	candidates []*AttrSet
}

// table is what the RIB needs of a Table, whatever its key.
type table interface {
	join(p *Peer, earlier []*adjRIB)
	leave(*adjRIB)
	suspend(*adjRIB)
	purge(*adjRIB)
	dump(*adjRIB)
	requeue(a *adjRIB, affected func(*AttrSet) bool)
	reimport(*adjRIB)
	receiveAnnounced(*adjRIB, *wire.Update, *wire.Routes, Resolution) error
	receiveWithdrawn(a *adjRIB, nlri []byte) error
	send(a *adjRIB, b []byte) (_ []byte, updates int)
	revalidate(affected func(*AttrSet) bool)
}

// New returns an empty RIB.
func New(log *slog.Logger) *RIB {
	r := &RIB{Log: log, nextHops: map[netip.Addr]*nextHop{}, unconstrained: map[*Peer]struct{}{}}
	r.yielding = yielding{quantum: defaultQuantum, waiting: map[*Peer]struct{}{}}
	r.batch.index = map[bucketKey]uint64{}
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
		r.revalidate(func(s *AttrSet) bool {
			return s.from.traits.namesPE || s.NextHop() == old || s.NextHop() == addr
		})
	}
}

// SetClusters gives the clusters that this router reflects for. A route that
// has been through one of them is not used (RFC 4456 section 8).
func (r *RIB) SetClusters(ids []netip.Addr) {
	var clusters []uint32
	for _, id := range ids {
		clusters = append(clusters, idToUint32(id))
	}
	slices.Sort(clusters)
	clusters = slices.Compact(clusters)
	if !slices.Equal(clusters, r.clusters) {
		r.clusters = clusters
		r.revalidate(func(s *AttrSet) bool { return len(s.ClusterList) > 0 })
		r.requeueReflectedMemberships()
	}
}

func (r *RIB) looped(s *AttrSet) bool {
	return slices.ContainsFunc(s.ClusterList, func(id uint32) bool { return slices.Contains(r.clusters, id) })
}

// revalidate takes the VPN tables first, as Leave does.
func (r *RIB) revalidate(affected func(*AttrSet) bool) {
	for _, t := range slices.Backward(r.tables.ordered) {
		t.revalidate(affected)
	}
}

// idToUint32 turns a BGP identifier or a cluster ID into the number that it is.
func idToUint32(id netip.Addr) uint32 {
	b := id.As4()
	return binary.BigEndian.Uint32(b[:])
}
