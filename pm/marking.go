package pm

import "time"

// Alternate marking (after RFC 9341 and RFC 9571) keeps loss exact however packets reorder. Traffic
// uses one label of a pair while the other drains. A query on the drained label cannot pass a
// packet, and no packet can pass it, because traffic returns to that label only once the
// response has come.
//
// A response cannot wait for the responder's own labels to drain, so it tells only of forward
// loss. Backward loss is read from the peer's queries (RFC 6374 section 2.6).

const (
	// A label drains for twice the longest two-way delay, within these bounds.
	minDrain = 100 * time.Millisecond
	maxDrain = 10 * time.Second
)

// marker decides when a tunnel's idle label may be queried.
type marker struct {
	on      bool
	second  bool // traffic is on the second label
	sampled bool // a query has been answered in this session

	since    time.Time     // the last change of label, or the query that is out
	waiting  bool          // for the response to
	query    uint32        // the query of this number
	grown    bool          // minDrain has, since that query
	minDrain time.Duration // the least drain time; it grows if responses come after we gave up

	// The peer's newest query for loss.
	peerSession uint32
	peerQuery   uint32
	peerSentAt  uint64
}

// due reports whether to query the idle label now, and whether the query before was lost.
func (k *marker) due(now time.Time, longestDelay time.Duration) (due, lost bool) {
	due = now.Sub(k.since) >= k.drainTime(longestDelay)
	return due, due && k.waiting
}

func (k *marker) drainTime(longestDelay time.Duration) time.Duration {
	return min(max(k.minDrain, minDrain, 2*longestDelay), maxDrain)
}

func (k *marker) asked(now time.Time, query uint32) {
	k.since, k.waiting, k.query, k.grown = now, true, query, false
}

// answered reports whether m is the response that we wait for. An earlier query's will not do:
// traffic on the label could then pass the query that is still under way.
func (k *marker) answered(now time.Time, m *message) bool {
	if n, ok := m.number(); !k.waiting || !ok || n != k.query {
		// A copy of the last response says nothing of delay, and a responder that was held up answers many at once.
		if n != k.query && !k.grown {
			k.minDrain, k.grown = min(2*max(k.minDrain, minDrain), maxDrain), true
		}
		return false
	}
	k.since, k.waiting, k.second, k.minDrain = now, false, !k.second, k.minDrain-k.minDrain/4
	k.sampled = true
	return true
}

// isNewest reports whether the peer has sent no query since this one. Between two sessions only
// their times tell, and one from long before the last shows that its clock was set back.
func (k *marker) isNewest(q *message) bool {
	n, _ := q.number()
	age := time.Duration(ptpSince(q.times[0], k.peerSentAt))
	passed := age > 0 && age < maxDrain
	if q.session == k.peerSession {
		passed = int32(n-k.peerQuery) <= 0
	}
	if passed {
		return false
	}
	k.peerSession, k.peerQuery, k.peerSentAt = q.session, n, q.times[0]
	return true
}
