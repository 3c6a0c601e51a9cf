package rib

// Entry is a received path as an operator sees it, usable or not.
type Entry[K Key] struct {
	Key K
	Path
	Usable, Best bool
}

// OnTouch names the function that is told of a key whose entries may have changed.
func (t *Table[K]) OnTouch(touched func(K)) { t.touched = touched }

// Entries yields every received path. The table may change between two of them.
func (t *Table[K]) Entries(yield func(Entry[K]) bool) {
	var entries []Entry[K]
	for d := ref(1); d <= t.dests.last; d++ {
		entries = t.appendEntries(entries[:0], d)
		for _, e := range entries {
			if !yield(e) {
				return
			}
		}
	}
}

// Lookup returns the received paths to one key.
func (t *Table[K]) Lookup(key K) []Entry[K] {
	if d := t.find(key, t.hash(key)); d != 0 {
		return t.appendEntries(nil, d)
	}
	return nil
}

func (t *Table[K]) appendEntries(entries []Entry[K], d ref) []Entry[K] {
	dest := t.dests.at(d)
	for r := dest.first; r != 0; r = t.paths.at(r).next {
		p := t.paths.at(r)
		if s, usable := t.setOf(p), p.label&unusable == 0; !s.Local() {
			entries = append(entries, Entry[K]{dest.key, Path{s, p.label &^ (rejected | unusable)}, usable, usable && r == dest.first})
		}
	}
	return entries
}
