package server

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

// maxMarks is how many changed entries a subscriber remembers. Past that it
// remembers only which Sources to read again whole.
const maxMarks = 1024

// Changes carries word of changed state from its owners to the subscribers.
type Changes struct {
	watching atomic.Int32 // len(watchers)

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
// with that path. The owner of a very busy list asks before it spells out keys.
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

// markID names the entries that a mark is about.
type markID struct{ path, keys string }

type mark struct {
	keys  []string
	count uint32
}

// watcher collects the marks of one subscriber.
type watcher struct {
	paths []string
	ready chan struct{}
	marks map[markID]mark // guarded by Changes.mu
}

func (w *watcher) add(path string, keys []string) {
	id := markID{path, joinKeys(keys)}
	m, known := w.marks[id]
	if !known && len(w.marks) >= maxMarks {
		id, keys = markID{path: path}, nil
	}
	if !known {
		m.keys = slices.Clone(keys)
	}
	m.count++
	w.marks[id] = m
	select {
	case w.ready <- struct{}{}:
	default:
	}
}

func (c *Changes) watch(paths []string) *watcher {
	w := &watcher{paths: paths, ready: make(chan struct{}, 1), marks: map[markID]mark{}}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.watchers[w] = struct{}{}
	c.watching.Add(1)
	return w
}

func (c *Changes) unwatch(w *watcher) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.watchers, w)
	c.watching.Add(-1)
}

func (c *Changes) take(w *watcher) map[markID]mark {
	c.mu.Lock()
	defer c.mu.Unlock()
	marks := w.marks
	w.marks = map[markID]mark{}
	return marks
}

// joinKeys makes one string of an entry's keys, none of which can hold a NUL.
func joinKeys(keys []string) string { return strings.Join(keys, "\x00") }

func splitKeys(joined string) []string {
	if joined == "" {
		return nil
	}
	return strings.Split(joined, "\x00")
}

// joinedKeysFit is [schema.KeysFit] for joined keys.
func joinedKeysFit(want []string, joined string) bool {
	for _, w := range want {
		var key string
		if key, joined, _ = strings.Cut(joined, "\x00"); w != "" && w != key {
			return false
		}
	}
	return true
}
