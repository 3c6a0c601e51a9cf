package rib

import (
	"net/netip"
	"slices"

	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

// AttrSet is what routes share: the peer that they came from, a next hop and
// attributes. It never changes, so a watcher may keep it while a path has it.
type AttrSet struct {
	wire.Attributes
	via  *nextHop
	from *adjRIB

	key       string // in from.sets
	ref       ref
	first     ref // its first path
	encodings []encoding

	// A set that import policy has made has the one that came as its base,
	// which lives as long as it has such variants.
	base     *AttrSet
	variants uint32

	except                *Peer // the CE that a relayed route came from
	protocol              policy.Protocol
	noExport, noAdvertise bool
	steering              bool
	shuttingDown          bool // it has the community GRACEFUL_SHUTDOWN
}

// The first byte of a set's key keeps the two kinds apart.
const (
	receivedKey = iota
	variantKey
)

func appendReceivedKey(b, nextHop, attributes []byte) []byte {
	return append(append(append(b, receivedKey, byte(len(nextHop))), nextHop...), attributes...)
}

// receivedBytes returns the next hop and the attributes of a set that is not local, as they came.
func (s *AttrSet) receivedBytes() (nextHop, attributes string) {
	key := s.asReceived().key
	end := 2 + int(key[1])
	return key[2:end], key[end:]
}

// NextHop returns the BGP next hop.
func (s *AttrSet) NextHop() netip.Addr { return s.via.addr }

// Local reports whether the routes begin here.
func (s *AttrSet) Local() bool { return s.from.peer == nil }

// FromCE reports whether the routes came from a CE, or over a border link.
func (s *AttrSet) FromCE() bool {
	return !s.Local() && (s.from.traits.InVRF || s.from.peer.Border != nil)
}

// Family returns the family of the routes.
func (s *AttrSet) Family() wire.Family { return s.from.family }

// Protocol returns how the routes came to this router.
func (s *AttrSet) Protocol() policy.Protocol { return s.protocol }

// Peer returns the session that the routes came over, or nil.
func (s *AttrSet) Peer() *Peer { return s.from.peer }

// Neighbor returns the address of that session's peer, or the zero Addr.
func (s *AttrSet) Neighbor() netip.Addr {
	if s.Local() {
		return netip.Addr{}
	}
	return s.from.peer.Address
}

// With returns a set like s but for its attributes. It is in no table, and good
// only for [BestPath] and for reading.
func (s *AttrSet) With(a *wire.Attributes) *AttrSet {
	return &AttrSet{Attributes: *a, via: s.via, from: s.from, protocol: s.protocol, shuttingDown: isShuttingDown(a)}
}

func (s *AttrSet) asReceived() *AttrSet {
	if s.base != nil {
		return s.base
	}
	return s
}

// originator is the BGP identifier of the router that brought a received route
// into this AS.
func (s *AttrSet) originator() uint32 {
	if s.OriginatorID != 0 || s.Local() {
		return s.OriginatorID
	}
	return idToUint32(s.from.peer.ID)
}

// findSet returns nil for a key that is new. UPDATEs in a row often have the same.
func (a *adjRIB) findSet(key []byte) *AttrSet {
	if a.lastSet == nil || a.lastSet.key != string(key) {
		a.lastSet = a.sets[string(key)]
	}
	return a.lastSet
}

// addSet interns a set. The caller gives it a path, or calls releaseSet.
func (t *Table[K]) addSet(from *adjRIB, key []byte, via *nextHop, a *wire.Attributes) *AttrSet {
	s := &AttrSet{
		Attributes: *a,
		via:        via,
		from:       from,
		key:        string(key),
		protocol:   policy.BGP,
		noExport: slices.Contains(a.Communities, wire.NoExport) ||
			slices.Contains(a.Communities, wire.NoExportSubconfed),
		noAdvertise:  slices.Contains(a.Communities, wire.NoAdvertise),
		shuttingDown: isShuttingDown(a),
	}
	s.steering = t.traits.steerable && a.Steers()
	if s.steering {
		s.noAdvertise = !s.Local()
	}
	s.ref = t.sets.Add(s)
	from.sets[s.key] = s
	return s
}

// releaseSet forgets a set if no path has it.
func (t *Table[K]) releaseSet(s *AttrSet) {
	if s.first != 0 || s.variants != 0 || s.ref == 0 {
		return
	}
	delete(s.from.sets, s.key)
	if s.from.lastSet == s {
		s.from.lastSet = nil
	}
	t.sets.Remove(s.ref)
	s.ref = 0
	if s.base != nil {
		s.base.variants--
		t.releaseSet(s.base)
	} else if s.via.tracked() {
		t.rib.releaseNextHop(s.via)
	}
}

// link makes s the set of path r.
func (t *Table[K]) link(r ref, s *AttrSet) {
	p := t.paths.At(r)
	p.set, p.before, p.after = s.ref, 0, s.first
	if s.first != 0 {
		t.paths.At(s.first).before = r
	}
	s.first = r
}

// unlink takes path r out of its set, which the caller must release.
func (t *Table[K]) unlink(r ref) *AttrSet {
	p := t.paths.At(r)
	s := t.setOf(p)
	if t.cursor == r {
		t.cursor = p.after
	}
	if p.after != 0 {
		t.paths.At(p.after).before = p.before
	}
	if p.before != 0 {
		t.paths.At(p.before).after = p.after
	} else {
		s.first = p.after
	}
	return s
}

// eachPath visits the paths of every set that is wanted. The visitor may
// originate and withdraw routes, but none of the set that is being visited.
func (t *Table[K]) eachPath(wanted func(*AttrSet) bool, visit func(ref, *path)) {
	for r := range t.sets.Refs() {
		if s := *t.sets.At(r); wanted(s) {
			for r := s.first; r != 0; r = t.paths.At(r).after {
				visit(r, t.paths.At(r))
			}
		}
	}
}
