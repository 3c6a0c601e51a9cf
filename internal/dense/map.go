package dense

import (
	"hash/maphash"
	"iter"
	"slices"
)

// Map is a hash map whose entries lie in a Slab. It is used by key, like Go's, or by Ref.
type Map[K comparable, V any] struct {
	entries      Slab[entry[K, V]]
	index        index
	prefetchSink Ref // keeps Warm's reads from being optimised away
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
func (m *Map[K, V]) Insert(key K) Ref {
	hash := hashOf(key)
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

// Prefetch readies the cache for keys that are about to be used. Misses that are
// this close together overlap, where lookups would wait for each in turn.
func (m *Map[K, V]) Prefetch(keys []K) {
	if m.index.count == 0 {
		return
	}
	var hashes [64]uint32
	for chunk := range slices.Chunk(keys, len(hashes)) {
		for i, key := range chunk {
			hashes[i] = hashOf(key)
		}
		for _, hash := range hashes[:len(chunk)] {
			m.prefetchSink += m.index.slots[hash&m.index.mask()].ref
		}
	}
}
