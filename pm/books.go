package pm

import (
	"math/rand/v2"
	"time"

	"vtpe/fib"
)

// The receiver of each direction keeps its ledger, from the sender's queries, and returns a copy in
// each response. So both ends show the same totals, whichever messages are lost. The sender puts its
// copy in each query, so that a receiver which has lost its own goes on from that.
//
// The counts in a message are those of the present label. The ledger has those of all the tunnel's
// labels together, so a change of label is no event for it.
//
// With a peer that sends no statement, each end keeps both ledgers itself, label by label.

// maxNarrowInterval is MaxLMInterval for a peer with 32-bit counters: they can wrap in this
// time at 100 Gb/s (RFC 6374 section 2.2). Counters of 64 bits cannot.
const maxNarrowInterval = 22 * time.Second

// idleTime is how long counters must stand still for direct measurement to take it that nothing is on its way.
// Less will not do: traffic that begins just after two messages can pass both.
const idleTime = 500 * time.Millisecond

// A counterID names one end's counters of a tunnel, for as long as they go on. It is never zero.
type counterID uint64

// origin says how one end's counters began.
type origin struct {
	id                      counterID
	firstLocal, firstRemote uint32 // the labels
	inherited               bool   // they were running already, under a daemon that kept no books
}

// A statement is what an end adds to a message about loss.
type statement struct {
	origin
	local uint32    // its present label
	past  [2]uint64 // sent on earlier labels, for each of a pair

	// Without marking, no message goes on the second label. This is all that has, once it has drained.
	secondDrained bool
	secondSent    uint64

	ledger ledger // of the direction of the query
	rate   rate
}

// books are what is known of a tunnel's loss. They last as long as its counters do.
type books struct {
	origin
	local, remote     uint32 // the last labels that it had
	cumulative        bool   // the peer said that it sends statements, when it last had them
	forward, backward ledger
	unmeasurable      uint64
}

// lossMeter keeps the books.
type lossMeter struct {
	books
	pastOut, pastIn           [2]uint64 // of the labels before those
	forwardRate, backwardRate rate

	forwardMoved, backwardMoved time.Time // when a sample last found new counts
	newestNarrow                uint64    // when the last sample with 32-bit counters was taken, in PTP
}

func newBooks(c *fib.LabelCounters) books {
	return books{origin: origin{id: counterID(rand.Uint64() | 1), inherited: c.Inherited}}
}

// relabel takes the tunnel's labels, of which zero are missing for now, and its counters.
func (m *lossMeter) relabel(vt fib.VT, c *fib.LabelCounters) {
	newLocal := vt.LocalLabel != 0 && m.local != 0 && vt.LocalLabel != m.local
	newRemote := vt.RemoteLabel != 0 && m.remote != 0 && vt.RemoteLabel != m.remote
	m.pastOut, m.pastIn = c.PastOut, c.PastIn
	if !vt.Cumulative || !m.cumulative {
		m.restartWithLabel(newLocal, newRemote)
	}
	if vt.LocalLabel != 0 {
		m.local = vt.LocalLabel
	}
	if vt.RemoteLabel != 0 {
		m.remote = vt.RemoteLabel
	}
	if m.firstLocal == 0 {
		m.firstLocal = m.local
	}
	if m.firstRemote == 0 {
		m.firstRemote = m.remote
	}
	m.cumulative = vt.Cumulative
}

// restartWithLabel is for a peer that forgets its counts with each label. What the old label carried after its
// last sample can never be settled, and the new one begins at zero.
func (m *lossMeter) restartWithLabel(newLocal, newRemote bool) {
	if newRemote {
		m.forward.restartSending(m.pastOut)
		m.forward.receiver = 0
		m.backward.lose(senderLost)
	}
	if newLocal {
		m.backward.restartReceiving(m.pastIn)
		m.backward.sender = 0
	}
	if (newLocal || newRemote) && (m.forward.open || m.backward.open) {
		m.unmeasurable++
	}
}

// statement goes with a query, or with the response to one.
func (m *lossMeter) statement(response bool) statement {
	s := statement{origin: m.origin, local: m.local, past: m.pastOut, ledger: m.forward}
	if response {
		s.ledger, s.rate = m.backward, m.backwardRate
	}
	return s
}

// addBackward enters a sample of what the peer has sent on the present label. theirs is nil if it sent no statement.
func (m *lossMeter) addBackward(now time.Time, s sample, theirs *statement) {
	i := bit(s.second, 1)
	s.received += m.pastIn[i]
	s.mayHaveReset = theirs == nil || m.backward.basis[i] == fromZero && (m.inherited || theirs.inherited)
	if theirs == nil {
		m.backward.forgetID(&m.backward.sender, senderLost)
		m.backward.receiver = m.id
	} else {
		s.sent += theirs.past[i]
	}
	if theirs != nil && m.backward.basis[i] == fromSample && s.sent < m.backward.last[i].sent {
		return // a later message has passed it
	}
	m.backwardRate = m.enter(now, &m.backward, &m.backwardMoved, s)
}

// addSecond enters all that the second label has carried, when marking is no longer on.
func (m *lossMeter) addSecond(total counts) {
	m.backward.add(sample{counts: total, second: true, drained: true})
}

// addForward enters a sample of what we have sent, from a response that has no statement.
func (m *lossMeter) addForward(now time.Time, s sample) {
	s.sent += m.pastOut[bit(s.second, 1)]
	s.mayHaveReset = true
	m.forward.forgetID(&m.forward.receiver, receiverLost)
	m.forward.sender = m.id
	m.forwardRate = m.enter(now, &m.forward, &m.forwardMoved, s)
}

// forgetID notes that one end no longer names its counters.
func (l *ledger) forgetID(end *counterID, lost basis) {
	if *end != 0 {
		*end = 0
		l.lose(lost)
	}
}

func (m *lossMeter) enter(now time.Time, l *ledger, moved *time.Time, s sample) rate {
	wasOpen, last := l.open, l.last
	s.idle = !moved.IsZero() && now.Sub(*moved) >= idleTime
	r := l.add(s)
	if l.last != last || moved.IsZero() {
		*moved = now
	}
	if wasOpen && !r.known {
		m.unmeasurable++
	}
	return r
}

// copyForward takes the receiver's ledger from its response.
func (m *lossMeter) copyForward(theirs *statement) {
	if theirs.ledger.sender != m.id || theirs.ledger.entered() < m.forward.entered() {
		return // it has not entered our query, which another had passed
	}
	if m.forward.open && !theirs.rate.known {
		m.unmeasurable++
	}
	before := m.forward
	m.forward, m.forwardRate = theirs.ledger, theirs.rate
	if before.open && theirs.rate.known && !before.direct && !m.forward.direct {
		// Its rate leaves out the intervals whose responses were lost.
		m.forwardRate = rateOf(excess(m.forward.lost, before.lost), excess(m.forward.sent, before.sent))
	}
}

// syncBackward comes before the samples of a query are entered. It has the backward ledger follow the
// counters that the two ends have now.
func (m *lossMeter) syncBackward(theirs *statement) {
	l := &m.backward
	if theirs.ledger.open && (!l.open || theirs.ledger.entered() > l.entered()) {
		*l = theirs.ledger
	}
	newSender, newReceiver := l.sender != 0 && l.sender != theirs.id, l.receiver != 0 && l.receiver != m.id
	switch {
	case !l.open:
		// Either end may have counted for an earlier life of the other.
		newSender = !hasGiven(theirs.firstLocal, theirs.local, m.firstRemote)
		newReceiver = !hasGiven(m.firstLocal, m.local, theirs.firstRemote)
	case l.sender == 0: // until now it told of its present label alone
		l.last[0].sent += theirs.past[0]
		l.last[1].sent += theirs.past[1]
	case l.receiver == 0: // likewise
		l.last[0].received += m.pastIn[0]
		l.last[1].received += m.pastIn[1]
	}
	l.sender, l.receiver = theirs.id, m.id

	switch {
	case newSender:
		if newReceiver {
			l.last[0].received, l.last[1].received = 0, 0
		}
		l.lose(senderLost)
	case !newReceiver:
	case m.local == m.firstLocal && max(l.basis[0], l.basis[1]) < senderLost:
		// Our counters began with this label, as its counts did at the sender.
		l.restartSending(theirs.past)
	default:
		l.lose(receiverLost)
	}
}

// hasGiven reports whether an end whose labels have run from first to last has given this one.
// A PE allocates in rotation, across restarts too.
func hasGiven(first, last, label uint32) bool {
	const labels = 1 << 20
	return (label-first)%labels <= (last-first)%labels
}

// checkWrap comes before a sample that was taken at this time.
func (m *lossMeter) checkWrap(narrow bool, at uint64) {
	if narrow && m.newestNarrow != 0 && time.Duration(ptpSince(m.newestNarrow, at)) > maxNarrowInterval {
		m.forward.lose(receiverLost)
		m.backward.lose(receiverLost)
	}
	m.newestNarrow = at
}

// peerWasReset follows a response that says so.
func (m *lossMeter) peerWasReset() {
	m.forward.lose(receiverLost)
	m.backward.lose(senderLost)
	m.dropRates()
}

func (m *lossMeter) dropRates() { m.forwardRate, m.backwardRate = rate{}, rate{} }

// hasTotals waits for both labels of counters that were running, so as never to show less than an earlier daemon did.
func (m *lossMeter) hasTotals(l *ledger) bool {
	unsampled := l.basis[0] == fromZero || l.basis[1] == fromZero
	return l.open && (!m.inherited || l.direct || !unsampled)
}
