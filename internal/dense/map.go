package dense

import (
	"hash/maphash"
	"iter"
)

// Map is a hash map whose entries lie in a Slab. It is used by key, like Go's, or by Ref.
type Map[K comparable, V any] struct {
	entries Slab[entry[K, V]]
	index   index
}

type entry[K, V any] struct {
	key   K
	value V
}

var seed = maphash.MakeSeed()

func hashOf[K comparable](key K) uint32 { return uint32(maphash.Comparable(seed, key)) }

// Len returns the number of entries.
func (m *Map[K, V]) Len() int { return m.entries.Len() }

// Find returns the entry for key, or zero.
func (m *Map[K, V]) Find(key K) Ref { return m.find(key, hashOf(key)) }

func (m *Map[K, V]) find(key K, hash uint32) Ref {
	x := &m.index
	for i := hash & x.mask(); x.count > 0 && x.slots[i].ref != 0; i = (i + 1) & x.mask() {
		if s := x.slots[i]; s.hash == hash && m.entries.At(s.ref).key == key {
			return s.ref
		}
	}
	return 0
}

// Insert returns the entry for key, which has the zero value if it is new.
func (m *Map[K, V]) Insert(key K) Ref { return m.insert(key, hashOf(key)) }

func (m *Map[K, V]) insert(key K, hash uint32) Ref {
	r := m.find(key, hash)
	if r == 0 {
		r = m.entries.Add(entry[K, V]{key: key})
		m.index.add(hash, r)
	}
	return r
}

// Key returns the key of entry r.
func (m *Map[K, V]) Key(r Ref) K { return m.entries.At(r).key }

// At returns the place of entry r's value, as [Slab.At] does.
func (m *Map[K, V]) At(r Ref) *V { return &m.entries.At(r).value }

// Remove deletes entry r.
func (m *Map[K, V]) Remove(r Ref) {
	m.index.remove(hashOf(m.Key(r)), r)
	m.entries.Remove(r)
}

// Refs yields the entries as [Slab.Refs] does: in the order that they came, if none was removed.
func (m *Map[K, V]) Refs() iter.Seq[Ref] { return m.entries.Refs() }

// Get returns the value for key, or the zero value.
func (m *Map[K, V]) Get(key K) (value V) {
	if r := m.Find(key); r != 0 {
		return *m.At(r)
	}
	return value
}

// Swap sets the value for key, and returns the one before or the zero value.
func (m *Map[K, V]) Swap(key K, value V) (old V) {
	place := m.At(m.Insert(key))
	old, *place = *place, value
	return old
}

// Delete removes key if it is there, and returns its value or the zero value.
func (m *Map[K, V]) Delete(key K) (old V) {
	if r := m.Find(key); r != 0 {
		old = *m.At(r)
		m.Remove(r)
	}
	return old
}

// All yields the keys and values in the order of Refs.
func (m *Map[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for r := range m.Refs() {
			if !yield(m.Key(r), *m.At(r)) {
				return
			}
		}
	}
}

// FindEach calls visit with the index of each key in turn, and what Find then returns for it.
func (m *Map[K, V]) FindEach(keys []K, visit func(i int, r Ref)) {
	m.eachHash(keys, func(i int, hash uint32) { visit(i, m.find(keys[i], hash)) })
}

// InsertEach is FindEach for Insert.
func (m *Map[K, V]) InsertEach(keys []K, visit func(i int, r Ref)) {
	m.eachHash(keys, func(i int, hash uint32) { visit(i, m.insert(keys[i], hash)) })
}

// DeleteEach removes those of the keys that are there.
func (m *Map[K, V]) DeleteEach(keys []K) {
	m.eachHash(keys, func(i int, hash uint32) {
		if r := m.find(keys[i], hash); r != 0 {
			m.index.remove(hash, r)
			m.entries.Remove(r)
		}
	})
}

// eachHash reads the slots of several keys before it visits them. Cache misses that are
// this close together overlap, where lookups would wait for each in turn.
func (m *Map[K, V]) eachHash(keys []K, visit func(i int, hash uint32)) {
	var buffer [32]uint32
	for start := 0; start < len(keys); start += len(buffer) {
		hashes := buffer[:min(len(buffer), len(keys)-start)]
		for i := range hashes {
			hashes[i] = hashOf(keys[start+i])
		}
		m.index.prefetch(hashes)
		for i, hash := range hashes {
			visit(start+i, hash)
		}
	}
}
