package rib

import (
	"cmp"
	"iter"
	"net/netip"

	"vtpe/bgp/wire"
)

// View is a table as a monitor reads it. Nothing is copied or kept for one.
type View[K comparable, V any] struct {
	// Keys yields at least the keys that have a value. The table may change between two.
	Keys iter.Seq[K]
	// Lookup returns the zero V for a key that has none.
	Lookup func(K) V
	// Watch has touched called after a key's value may have changed, until stop is.
	// It must not change the table.
	Watch func(touched func(K)) (stop func())
}

// Route is a value in a View.
type Route struct {
	Attributes *wire.Attributes
	Encoded    []byte // instead of Attributes, for a route as it was received or sent
	NextHop    netip.Addr
	// EncodedNextHop, if not empty, is the form that NextHop had on the wire.
	EncodedNextHop string
	Label          uint32
}

// Binding is what a VPN label stands for: a VRF, or one next hop or one prefix of it.
type Binding struct {
	RD      wire.RD
	NextHop netip.Addr
	Prefix  netip.Prefix
}

func (t *Table[K]) viewOf(s side, lookup func(d ref) Route) View[K, Route] {
	return View[K, Route]{
		// In the order of the slab, which keeps together the routes that came together.
		Keys: func(yield func(K) bool) {
			for d := range t.dests.Refs() {
				if !yield(t.dests.Key(d)) {
					break
				}
			}
		},
		Lookup: func(key K) Route {
			if d := t.dests.Find(key); d != 0 {
				return lookup(d)
			}
			return Route{}
		},
		Watch: func(touched func(K)) func() {
			return t.watchers.Add(s, func(c change[K]) { touched(c.key) })
		},
	}
}

// LocRIB is the Loc-RIB.
func (t *Table[K]) LocRIB() View[K, Route] {
	return t.viewOf(side{}, func(d ref) Route {
		if best := t.best(d); best.AttrSet != nil {
			return Route{Attributes: &best.Attributes, NextHop: best.NextHop(), Label: best.Label}
		}
		return Route{}
	})
}

// AdjRIBIn is the Adj-RIB-In of a peer that has the table's family, before or after policy.
func (t *Table[K]) AdjRIBIn(peer *Peer, postPolicy bool) View[K, Route] {
	a := peer.adjRIB(peer.Families[t.family])
	return t.viewOf(side{peer: peer}, func(d ref) Route {
		r := *t.linkTo(d, a)
		if r == 0 || postPolicy && t.paths.At(r).label&rejected != 0 {
			return Route{}
		}
		s := t.setOf(t.paths.At(r))
		label := t.paths.At(r).label &^ (rejected | unusable)
		if postPolicy {
			return Route{Attributes: &s.Attributes, NextHop: s.NextHop(), Label: label}
		}
		nextHop, attributes := s.receivedBytes()
		encoded := []byte(attributes)
		if t.family == wire.IPv4 {
			encoded = wire.WithoutNextHop(encoded) // wire.AppendUpdate puts it back
		}
		return Route{Encoded: encoded, NextHop: s.asReceived().NextHop(), EncodedNextHop: nextHop, Label: label}
	})
}

// AdjRIBOut is such a peer's Adj-RIB-Out. For a route that waits to be sent again it
// gives what the peer is about to hear.
func (t *Table[K]) AdjRIBOut(peer *Peer) View[K, Route] {
	a := peer.adjRIB(peer.Families[t.family])
	return t.viewOf(side{peer, true}, func(d ref) Route {
		if !a.sent.Has(d) {
			return Route{}
		}
		s := t.recipients(d, t.best(d)).setFor(a)
		if s == nil {
			return Route{}
		}
		out := t.export(a, t.dests.Key(d), s)
		return Route{
			Encoded: out.attributes, Label: t.labelIn(d, s),
			NextHop: cmp.Or(out.nextHop, a.nextHop(s)), EncodedNextHop: a.keptNextHop(s, out.nextHop),
		}
	})
}
