package dense

import "iter"

// Ref is the place of an item in a Slab. Zero is no item.
type Ref uint32

// chunkSize is small, since every one of thousands of VRFs has slabs of its own.
const chunkSize = 64

// Slab stores items in chunks, so that they never move and growth copies nothing.
type Slab[T any] struct {
	chunks    []*[chunkSize]T
	last      Ref
	count     int
	free      Set
	freeWords []int // the words of free that are not zero
}

// At returns the place of item r. That of a removed item holds zero, or a later item.
func (s *Slab[T]) At(r Ref) *T { return &s.chunks[r/chunkSize][r%chunkSize] }

// Len returns the number of items.
func (s *Slab[T]) Len() int { return s.count }

// Add stores an item, in a free place if there is one.
func (s *Slab[T]) Add(item T) Ref {
	var r Ref
	if n := len(s.freeWords); n > 0 {
		i := s.freeWords[n-1]
		r = lowest(i, s.free[i])
		s.free.Remove(r)
		if s.free[i] == 0 {
			s.freeWords = s.freeWords[:n-1]
		}
	} else {
		s.last++
		r = s.last
		if int(r/chunkSize) == len(s.chunks) {
			s.chunks = append(s.chunks, new([chunkSize]T))
		}
	}
	*s.At(r) = item
	s.count++
	return r
}

// Remove frees the place of item r.
func (s *Slab[T]) Remove(r Ref) {
	var zero T
	*s.At(r) = zero
	s.count--
	if i := int(r / 64); i >= len(s.free) || s.free[i] == 0 {
		s.freeWords = append(s.freeWords, i)
	}
	s.free.Add(r)
}

// Refs yields the items in the order of their places. As with a Go map, one that is
// removed meanwhile is not yielded, and one that is added may be.
func (s *Slab[T]) Refs() iter.Seq[Ref] {
	return func(yield func(Ref) bool) {
		for r := Ref(1); r <= s.last; r++ {
			if !s.free.Has(r) && !yield(r) {
				return
			}
		}
	}
}
