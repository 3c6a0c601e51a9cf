package bmp

import (
	"iter"
	"maps"
	"slices"
)

// lookups bounds the keys that one batch looks at, and so how long BGP waits for its lock.
const lookups = 1024

// ledger follows which keys of a table one connection is owed. It holds the
// keys that the station has and those that the table has, and no others.
type ledger[K comparable] struct {
	has     func(K) bool // whether the table has a value
	told    map[K]uint64 // a digest of the value that was last sent
	pending map[K]struct{}
	queue   []K // the pending keys in order, among some that no longer are

	dump     func() (K, bool) // the rest of the first walk; nil after that
	stopDump func()
}

func newLedger[K comparable](keys iter.Seq[K], has func(K) bool) *ledger[K] {
	l := &ledger[K]{has: has, told: map[K]uint64{}, pending: map[K]struct{}{}}
	l.dump, l.stopDump = iter.Pull(keys)
	return l
}

// touch notes that a key's value may have changed, and reports whether that is news.
func (l *ledger[K]) touch(key K) bool {
	if l.told[key] == 0 && !l.has(key) {
		delete(l.pending, key)
		return false
	}
	if _, pending := l.pending[key]; pending {
		return false
	}
	if len(l.queue) > 2*len(l.pending)+lookups {
		l.queue = slices.Collect(maps.Keys(l.pending))
	}
	l.pending[key], l.queue = struct{}{}, append(l.queue, key)
	return true
}

// next yields a batch of keys to look at. Changes and the first walk share it,
// so that neither can starve the other.
func (l *ledger[K]) next(yield func(K) bool) {
	for n := 0; n < lookups/2 && len(l.queue) > 0; n++ {
		key := l.queue[0]
		l.queue = l.queue[1:]
		if _, pending := l.pending[key]; pending {
			if delete(l.pending, key); len(l.pending) == 0 {
				l.pending, l.queue = map[K]struct{}{}, nil // an emptied map keeps its size
			}
			if !yield(key) {
				return
			}
		}
	}
	for n := 0; n < lookups/2 && l.dump != nil; n++ {
		if key, ok := l.dump(); !ok {
			l.dump = nil
		} else if !yield(key) {
			return
		}
	}
}

// differs records that the station is to have a value with this digest, or
// none if it is zero, and reports whether it must be told.
func (l *ledger[K]) differs(key K, digest uint64) bool {
	if l.told[key] == digest {
		return false
	}
	if l.told[key] = digest; digest == 0 {
		delete(l.told, key)
	}
	return true
}

func (l *ledger[K]) busy() bool { return l.dump != nil || len(l.queue) > 0 }
