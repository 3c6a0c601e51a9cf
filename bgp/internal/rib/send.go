package rib

import (
	"math"
	"net/netip"
	"slices"

	"vtpe/bgp/wire"
)

// batchSize bounds the work of one Send, and so how long others wait for the RIB. It is about as much
// as a session takes in at once, so that routes go out again while they are still in the cache.
const batchSize = 4096

// withdrawals stands for a bucket in a batch. It sorts last: new routes go out
// before the ones that they make needless are taken back.
const withdrawals = math.MaxUint32

// ScanDue reports whether Scan has anything to do.
func (p *Peer) ScanDue() bool {
	return p.filterChanges != nil || slices.ContainsFunc(p.adjRIBs, (*adjRIB).dumpDue)
}

func (a *adjRIB) dumpDue() bool {
	if a.waiting {
		return !a.mustWait()
	}
	return a.refresh && a.refreshLeft == 0
}

// Scan does the part of sending that is a long walk. It queues the routes that the peer
// must be sent at the start of a session, for a ROUTE-REFRESH, or for a change of its memberships.
func (p *Peer) Scan() {
	if p.filterChanges != nil {
		p.applyFilter()
	}
	for _, a := range p.adjRIBs {
		switch {
		case !a.dumpDue():
		case a.waiting:
			a.table.dump(a)
			a.waiting, a.dumpLeft = false, len(a.queue)
		default:
			a.table.dump(a)
			a.refresh, a.refreshLeft = false, len(a.queue)
		}
	}
}

// Send appends the next UPDATEs for the peer, and says how many. None means
// that nothing is left until Wake.
func (p *Peer) Send(b []byte) (_ []byte, updates int) {
	if p.rib.paused > 0 {
		p.rib.waiting[p] = struct{}{}
		return b, 0
	}
	for _, a := range p.adjRIBs {
		if a.waiting && a.mustWait() {
			continue
		}
		if !a.waiting && (len(a.queue) > 0 || a.dumping) {
			b, updates = a.table.send(a, b)
		}
		if updates > 0 {
			break
		}
		if len(a.queue) > 0 || a.dumping || a.dumpDue() {
			p.Wake() // and no later family overtakes this one
			break
		}
	}
	return b, updates
}

// enqueue has d looked at again when the peer can take it.
func (a *adjRIB) enqueue(d ref) {
	if a.queued.Has(d) {
		return
	}
	a.queued.Add(d)
	a.queue = append(a.queue, d)
	if len(a.queue) == 1 {
		a.peer.Wake()
	}
}

// batch sorts routes into buckets that can share an UPDATE.
type batch struct {
	routes  []uint64 // the bucket in the high half, the destination in the low
	buckets []bucket
	index   map[bucketKey]uint64
}

type bucket struct {
	set        *AttrSet
	attributes []byte
	nextHop    netip.Addr // if policy has set one
}

type bucketKey struct {
	set     *AttrSet
	changed string // the attributes, if policy has changed them
	nextHop netip.Addr
}

func (b *batch) add(d ref, s *AttrSet, out *advertisement) {
	g := uint64(len(b.buckets))
	if g > 0 && &b.buckets[g-1].attributes[0] == &out.attributes[0] {
		g-- // the usual case, which needs no lookup
	} else {
		key := bucketKey{set: s, nextHop: out.nextHop}
		if !out.shared {
			key.changed = string(out.attributes)
		}
		if known, ok := b.index[key]; ok {
			g = known
		} else {
			b.index[key], b.buckets = g, append(b.buckets, bucket{s, out.attributes, out.nextHop})
		}
	}
	b.routes = append(b.routes, g<<32|uint64(d))
}

func (b *batch) reset() {
	clear(b.index)
	clear(b.buckets)
	b.routes, b.buckets = b.routes[:0], b.buckets[:0]
}

// send deals with one batch from the queue.
func (t *Table[K]) send(a *adjRIB, b []byte) ([]byte, int) {
	n, batch := min(len(a.queue), batchSize), &t.rib.batch
	defer batch.reset()
	var (
		exported *AttrSet
		out      advertisement
	)
	for _, d := range a.queue[:n] {
		a.queued.Remove(d)
		// The destination may have gone since, and another may have its place.
		if s := t.recipients(d, t.best(d)).setFor(a); s != nil {
			key := t.dests.Key(d)
			if s != exported || a.Out.Policy != nil { // nothing else looks at the key
				out = t.export(a, key, s)
				exported = s
			}
			if out.attributes != nil && t.fits(a, key, s, &out) {
				batch.add(d, s, &out)
				continue
			}
		}
		if a.sent.Has(d) {
			batch.routes = append(batch.routes, withdrawals<<32|uint64(d))
		}
	}
	a.queue = a.queue[n:]
	if len(a.queue) == 0 && cap(a.queue) > batchSize {
		a.queue = nil
	}
	a.refreshLeft = max(a.refreshLeft-n, 0)
	slices.Sort(batch.routes)

	updates := 0
	for routes := batch.routes; len(routes) > 0; updates++ {
		b, routes = t.pack(a, b, routes)
	}
	if a.dumping {
		a.dumpLeft -= n
		if a.dumpLeft <= 0 {
			a.dumping = false
			if a.peer.Border != nil {
				a.peer.Border.Changed()
			}
			return wire.AppendUpdate(b, a.code, nil, nil, nil), updates + 1
		}
	}
	return b, updates
}

// fits reports whether the route, with what we add to it, goes into one message.
func (t *Table[K]) fits(a *adjRIB, key K, s *AttrSet, out *advertisement) bool {
	attributes := out.attributes
	if len(attributes) < wire.MaxMessage/2 {
		return true
	}
	if len(key.Append(nil, 0)) <= wire.Room(a.appendNextHop(nil, s, out.nextHop), attributes) {
		return true
	}
	a.peer.log.Warn("not sending a route whose attributes overfill a message", "route", key, "bytes", len(attributes))
	return false
}

// pack appends one UPDATE with as much of the batch's first bucket as fits.
func (t *Table[K]) pack(a *adjRIB, b []byte, batch []uint64) (_ []byte, rest []uint64) {
	id := batch[0] >> 32
	var nextHop, attributes []byte
	if id != withdrawals {
		g := t.rib.batch.buckets[id]
		nextHop, attributes = a.appendNextHop(make([]byte, 0, 48), g.set, g.nextHop), g.attributes
	}
	room, nlri := wire.Room(nextHop, attributes), t.rib.nlri[:0]
	for ; len(batch) > 0 && batch[0]>>32 == id; batch = batch[1:] {
		d, size := ref(batch[0]), len(nlri)
		key := t.dests.Key(d)
		if id == withdrawals {
			nlri = key.AppendWithdrawn(nlri)
		} else {
			nlri = key.Append(nlri, t.labelIn(d, t.rib.batch.buckets[id].set))
		}
		if len(nlri) > room {
			nlri = nlri[:size]
			break
		}
		if id == withdrawals {
			t.markWithdrawn(a, d)
			if t.dests.At(d).unused() {
				t.unused = append(t.unused, key)
			}
		} else if !a.sent.Has(d) {
			a.sent.Add(d)
			a.sentCount++
			t.dests.At(d).sentTo++
		}
		t.notifySide(side{a.peer, true}, key)
	}
	t.dests.DeleteEach(t.unused)
	t.rib.nlri, t.unused = nlri, t.unused[:0]
	return wire.AppendUpdate(b, a.code, nextHop, attributes, nlri), batch
}

// markWithdrawn leaves it to the caller to release d.
func (t *Table[K]) markWithdrawn(a *adjRIB, d ref) {
	a.sent.Remove(d)
	a.sentCount--
	t.dests.At(d).sentTo--
}
