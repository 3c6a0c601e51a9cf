package bmp

import (
	"iter"
	"maps"
	"slices"
)

// maxBatchKeys bounds the keys that one batch looks at, and so how long BGP waits for its lock.
const maxBatchKeys = 1024

// syncState tracks which keys of a table are dirty for one connection. It keeps the
// keys that the station has and those that the table has, and no others.
type syncState[K comparable] struct {
	has   func(K) bool // whether the table has a value
	sent  map[K]uint64 // a digest of the value that was last sent
	dirty map[K]struct{}
	queue []K // the dirty keys in order, among some that no longer are

	dump     func() (K, bool) // the rest of the first walk; nil after that
	stopDump func()
}

func newSyncState[K comparable](keys iter.Seq[K], has func(K) bool) *syncState[K] {
	l := &syncState[K]{has: has, sent: map[K]uint64{}, dirty: map[K]struct{}{}}
	l.dump, l.stopDump = iter.Pull(keys)
	return l
}

// markDirty notes that a key's value may have changed, and reports whether it has just become dirty.
func (l *syncState[K]) markDirty(key K) bool {
	if l.sent[key] == 0 && !l.has(key) {
		delete(l.dirty, key)
		return false
	}
	if _, dirty := l.dirty[key]; dirty {
		return false
	}
	if len(l.queue) > 2*len(l.dirty)+maxBatchKeys {
		l.queue = slices.Collect(maps.Keys(l.dirty))
	}
	l.dirty[key], l.queue = struct{}{}, append(l.queue, key)
	return true
}

// next yields a batch of keys to look at. Changes and the first walk share it,
// so that neither can starve the other.
func (l *syncState[K]) next(yield func(K) bool) {
	for n := 0; n < maxBatchKeys/2 && len(l.queue) > 0; n++ {
		key := l.queue[0]
		l.queue = l.queue[1:]
		if _, dirty := l.dirty[key]; dirty {
			delete(l.dirty, key)
			if len(l.dirty) == 0 {
				l.dirty, l.queue = map[K]struct{}{}, nil // an emptied map keeps its size
			}
			if !yield(key) {
				return
			}
		}
	}
	for n := 0; n < maxBatchKeys/2 && l.dump != nil; n++ {
		if key, ok := l.dump(); !ok {
			l.dump = nil
		} else if !yield(key) {
			return
		}
	}
}

// differs records that the station is to have a value with this digest, or
// none if it is zero, and reports whether it must be told.
func (l *syncState[K]) differs(key K, digest uint64) bool {
	if l.sent[key] == digest {
		return false
	}
	l.sent[key] = digest
	if digest == 0 {
		delete(l.sent, key)
	}
	return true
}

func (l *syncState[K]) busy() bool { return l.dump != nil || len(l.queue) > 0 }
