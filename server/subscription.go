package server

import (
	"hash/maphash"
	"slices"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"vtpe/server/internal/schema"
)

// subscription is one path of a Subscribe RPC, with what the client has of it.
type subscription struct {
	targetOrigin
	*selection
	timing

	sent  map[*schema.Node]map[string]*sentRecord // by owner and joined keys; nil if nothing is ever compared
	size  int64                                   // of sent, in records
	scans uint64
}

// sentRecord keeps eight bytes of each leaf, whatever its type.
type sentRecord struct {
	digests []uint64 // by slot; 0 where the client has no value
	seen    uint64   // the last scan that found the record
}

func newSubscription(a targetOrigin, sel *selection, t timing) *subscription {
	sub := &subscription{targetOrigin: a, selection: sel, timing: t}
	if t.onChange || t.changed.every > 0 {
		sub.sent = map[*schema.Node]map[string]*sentRecord{}
	}
	return sub
}

// sendMode says which of the values found in a scan go to the client.
type sendMode int

const (
	sendChanges sendMode = iota
	sendEverything
	sendNothing
)

// scan reads a scope, and sends its values and deletes for what has gone.
func (s *subscriber) scan(sub *subscription, sc scope, how sendMode, duplicates uint32) error {
	if how == sendNothing && sub.sent == nil {
		return nil
	}
	sub.scans++
	err := s.read(s.config.Root, sub.selection, sc, func(r record) error {
		known := sub.size
		gone := sub.compare(r, how)
		if sub.size > known && s.tracked.Add(1) > maxTracked {
			return status.Errorf(codes.ResourceExhausted,
				"subscriptions to changes already follow %d entries; narrow the path, or use SAMPLE", maxTracked)
		}
		if how == sendNothing {
			return nil
		}
		if response := s.encoder.response(sub.targetOrigin, r, gone, duplicates); response != nil {
			return s.stream.SendMsg(response)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return sub.sweep(sc, func(n *gpb.Notification) error {
		s.tracked.Add(-1)
		return s.send(n)
	})
}

// compare remembers a record and returns the leaves that it has lost. For
// sendChanges it blanks the values that the client has.
func (sub *subscription) compare(r record, how sendMode) (gone []*schema.Node) {
	if sub.sent == nil {
		return nil
	}
	if sub.sent[r.owner] == nil {
		sub.sent[r.owner] = map[string]*sentRecord{}
	}
	id := joinKeys(r.keys)
	sent := sub.sent[r.owner][id]
	if sent == nil {
		sent = &sentRecord{digests: make([]uint64, len(r.values))}
		sub.sent[r.owner][id] = sent
		sub.size++
	}
	sent.seen = sub.scans
	for slot, v := range r.values {
		d := digest(v)
		switch {
		case d == 0 && sent.digests[slot] != 0:
			gone = append(gone, r.owner.Leaves[slot])
		case d == sent.digests[slot] && how == sendChanges:
			r.values[slot] = nil
		}
		sent.digests[slot] = d
	}
	return gone
}

var digestSeed = maphash.MakeSeed()

// digest is 0 for nil alone. Two values share one by a chance of 2^-63.
func digest(v any) uint64 {
	switch v := v.(type) {
	case nil:
		return 0
	case []any:
		var sum uint64
		for _, item := range v {
			sum = maphash.Comparable(digestSeed, [2]uint64{sum, digest(item)})
		}
		return sum | 1
	}
	return maphash.Comparable(digestSeed, v) | 1
}

// sweep sends a delete for each record in the scope that the last scan did not
// find.
func (sub *subscription) sweep(sc scope, send func(*gpb.Notification) error) error {
	for owner, records := range sub.sent {
		if !sc.covers(owner) {
			continue
		}
		candidates := records
		if sc.single() {
			id := joinKeys(sc.keys)
			candidates = map[string]*sentRecord{id: records[id]}
		}
		for id, sent := range candidates {
			if sent == nil || sent.seen == sub.scans || !joinedKeysMatch(sc.keys, id) {
				continue
			}
			delete(records, id)
			sub.size--
			if err := send(sub.deletion(owner, splitKeys(id), sent)); err != nil {
				return err
			}
		}
	}
	return nil
}

// deletion names the entry, or if the subscription is to parts of it, those
// parts that the client has.
func (sub *subscription) deletion(owner *schema.Node, keys []string, sent *sentRecord) *gpb.Notification {
	var paths []*gpb.Path
	for _, root := range sub.roots {
		had := slices.ContainsFunc(owner.Leaves, func(leaf *schema.Node) bool {
			return sent.digests[leaf.Slot] != 0 && root.Node.Contains(leaf)
		})
		switch {
		case had && root.Node.Contains(owner):
			paths = append(paths, &gpb.Path{Elem: elemsOf(owner, keys)})
		case had:
			paths = append(paths, &gpb.Path{Elem: elemsOf(root.Node, keys)})
		}
	}
	if paths == nil {
		return nil
	}
	return &gpb.Notification{Timestamp: time.Now().UnixNano(), Prefix: sub.prefix(nil), Delete: paths}
}
