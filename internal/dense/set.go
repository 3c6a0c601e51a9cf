package dense

import (
	"iter"
	"math/bits"
)

// Set is a set of Refs, at a bit each.
type Set []uint64

// Has reports whether r is a member.
func (s Set) Has(r Ref) bool { return int(r/64) < len(s) && s[r/64]&(1<<(r%64)) != 0 }

// Add makes r a member.
func (s *Set) Add(r Ref) {
	for int(r/64) >= len(*s) {
		*s = append(*s, 0)
	}
	(*s)[r/64] |= 1 << (r % 64)
}

// Remove takes out r, which must be a member.
func (s Set) Remove(r Ref) { s[r/64] &^= 1 << (r % 64) }

// All yields the members in order. Each may be removed as it is yielded.
func (s Set) All() iter.Seq[Ref] {
	return func(yield func(Ref) bool) {
		for i, word := range s {
			for ; word != 0; word &= word - 1 {
				if !yield(lowest(i, word)) {
					return
				}
			}
		}
	}
}

// lowest is the first member in the i'th word of a Set.
func lowest(i int, word uint64) Ref { return Ref(64*i + bits.TrailingZeros64(word)) }
