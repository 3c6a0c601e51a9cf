package server

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

// maxDirty is how many dirty entries a subscriber tracks. Past that, the
// whole Source is dirty.
const maxDirty = 1024

// Changes tells subscribers which entries of state are dirty.
type Changes struct {
	watching atomic.Int32 // the paths of all watchers

	mu       sync.Mutex
	watchers map[*watcher]struct{}
}

// NewChanges returns a Changes, for [Options] and for the owners of state.
func NewChanges() *Changes { return &Changes{watchers: map[*watcher]struct{}{}} }

// Mark says that an entry of the Source with that path came, changed or went.
// Keys that are empty or left off mean any. Call it once Read would show the
// change. It is cheap, and never waits for a subscriber.
func (c *Changes) Mark(sourcePath string, keys ...string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for w := range c.watchers {
		if slices.Contains(w.paths, sourcePath) {
			w.add(sourcePath, keys)
		}
	}
}

// Watched reports whether any subscriber would hear of a Mark for the Source
// with that path. The owner of a very busy list asks before it formats keys.
// It asks after the change, since a subscriber reads only once it is watching.
func (c *Changes) Watched(sourcePath string) bool {
	if c.watching.Load() == 0 {
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for w := range c.watchers {
		if slices.Contains(w.paths, sourcePath) {
			return true
		}
	}
	return false
}

// dirtyKey names the entries of one Mark.
type dirtyKey struct{ path, keys string }

type dirtyEntry struct {
	keys  []string
	count uint32
}

// watcher collects the dirty entries of one subscriber.
type watcher struct {
	paths []string
	ready chan struct{}
	dirty map[dirtyKey]dirtyEntry // guarded by Changes.mu
}

func (w *watcher) add(path string, keys []string) {
	id := dirtyKey{path, joinKeys(keys)}
	m, known := w.dirty[id]
	if !known && len(w.dirty) >= maxDirty {
		id, keys = dirtyKey{path: path}, nil
	}
	if !known {
		m.keys = slices.Clone(keys)
	}
	m.count++
	w.dirty[id] = m
	select {
	case w.ready <- struct{}{}:
	default:
	}
}

func (c *Changes) watch(paths []string) *watcher {
	w := &watcher{paths: paths, ready: make(chan struct{}, 1), dirty: map[dirtyKey]dirtyEntry{}}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.watchers[w] = struct{}{}
	c.watching.Add(int32(len(paths)))
	return w
}

func (c *Changes) unwatch(w *watcher) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.watchers, w)
	c.watching.Add(-int32(len(w.paths)))
}

func (c *Changes) take(w *watcher) map[dirtyKey]dirtyEntry {
	c.mu.Lock()
	defer c.mu.Unlock()
	dirty := w.dirty
	w.dirty = map[dirtyKey]dirtyEntry{}
	return dirty
}

// joinKeys makes one string of an entry's keys, none of which can hold a NUL.
func joinKeys(keys []string) string { return strings.Join(keys, "\x00") }

func splitKeys(joined string) []string {
	if joined == "" {
		return nil
	}
	return strings.Split(joined, "\x00")
}

// joinedKeysMatch is [schema.KeysMatch] for joined keys.
func joinedKeysMatch(want []string, joined string) bool {
	for _, w := range want {
		var key string
		key, joined, _ = strings.Cut(joined, "\x00")
		if w != "" && w != key {
			return false
		}
	}
	return true
}
