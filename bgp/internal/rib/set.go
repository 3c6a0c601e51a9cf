package rib

import (
	"net/netip"
	"slices"

	"vtpe/bgp/wire"
)

// Set is what routes share: the peer that they came from, a next hop and
// attributes. It never changes, so a watcher may keep it while a path has it.
type Set struct {
	wire.Attributes
	via  *nextHop
	from *adjacency

	key       string // in from.sets
	ref       ref
	first     ref // its first path
	encodings []encoding

	noExport, noAdvertise bool
}

// NextHop returns the BGP next hop.
func (s *Set) NextHop() netip.Addr { return s.via.addr }

func (s *Set) local() bool { return s.from.peer == nil }

// originator is the BGP identifier of the router that brought a received route
// into this AS.
func (s *Set) originator() uint32 {
	if s.OriginatorID != 0 {
		return s.OriginatorID
	}
	return number(s.from.peer.ID)
}

// addSet interns a set. The caller gives it a path, or calls releaseSet.
func (t *Table[K]) addSet(from *adjacency, key []byte, via *nextHop, a *wire.Attributes) *Set {
	s := &Set{
		Attributes:  *a,
		via:         via,
		from:        from,
		key:         string(key),
		noExport:    slices.Contains(a.Communities, wire.NoExport) || slices.Contains(a.Communities, wire.NoExportSubconfed),
		noAdvertise: slices.Contains(a.Communities, wire.NoAdvertise),
	}
	s.ref = t.sets.add(s)
	from.sets[s.key] = s
	return s
}

// releaseSet forgets a set if no path has it.
func (t *Table[K]) releaseSet(s *Set) {
	if s.first != 0 || s.ref == 0 {
		return
	}
	delete(s.from.sets, s.key)
	t.sets.remove(s.ref)
	s.ref = 0
	if !s.local() {
		t.rib.releaseNextHop(s.via)
	}
}

// link makes s the set of path r.
func (t *Table[K]) link(r ref, s *Set) {
	p := t.paths.at(r)
	p.set, p.before, p.after = s.ref, 0, s.first
	if s.first != 0 {
		t.paths.at(s.first).before = r
	}
	s.first = r
}

// unlink takes path r out of its set.
func (t *Table[K]) unlink(r ref) {
	p := t.paths.at(r)
	s := t.setOf(p)
	if p.after != 0 {
		t.paths.at(p.after).before = p.before
	}
	if p.before != 0 {
		t.paths.at(p.before).after = p.after
	} else {
		s.first = p.after
	}
	t.releaseSet(s)
}

// eachPath visits the paths of every set that is wanted. The visitor may
// originate and retract routes.
func (t *Table[K]) eachPath(wanted func(*Set) bool, visit func(ref, *path)) {
	for r := ref(1); r <= t.sets.last; r++ {
		if s := *t.sets.at(r); s != nil && wanted(s) {
			for r := s.first; r != 0; r = t.paths.at(r).after {
				visit(r, t.paths.at(r))
			}
		}
	}
}
