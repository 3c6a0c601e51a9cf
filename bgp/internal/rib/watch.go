package rib

import "slices"

// Watchers are the functions that watch each of several topics.
type Watchers[T comparable, V any] struct {
	zero   []*func(V) // the zero topic's, which spares the usual case a lookup
	others map[T][]*func(V)
}

// Add adds a function, until stop is called.
func (w *Watchers[T, V]) Add(topic T, f func(V)) (stop func()) {
	w.set(topic, append(w.of(topic), &f))
	return func() {
		// A copy, since Notify may be going through the list.
		w.set(topic, slices.DeleteFunc(slices.Clone(w.of(topic)), func(other *func(V)) bool { return other == &f }))
	}
}

// Notify calls the functions of a topic, the oldest last.
func (w *Watchers[T, V]) Notify(topic T, event V) {
	notifyAll(w.of(topic), event)
}

func notifyAll[V any](watchers []*func(V), event V) {
	for _, f := range slices.Backward(watchers) {
		(*f)(event)
	}
}

// Empty reports whether nobody watches.
func (w *Watchers[T, V]) Empty() bool { return len(w.zero) == 0 && len(w.others) == 0 }

func (w *Watchers[T, V]) of(topic T) []*func(V) {
	var zero T
	if topic == zero {
		return w.zero
	}
	return w.others[topic]
}

func (w *Watchers[T, V]) set(topic T, list []*func(V)) {
	var zero T
	switch {
	case topic == zero:
		w.zero = list
	case len(list) == 0:
		delete(w.others, topic)
	case w.others == nil:
		w.others = map[T][]*func(V){topic: list}
	default:
		w.others[topic] = list
	}
}

// side is a topic of a table's watchers: a peer's Adj-RIB-In or Adj-RIB-Out. The zero
// side is every path, and so the Loc-RIB.
type side struct {
	peer *Peer
	out  bool
}

// change is what they are told. A path is zero unless it is received and usable.
type change[K Key] struct {
	key           K
	before, after Path
}

// notify comes last in every change of a path, since a watcher may make changes of its own.
func (t *Table[K]) notify(from *adjRIB, key K, before, after Path) {
	if from == t.local {
		before, after = Path{}, Path{}
	} else {
		t.notifySide(side{peer: from.peer}, key)
	}
	if len(t.watchers.zero) > 0 {
		notifyAll(t.watchers.zero, change[K]{key, before, after})
	}
}

func (t *Table[K]) notifySide(s side, key K) {
	if len(t.watchers.others) > 0 {
		t.watchers.Notify(s, change[K]{key: key})
	}
}

// Watch has f told, until stop is called, when a usable, received path comes, changes
// or goes. It hears of every path, best or not. If before equals after, the cost of
// the next hop may have changed. It may originate and withdraw routes.
func (t *Table[K]) Watch(f func(key K, before, after Path)) (stop func()) {
	return t.watchers.Add(side{}, func(c change[K]) {
		if c.before.AttrSet != nil || c.after.AttrSet != nil {
			f(c.key, c.before, c.after)
		}
	})
}
