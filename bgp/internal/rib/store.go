package rib

import (
	"iter"
	"math/bits"
)

// ref is the place of an item in a slab. Zero is no item.
type ref uint32

const chunkSize = 512

// slab stores items in chunks, so that they never move and growth copies nothing.
type slab[T any] struct {
	chunks []*[chunkSize]T
	last   ref
	free   []ref
}

func (s *slab[T]) at(r ref) *T { return &s.chunks[r/chunkSize][r%chunkSize] }

func (s *slab[T]) add(item T) ref {
	var r ref
	if n := len(s.free); n > 0 {
		r, s.free = s.free[n-1], s.free[:n-1]
	} else {
		s.last++
		if r = s.last; int(r/chunkSize) == len(s.chunks) {
			s.chunks = append(s.chunks, new([chunkSize]T))
		}
	}
	*s.at(r) = item
	return r
}

// remove leaves the zero value in the item's place.
func (s *slab[T]) remove(r ref) {
	var zero T
	*s.at(r) = zero
	s.free = append(s.free, r)
}

// index finds refs by hash, with linear probing. A Go map would hold a second
// copy of every key, and take three times the memory.
type index struct {
	slots []slot // a power of two
	count int
}

type slot struct {
	hash uint32
	ref  ref
}

// matches yields the refs that were added with this hash.
func (x *index) matches(hash uint32) iter.Seq[ref] {
	return func(yield func(ref) bool) {
		mask := uint32(len(x.slots) - 1)
		for i := hash & mask; x.count > 0 && x.slots[i].ref != 0; i = (i + 1) & mask {
			if x.slots[i].hash == hash && !yield(x.slots[i].ref) {
				return
			}
		}
	}
}

func (x *index) add(hash uint32, r ref) {
	if x.count++; 4*x.count > 3*len(x.slots) {
		old := x.slots
		x.slots = make([]slot, max(16, 2*len(old)))
		for _, s := range old {
			if s.ref != 0 {
				x.place(s)
			}
		}
	}
	x.place(slot{hash, r})
}

func (x *index) place(s slot) {
	mask := uint32(len(x.slots) - 1)
	i := s.hash & mask
	for x.slots[i].ref != 0 {
		i = (i + 1) & mask
	}
	x.slots[i] = s
}

func (x *index) remove(hash uint32, r ref) {
	mask := uint32(len(x.slots) - 1)
	hole := hash & mask
	for x.slots[hole].ref != r {
		hole = (hole + 1) & mask
	}
	// Move up each later slot whose probe would otherwise stop at the hole.
	for i := (hole + 1) & mask; x.slots[i].ref != 0; i = (i + 1) & mask {
		if (i-x.slots[i].hash)&mask >= (i-hole)&mask {
			x.slots[hole], hole = x.slots[i], i
		}
	}
	x.slots[hole] = slot{}
	x.count--
}

// bitset is a set of refs.
type bitset []uint64

func (b bitset) has(r ref) bool { return int(r/64) < len(b) && b[r/64]&(1<<(r%64)) != 0 }

func (b bitset) remove(r ref) { b[r/64] &^= 1 << (r % 64) }

func (b *bitset) add(r ref) {
	for int(r/64) >= len(*b) {
		*b = append(*b, 0)
	}
	(*b)[r/64] |= 1 << (r % 64)
}

// each visits the members in order. The visitor may remove them.
func (b bitset) each(visit func(ref)) {
	for i, word := range b {
		for ; word != 0; word &= word - 1 {
			visit(ref(64*i + bits.TrailingZeros64(word)))
		}
	}
}
