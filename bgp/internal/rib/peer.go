package rib

import (
	"log/slog"
	"net/netip"
	"slices"

	"vtpe/bgp/wire"
	"vtpe/internal/dense"
)

// Session is what an established session was configured with and has negotiated.
type Session struct {
	Address         netip.Addr
	VRF, Port       string  // of a CE
	Border          *Border // nil unless it is on a border link
	AS, LocalAS     uint32
	ID, LocalID     netip.Addr
	AS4             bool
	IPv6NextHops    bool       // it takes them on VPNv4 routes (RFC 8950)
	PrefixAttribute uint8      // the code of the tunnel address prefix attribute
	Client          bool       // a route reflector client
	ClusterID       netip.Addr // of a client
	Families        map[wire.Family]wire.Code
	Policies        map[wire.Family]PeerPolicy // at first
	Graceful        bool                       // it may have stale routes of ours, or wait for our End-of-RIB
	Restarting      bool                       // it has set the R bit
	// TakesIPv6NextHops says that we have offered to take them on IPv4 unicast routes.
	TakesIPv6NextHops bool
	// Deferred, if not nil, delays the first routes of a family until it is false.
	Deferred func(wire.Family) bool
	// Wake is called when there comes to be something to Send. It must not block.
	Wake func()
}

// Peer is an established session's part of the RIB.
type Peer struct {
	Session
	rib     *RIB
	peering wire.Peering
	adjRIBs []*adjRIB // in the order of sending
	log     *slog.Logger
	serial  uint64

	suspended   bool // between two sessions
	endOfRIBs   int
	endOfRIBDue bool // an End-of-RIB has yet to be acted on

	awaitsMemberships bool // End-of-RIB for the families that they ask for must wait for all of them
	serves            interests
	filter            *rtFilter // nil without RT constraint
	filterChanges     *rtFilter // what has come or gone since the last Scan
}

// adjRIB is one peer's Adj-RIB-In and Adj-RIB-Out in one table.
type adjRIB struct {
	peer   *Peer // nil for the routes that begin here
	table  table
	family wire.Family
	traits *Traits
	code   wire.Code
	PeerPolicy

	sets         map[string]*AttrSet // by the bytes that they came as
	lastSet      *AttrSet            // the one that findSet found last
	received     int
	rejected     int  // of those received
	endOfRIBDue  bool // End-of-RIB has come,
	endOfRIBDone bool // and has been acted on

	stale      dense.Set // the destinations whose path is from an earlier session
	staleCount int

	sent      dense.Set // the destinations that the peer has from us
	sentCount int
	queue     []ref // the destinations to look at again
	queued    dense.Set
	waiting   bool // nothing may be sent until Scan has queued the first routes
	dumping   bool // End-of-RIB has yet to be sent,
	dumpLeft  int  // after this much of the queue

	refresh     bool // the peer has asked for all routes again,
	refreshLeft int  // but this much of the queue answers an earlier request
}

// Counts describe one family of a peer.
type Counts struct {
	Received, Accepted, Sent int
	EndOfRIB                 bool
	Stale                    int
}

// Join adds a peer, which will be sent every route that it should have.
func (r *RIB) Join(s Session) *Peer {
	r.joined++
	p := &Peer{rib: r, serial: r.joined, log: r.Log}
	if s.VRF != "" {
		p.log = p.log.With("vrf", s.VRF)
	}
	p.log = p.log.With("neighbor", s.Address)
	p.startSession(s)
	return p
}

// startSession begins a session, the peer's first or a later one.
func (p *Peer) startSession(s Session) {
	r, earlier := p.rib, p.adjRIBs
	p.Session, p.serves, p.adjRIBs, p.suspended, p.endOfRIBs = s, servedBy(s), nil, false, 0
	p.peering = wire.Peering{AS4: s.AS4, External: s.AS != s.LocalAS, Recognized: s.PrefixAttribute}
	if _, ok := s.Families[wire.RTConstraint]; !ok {
		p.filter = nil
	} else if p.filter == nil {
		p.filter = newRTFilter()
	}
	// End-of-RIB would have the peer drop the routes that it has yet to ask for. Stale memberships
	// ask for all that it has kept, unless the session before ended before they were complete.
	p.awaitsMemberships = s.Graceful && p.filter != nil && (len(p.filter.prefixes) == 0 || p.awaitsMemberships)
	tables := r.tables.ordered
	if c := r.ceTables[s.VRF]; c != nil {
		tables = c.tables.ordered
	} else if b := s.Border; b != nil {
		tables, p.serves = b.tables.ordered, 0
	}
	for _, t := range tables {
		t.join(p, earlier)
	}
	r.noteUnconstrained(p, true)
	p.Wake()
}

func servedBy(s Session) (all interests) {
	for f := range s.Families {
		all |= TraitsOf(f).serves
	}
	return all
}

// Leave removes the peer and its routes. VPN routes go first: otherwise those
// that were waiting for a VT label would be let through just before they went.
func (p *Peer) Leave() {
	for _, a := range slices.Backward(p.adjRIBs) {
		a.table.leave(a)
	}
	p.rib.noteUnconstrained(p, false)
}

// Refresh has all routes of a family sent again (RFC 2918). Scan walks the table,
// once for however many requests have come while it answered the last.
func (p *Peer) Refresh(c wire.Code) {
	if a := p.adjRIB(c); a != nil && !a.refresh {
		a.refresh = true
		p.Wake()
	}
}

// Counts describes family f, and reports whether it was negotiated.
func (p *Peer) Counts(f wire.Family) (Counts, bool) {
	a := p.adjRIB(p.Families[f])
	if a == nil {
		return Counts{}, false
	}
	return Counts{a.received, a.received - a.rejected, a.sentCount, a.endOfRIBDone, a.staleCount}, true
}

func (p *Peer) adjRIB(c wire.Code) *adjRIB {
	for _, a := range p.adjRIBs {
		if a.code == c {
			return a
		}
	}
	return nil
}

func (t *Table[K]) join(p *Peer, earlier []*adjRIB) {
	code, ok := p.Families[t.family]
	if !ok {
		return
	}
	a := &adjRIB{
		peer: p, table: t, family: t.family, traits: t.traits, code: code,
		PeerPolicy: p.Policies[t.family], sets: map[string]*AttrSet{},
	}
	for _, old := range earlier {
		if old.family == t.family && old.staleCount > 0 {
			a = old
			a.PeerPolicy, a.endOfRIBDue, a.endOfRIBDone = p.Policies[t.family], false, false
		}
	}
	p.adjRIBs = append(p.adjRIBs, a)
	t.peers = append(t.peers, a)
	a.waiting, a.dumping = true, !p.awaitsMemberships || t.traits.serves == 0
}

// clearAdjRIBOut stops sending to a peer, and forgets what it has been sent.
func (t *Table[K]) clearAdjRIBOut(a *adjRIB) {
	t.peers = slices.DeleteFunc(t.peers, func(other *adjRIB) bool { return other == a })
	for d := range a.sent.All() {
		t.markWithdrawn(a, d)
		t.releaseDest(d)
		t.rib.Yield()
	}
	a.queue, a.queued, a.refresh, a.refreshLeft = nil, nil, false, 0
}

func (t *Table[K]) leave(a *adjRIB) {
	t.clearAdjRIBOut(a)
	for _, s := range a.sets {
		for s.first != 0 {
			t.remove(t.paths.At(s.first).dest, a)
			t.rib.Yield()
		}
	}
}
