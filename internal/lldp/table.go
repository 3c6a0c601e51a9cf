package lldp

import (
	"reflect"
	"slices"
	"time"
)

// maxNeighbors is how many neighbors a port remembers.
const maxNeighbors = 16

// The standard's defaults.
const (
	holdMultiplier = 4 // the time to live, in hello intervals
	fastFrames     = 4 // sent to a new neighbor
	fastInterval   = time.Second
	maxCredit      = 5 // frames that may go back to back; one is regained each second
)

// A Neighbor is a system that a port has heard and that has not yet expired.
type Neighbor struct {
	message
	Number  uint64 // tells it from the port's other neighbors, past and present
	Updated time.Time
	source  linkAddress
}

func (n Neighbor) expiry() time.Time { return n.Updated.Add(time.Duration(n.TTL) * time.Second) }

// linkAddress is the source address of a frame.
type linkAddress [8]byte

// renamedBy reports whether a frame is the neighbor's under a new chassis ID. An agent that restarts
// with another cannot take back the old one. The description tells apart two agents on one port.
func (n Neighbor) renamedBy(source linkAddress, m message) bool {
	return n.source == source && n.Port == m.Port && n.SystemDescription == m.SystemDescription &&
		n.Chassis != m.Chassis
}

// Counters count a port's frames and neighbors.
type Counters struct {
	In, Out   uint64
	Malformed uint64
	Discarded uint64 // malformed, or from a neighbor for which there was no room
	AgedOut   uint64
}

// table is what one port knows, and when it is to send.
type table struct {
	neighbors []Neighbor
	numbered  uint64
	counters  Counters

	due          time.Time // of the next frame
	fast         int       // frames still to send at the fast interval
	creditFullAt time.Time // when all credit will have been regained
}

// receive takes in a frame, and reports whether more than the time of an entry changed.
func (t *table) receive(now time.Time, source linkAddress, frame []byte) (changed bool) {
	t.counters.In++
	m, err := parse(frame)
	if err != nil {
		t.counters.Malformed++
		t.counters.Discarded++
		return false
	}
	if m.TTL != 0 {
		before := len(t.neighbors)
		t.neighbors = slices.DeleteFunc(t.neighbors, func(n Neighbor) bool { return n.renamedBy(source, m) })
		changed = len(t.neighbors) < before
	}
	i := slices.IndexFunc(t.neighbors, func(n Neighbor) bool { return n.Chassis == m.Chassis && n.Port == m.Port })
	switch {
	case m.TTL == 0:
		changed = i >= 0
		if changed {
			t.neighbors = slices.Delete(t.neighbors, i, i+1)
		}
	case i >= 0:
		n := &t.neighbors[i]
		changed = changed || !reflect.DeepEqual(n.message, m)
		n.message, n.Updated, n.source = m, now, source
	case len(t.neighbors) == maxNeighbors:
		t.counters.Discarded++
	default:
		t.numbered++
		t.neighbors = append(t.neighbors, Neighbor{m, t.numbered, now, source})
		t.startFastTx(now)
		changed = true
	}
	return changed
}

// startFastTx starts a run of frames at the fast interval.
func (t *table) startFastTx(now time.Time) { t.due, t.fast = now, fastFrames }

// expire forgets the neighbors that have fallen silent, and reports whether there were any.
func (t *table) expire(now time.Time) bool {
	before := len(t.neighbors)
	t.neighbors = slices.DeleteFunc(t.neighbors, func(n Neighbor) bool { return !n.expiry().After(now) })
	t.counters.AgedOut += uint64(before - len(t.neighbors))
	return len(t.neighbors) < before
}

// shouldSend reports whether a frame is to go now, and if so plans the next.
func (t *table) shouldSend(now time.Time, hello time.Duration) bool {
	if allowed := t.creditFullAt.Add(-(maxCredit - 1) * time.Second); t.due.Before(allowed) {
		t.due = allowed
	}
	if now.Before(t.due) {
		return false
	}
	if t.creditFullAt.Before(now) {
		t.creditFullAt = now
	}
	t.creditFullAt = t.creditFullAt.Add(time.Second)
	t.fast = max(t.fast-1, 0)
	if t.fast > 0 {
		hello = min(hello, fastInterval)
	}
	t.due = now.Add(hello)
	return true
}

// next returns when there is next something to do.
func (t *table) next() time.Time {
	next := t.due
	for _, n := range t.neighbors {
		if n.expiry().Before(next) {
			next = n.expiry()
		}
	}
	return next
}
