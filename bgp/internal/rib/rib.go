package rib

import (
	"encoding/binary"
	"log/slog"
	"net/netip"
	"slices"

	"vtpe/bgp/wire"
)

// Resolver gives the cost of reaching a next hop through the underlay.
type Resolver func(nextHop netip.Addr) (metric uint32, reachable bool)

// RIB is the tables of all families, and what they have in common.
type RIB struct {
	Log *slog.Logger

	vpn4, vpn6     *Table[wire.VPNKey]
	vt4, vt6       *Table[wire.VTKey]
	encap4, encap6 *Table[wire.Prefix]
	memberships    *Table[wire.Membership]
	// tables is in the order of sending. VPN routes are last, so that a PE has
	// seen a VRF's A-D route and tunnel address prefix when its routes arrive.
	tables    []table
	customers map[string]*Customers
	borders   map[string]*Border
	joined    uint64 // peers, ever

	as            uint32
	wanted        [Discovering + 1][]wire.RouteTarget
	asked         map[wire.Membership]interests
	unconstrained map[*Peer]struct{}

	checkBorder func(value []byte) error

	resolve  Resolver
	nextHops map[netip.Addr]*nextHop
	self     netip.Addr
	clusters []uint32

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
	announce(*adjacency, *wire.Update, *wire.Routes) error
	withdraw(a *adjacency, nlri []byte) error
	send(a *adjacency, b []byte) (_ []byte, updates int)
	review(concerned func(*Set) bool)
}

// nextHop is the underlay's answer about an address, shared by the sets that use it.
type nextHop struct {
	addr      netip.Addr
	metric    uint32
	reachable bool
	sets      int
}

func (h *nextHop) tracked() bool { return h.sets > 0 }

// New returns an empty RIB. With a nil resolver every next hop is reachable.
func New(log *slog.Logger, resolve Resolver) *RIB {
	if resolve == nil {
		resolve = func(netip.Addr) (uint32, bool) { return 0, true }
	}
	r := &RIB{Log: log, resolve: resolve, nextHops: map[netip.Addr]*nextHop{}, unconstrained: map[*Peer]struct{}{}}
	r.batch.index = map[groupKey]uint64{}
	r.vpn4, r.vpn6 = newTable(r, wire.VPNv4, wire.ParseVPN), newTable(r, wire.VPNv6, wire.ParseVPN)
	r.vt4, r.vt6 = newVTTable(r, wire.VTv4), newVTTable(r, wire.VTv6)
	r.vpn4.rules, r.vpn6.rules = vpnRules{rib: r}, vpnRules{rib: r}
	r.encap4, r.encap6 = newTable(r, wire.EncapV4, wire.ParsePrefix), newTable(r, wire.EncapV6, wire.ParsePrefix)
	r.memberships = newMembershipTable(r)
	r.tables = []table{r.memberships, r.encap4, r.encap6, r.vt4, r.vt6, r.vpn4, r.vpn6}
	return r
}

// VPN returns the table of VPNv4 or VPNv6.
func (r *RIB) VPN(f wire.Family) *Table[wire.VPNKey] {
	if f == wire.VPNv6 {
		return r.vpn6
	}
	return r.vpn4
}

// VT returns the table of VTv4 or VTv6.
func (r *RIB) VT(f wire.Family) *Table[wire.VTKey] {
	if f == wire.VTv6 {
		return r.vt6
	}
	return r.vt4
}

// Encap returns the table of EncapV4 or EncapV6.
func (r *RIB) Encap(f wire.Family) *Table[wire.Prefix] {
	if f == wire.EncapV6 {
		return r.encap6
	}
	return r.encap4
}

// SetSelf gives this router's address. A received route that has it as its next
// hop, or as the router that a VT route comes from, is not used.
func (r *RIB) SetSelf(addr netip.Addr) {
	if old := r.self; addr != old {
		r.self = addr
		r.review(func(s *Set) bool {
			return s.from.family.IsVT() || s.NextHop() == old || s.NextHop() == addr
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

// ResolveAgain asks about every next hop, and decides again where the answer is new.
func (r *RIB) ResolveAgain() {
	changed := map[*nextHop]bool{}
	for _, h := range r.nextHops {
		if metric, reachable := r.resolve(h.addr); metric != h.metric || reachable != h.reachable {
			h.metric, h.reachable = metric, reachable
			changed[h] = true
		}
	}
	if len(changed) > 0 {
		r.review(func(s *Set) bool { return changed[s.via] })
	}
}

// review takes the VPN tables first, as Leave does.
func (r *RIB) review(concerned func(*Set) bool) {
	for _, t := range slices.Backward(r.tables) {
		t.review(concerned)
	}
}

func (r *RIB) holdNextHop(addr netip.Addr) *nextHop {
	h := r.nextHops[addr]
	if h == nil {
		h = &nextHop{addr: addr}
		h.metric, h.reachable = r.resolve(addr)
		r.nextHops[addr] = h
	}
	h.sets++
	return h
}

func (r *RIB) releaseNextHop(h *nextHop) {
	if h.sets--; h.sets == 0 {
		delete(r.nextHops, h.addr)
	}
}

// number turns a BGP identifier or a cluster ID into the number that it is.
func number(id netip.Addr) uint32 {
	b := id.As4()
	return binary.BigEndian.Uint32(b[:])
}
