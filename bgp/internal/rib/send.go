package rib

import (
	"math"
	"slices"

	"vtpe/bgp/wire"
)

// batchSize bounds the work of one Send, and so how long others wait for the RIB.
const batchSize = 2048

// withdrawals stands for a set in a batch. It sorts last: new routes go out
// before the ones that they make needless are taken back.
const withdrawals = math.MaxUint32

// Send appends the next UPDATEs for the peer, and says how many. None means
// that nothing is left until Wake.
func (p *Peer) Send(b []byte) (_ []byte, updates int) {
	for _, a := range p.adjacencies {
		for updates == 0 && (len(a.queue) > 0 || a.dumping) {
			b, updates = a.table.send(a, b)
		}
	}
	return b, updates
}

// enqueue has d looked at again when the peer can take it.
func (a *adjacency) enqueue(d ref) {
	if a.queued.has(d) {
		return
	}
	a.queued.add(d)
	if a.queue = append(a.queue, d); len(a.queue) == 1 {
		a.peer.Wake()
	}
}

// recipients says who should have the best path of a destination.
type recipients struct {
	set  *Set       // nil for no one
	only *adjacency // nil for all that accept the set
}

func (r recipients) include(a *adjacency) bool {
	return r.set != nil && (r.only == nil || r.only == a) && a.accepts(r.set)
}

func (t *Table[K]) recipients(d ref, best Path) recipients {
	if best.Set == nil {
		return recipients{}
	}
	return t.rules.recipients(t.dests.at(d).key, best.Set)
}

// offer queues d for the peers that should gain or lose it and, if the path is
// a new one, for those that keep it.
func (t *Table[K]) offer(d ref, best Path, isNew bool) {
	to := t.recipients(d, best)
	for _, a := range t.peers {
		if has, should := a.sent.has(d), to.include(a); has != should || has && isNew {
			a.enqueue(d)
		}
	}
}

// dump queues all that the peer should have, set by set, so that it packs well.
func (t *Table[K]) dump(a *adjacency) {
	t.eachPath(a.accepts, func(r ref, p *path) {
		if t.dests.at(p.dest).first == r && t.recipients(p.dest, t.view(p)).include(a) {
			a.enqueue(p.dest)
		}
	})
}

// send deals with one batch from the queue.
func (t *Table[K]) send(a *adjacency, b []byte) ([]byte, int) {
	n := min(len(a.queue), batchSize)
	batch := t.rib.batch[:0] // the set in the high half, the destination in the low
	for _, d := range a.queue[:n] {
		a.queued.remove(d)
		// The destination may have gone since, and another may have its place.
		if best := t.best(d); t.recipients(d, best).include(a) && t.fits(a, d, best) {
			batch = append(batch, uint64(best.ref)<<32|uint64(d))
		} else if a.sent.has(d) {
			batch = append(batch, withdrawals<<32|uint64(d))
		}
	}
	if a.queue = a.queue[n:]; len(a.queue) == 0 && cap(a.queue) > batchSize {
		a.queue = nil
	}
	slices.Sort(batch)
	t.rib.batch = batch

	updates := 0
	for ; len(batch) > 0; updates++ {
		b, batch = t.pack(a, b, batch)
	}
	if a.dumping {
		if a.dumpLeft -= n; a.dumpLeft <= 0 {
			a.dumping = false
			return wire.AppendUpdate(b, a.code, nil, nil, nil), updates + 1
		}
	}
	return b, updates
}

// fits reports whether the route, with what we add to it, goes into one message.
func (t *Table[K]) fits(a *adjacency, d ref, best Path) bool {
	attributes := best.encode(a.peer)
	if len(attributes) < wire.MaxMessage/2 {
		return true
	}
	key := t.dests.at(d).key
	if len(key.Append(nil, 0)) <= wire.Room(wire.AppendNextHop(nil, t.family, best.NextHop()), attributes) {
		return true
	}
	a.peer.complain("not sending a route whose attributes overfill a message", "route", key, "bytes", len(attributes))
	return false
}

// pack appends one UPDATE with as much of the batch's first set as it will hold.
func (t *Table[K]) pack(a *adjacency, b []byte, batch []uint64) (_ []byte, rest []uint64) {
	set := batch[0] >> 32
	var nextHop, attributes []byte
	if set != withdrawals {
		s := *t.sets.at(ref(set))
		nextHop, attributes = wire.AppendNextHop(make([]byte, 0, 24), t.family, s.NextHop()), s.encode(a.peer)
	}
	room, nlri := wire.Room(nextHop, attributes), t.rib.nlri[:0]
	for ; len(batch) > 0 && batch[0]>>32 == set; batch = batch[1:] {
		d, size := ref(batch[0]), len(nlri)
		dest := t.dests.at(d)
		if set == withdrawals {
			nlri = dest.key.AppendWithdrawn(nlri)
		} else {
			nlri = dest.key.Append(nlri, t.paths.at(dest.first).label)
		}
		if len(nlri) > room {
			nlri = nlri[:size]
			break
		}
		if set == withdrawals {
			t.markWithdrawn(a, d)
		} else if !a.sent.has(d) {
			a.sent.add(d)
			a.sentCount++
			dest.holders++
		}
	}
	t.rib.nlri = nlri
	return wire.AppendUpdate(b, a.code, nextHop, attributes, nlri), batch
}

func (t *Table[K]) markWithdrawn(a *adjacency, d ref) {
	a.sent.remove(d)
	a.sentCount--
	t.dests.at(d).holders--
	t.releaseDest(d)
}
