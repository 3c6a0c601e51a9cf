package rib

import "iter"

// Entry is a received path as an operator sees it, usable or not.
type Entry[K Key] struct {
	Key K
	Path
	Usable, Best bool
	Fault        Fault // empty if it is usable
}

// Fault is why a received path is not usable, by its name in the model.
type Fault string

const nextHopUnreachable Fault = "NEXT_HOP_UNREACHABLE"

func (t *Table[K]) fault(p *path) Fault {
	switch s := t.setOf(p); {
	case p.label&unusable == 0:
		return ""
	case p.label&rejected != 0 && s.from.hasASLoop(s.ASPath):
		return "INVALID_AS_LOOP"
	case p.label&rejected != 0:
		return "REJECTED_IMPORT_POLICY"
	case t.looped(t.dests.Key(p.dest), s):
		return "INVALID_CLUSTER_LOOP"
	case s.NextHop() == t.rib.self && !s.steering:
		return "OWN_NEXT_HOP"
	}
	return nextHopUnreachable
}

// searchStride is how many destinations Search passes between two chances to pause.
const searchStride = 256

// Search yields the received paths to the keys that are wanted, and among them
// zero entries, at which a caller can pause a walk that finds little. The table
// may change between two.
func (t *Table[K]) Search(wanted func(K) bool) iter.Seq[Entry[K]] {
	return func(yield func(Entry[K]) bool) {
		var entries []Entry[K]
		passed := 0
		for d := range t.dests.Refs() {
			entries = entries[:0]
			if wanted(t.dests.Key(d)) {
				entries = t.appendEntries(entries, d)
			}
			passed++
			if passed%searchStride == 0 {
				entries = append(entries, Entry[K]{})
			}
			for _, e := range entries {
				if !yield(e) {
					return
				}
			}
		}
	}
}

// Lookup returns the received paths to one key.
func (t *Table[K]) Lookup(key K) []Entry[K] {
	if d := t.dests.Find(key); d != 0 {
		return t.appendEntries(nil, d)
	}
	return nil
}

func (t *Table[K]) appendEntries(entries []Entry[K], d ref) []Entry[K] {
	dest := t.dests.At(d)
	for r := dest.first; r != 0; r = t.paths.At(r).next {
		p := t.paths.At(r)
		if s, usable := t.setOf(p), p.label&unusable == 0; !s.Local() {
			received := Path{s, p.label &^ (rejected | unusable)}
			best := usable && r == dest.first
			entries = append(entries, Entry[K]{t.dests.Key(d), received, usable, best, t.fault(p)})
		}
	}
	return entries
}
