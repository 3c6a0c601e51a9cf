package rib

import (
	"encoding/binary"
	"net/netip"

	"vtpe/bgp/wire"
	"vtpe/internal/dense"
	"vtpe/internal/policy"
)

// Key names a route within its family.
type Key interface {
	comparable
	Append(b []byte, label uint32) []byte
	AppendWithdrawn(b []byte) []byte
}

// Path is one way to a destination. The zero Path is none.
type Path struct {
	*AttrSet
	Label uint32
}

// Table holds the routes of one family.
type Table[K Key] struct {
	rib    *RIB
	family wire.Family
	traits *Traits
	parse  parser[K]
	rules  rules[K]

	dests dense.Map[K, dest]
	paths dense.Slab[path]
	sets  dense.Slab[*AttrSet]

	keys    []K // those of the UPDATE being received
	labels  []uint32
	ignored []K // its routes that are not kept
	unused  []K // the destinations that the UPDATE being sent frees

	local *adjRIB
	peers []*adjRIB

	defaultRoute defaultRoute

	watchers Watchers[side, change[K]]
	cursor   ref // the path that a long walk comes to next
}

type ref = dense.Ref

type parser[K Key] func(wire.Family, []byte) (key K, label uint32, rest []byte, err error)

// dest lives as long as it has a path, or a peer has to be told that it has none.
type dest struct {
	first  ref    // the best path, if any is usable
	sentTo uint32 // the peers that have it from us
}

func (d *dest) unused() bool { return d.first == 0 && d.sentTo == 0 }

type path struct {
	dest, next    ref // its destination, and that destination's next path
	set           ref
	before, after ref    // its neighbors in the set
	label         uint32 // and the flags below
}

const (
	// unusable marks a path that is kept only because it may become usable
	// without the peer saying anything.
	unusable = 1 << 31
	// rejected marks one that is unusable because import policy rejects it.
	rejected = 1 << 30
)

func newTable[K Key](r *RIB, f family, parse parser[K]) *Table[K] {
	return &Table[K]{
		rib: r, family: f.family, traits: f.traits, parse: parse, rules: plainRules[K]{},
		local: &adjRIB{family: f.family, traits: f.traits, sets: map[string]*AttrSet{}},
	}
}

// Each visits the usable paths of the sets that are wanted.
func (t *Table[K]) Each(wanted func(*AttrSet) bool, visit func(K, Path)) {
	t.eachPath(wanted, t.ifUsable(visit))
}

func (t *Table[K]) ifUsable(visit func(K, Path)) func(ref, *path) {
	return func(_ ref, p *path) {
		if v := t.usablePath(p); v.AttrSet != nil {
			visit(t.dests.Key(p.dest), v)
		}
	}
}

// Best returns the best path to key, if there is one.
func (t *Table[K]) Best(key K) Path {
	if d := t.dests.Find(key); d != 0 {
		return t.best(d)
	}
	return Path{}
}

// Origin describes a route of our own. The caller must not change the attributes afterwards.
type Origin struct {
	*wire.Attributes
	NextHop  netip.Addr // zero if only a peer's policy can give it one
	Protocol policy.Protocol
	Except   *Peer // a CE that must not be sent it
}

// Originate is [Table.OriginateAs] for a route that policy never sees.
func (t *Table[K]) Originate(key K, label uint32, via netip.Addr, a *wire.Attributes) {
	t.OriginateAs(key, label, Origin{Attributes: a, NextHop: via})
}

// OriginateAs announces a route of our own, or replaces it, and returns its set.
func (t *Table[K]) OriginateAs(key K, label uint32, o Origin) *AttrSet {
	var except uint64
	if o.Except != nil {
		except = o.Except.serial
	}
	id := append(binary.BigEndian.AppendUint64(t.rib.key[:0], except), byte(o.Protocol), byte(o.NextHop.BitLen()))
	t.rib.key = o.Append(wire.AppendNextHop(id, t.family, o.NextHop), wire.Peering{AS4: true})
	s := t.local.sets[string(t.rib.key)]
	if s == nil {
		s = t.addSet(t.local, t.rib.key, &nextHop{addr: o.NextHop, reachable: true}, o.Attributes)
		s.protocol, s.except = o.Protocol, o.Except
	}
	t.put(t.dests.Insert(key), s, label)
	return s
}

// Relabel changes the label of a route of our own, which has set s.
func (t *Table[K]) Relabel(key K, s *AttrSet, label uint32) { t.put(t.dests.Insert(key), s, label) }

// Withdraw withdraws a route of our own.
func (t *Table[K]) Withdraw(key K) { t.remove(t.dests.Find(key), t.local) }

func (t *Table[K]) setOf(p *path) *AttrSet { return *t.sets.At(p.set) }

// usablePath returns p as others see it: not at all, if it is unusable.
func (t *Table[K]) usablePath(p *path) Path {
	if p.label&unusable != 0 {
		return Path{}
	}
	return Path{t.setOf(p), p.label}
}

func (t *Table[K]) best(d ref) Path {
	if first := t.dests.At(d).first; first != 0 {
		return t.usablePath(t.paths.At(first))
	}
	return Path{}
}

// linkTo returns the link to the path that d has from a. If there is no such
// path, it is the link at the end of the list, which holds zero.
func (t *Table[K]) linkTo(d ref, a *adjRIB) *ref {
	link := &t.dests.At(d).first
	for *link != 0 && t.setOf(t.paths.At(*link)).from != a {
		link = &t.paths.At(*link).next
	}
	return link
}

// unusableFlag returns unusable or zero.
func (t *Table[K]) unusableFlag(key K, s *AttrSet) uint32 {
	if s.Local() {
		return 0
	}
	ownNextHop := s.via.tracked() && s.via.addr == t.rib.self && !s.steering
	if t.looped(key, s) || !s.via.reachable || ownNextHop || t.rules.own(key) {
		return unusable
	}
	return 0
}

// looped reports whether a route is unusable for having been through one of our clusters.
func (t *Table[K]) looped(key K, s *AttrSet) bool { return t.rib.looped(s) && !t.rules.retraces(key) }

// put adds the path to d that has set s, in place of any from the same peer.
func (t *Table[K]) put(d ref, s *AttrSet, label uint32) {
	key := t.dests.Key(d)
	label |= t.unusableFlag(key, s)
	was, link := t.best(d), t.linkTo(d, s.from)
	var before Path
	if *link == 0 {
		*link = t.paths.Add(path{dest: d})
		t.link(*link, s)
		s.from.received++
	} else {
		p := t.paths.At(*link)
		if p.set == s.ref && p.label == label {
			return
		}
		before = t.usablePath(p)
		if p.set != s.ref {
			old := t.unlink(*link)
			t.link(*link, s)
			t.releaseSet(old)
		}
	}
	p := t.paths.At(*link)
	s.from.rejected += rejections(label) - rejections(p.label)
	p.label = label
	t.selectBest(d, was)
	t.notify(s.from, key, before, t.usablePath(p))
}

// remove takes away the path that d has from a. Either may be missing.
func (t *Table[K]) remove(d ref, a *adjRIB) {
	if d == 0 {
		return
	}
	link := t.linkTo(d, a)
	r := *link
	if r == 0 {
		return
	}
	key, was, before := t.dests.Key(d), t.best(d), t.usablePath(t.paths.At(r))
	*link = t.paths.At(r).next
	a.rejected -= rejections(t.paths.At(r).label)
	t.releaseSet(t.unlink(r))
	t.paths.Remove(r)
	a.received--
	a.clearStale(d)
	t.selectBest(d, was)
	t.releaseDest(d)
	t.notify(a, key, before, Path{})
}

func rejections(label uint32) int { return int(label & rejected / rejected) }

// revalidate checks again whether the received paths of the affected sets are usable.
func (t *Table[K]) revalidate(affected func(*AttrSet) bool) {
	t.walkPaths(func(s *AttrSet) bool { return !s.Local() && affected(s) }, func(_ ref, p *path) {
		if p.label&rejected != 0 {
			return
		}
		key, s := t.dests.Key(p.dest), t.setOf(p)
		was, before := t.best(p.dest), t.usablePath(p)
		p.label = p.label&^unusable | t.unusableFlag(key, s)
		t.selectBest(p.dest, was)
		t.notify(s.from, key, before, t.usablePath(p))
	})
}

func (t *Table[K]) releaseDest(d ref) {
	if t.dests.At(d).unused() {
		t.dests.Remove(d)
	}
}
