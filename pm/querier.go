package pm

import (
	"errors"
	"math/bits"
	"math/rand/v2"
	"net/netip"
	"time"

	"vtpe/fib"
)

const (
	// The peer counts as silent after this many intervals, and no less than minSilence, without
	// a usable response: RFC 6374's SessionResponseTimeout.
	silentIntervals = 3
	minSilence      = 2 * time.Second

	// slowInterval is the least time between queries to a peer that is silent or has ended the
	// session, so that they add nothing to congestion (RFC 6374 section 6).
	slowInterval = time.Second

	// firstRetry follows the first query, which may get there before the peer knows our label.
	// It doubles up to the interval.
	firstRetry = 50 * time.Millisecond

	// maxInterval bounds what a responder can ask for.
	maxInterval = time.Hour

	// A tunnel is intermittent while the answers to so many queries have two gaps. One is an outage, and over.
	answerWindow = 30
)

var errSilent = errors.New("no usable response")

// The steps of agreeing on an interval (RFC 6374 section 3.5.4).
type handshake uint8

const (
	askMinimum handshake = iota
	announce
	agreed
)

// querier is the measurement of one tunnel from this end. Its totals outlast its sessions.
type querier struct {
	loss               lossMeter
	delay              delayMeter
	marker             marker
	queries, responses uint64
	lastCode           controlCode
	responding         bool
	trouble            error // why not, once that is known

	session         uint32
	interval        time.Duration
	retry           time.Duration
	handshake       handshake
	heard           time.Time // the last usable response, or the start
	asked           bool      // a query has gone since then
	unansweredSince time.Time // when the first of those went, or the start if none has been answered
	answers         uint64    // a bit for each query that was answered, the newest lowest
	newest          uint64    // when the newest query for loss that was answered had been sent, in PTP

	peerAsked      time.Time // the peer's last query
	sampledByQuery bool      // one of its queries has told of backward loss since our last response
}

// start begins a session. The loss since the last response of an earlier one still counts.
func (q *querier) start(now time.Time, c *Config) {
	q.session = rand.Uint32()<<6 | uint32(c.Class)<<3
	q.interval, q.retry = max(c.Interval, minInterval), firstRetry
	q.handshake, q.heard, q.asked, q.unansweredSince = askMinimum, now, false, now
	q.marker.since, q.marker.waiting, q.marker.sampled = now, false, false
}

// fail makes the results of the last interval absent.
func (q *querier) fail(cause error) {
	q.responding, q.trouble = false, cause
	q.loss.dropRates()
	q.delay = delayMeter{}
}

// silence is how long the peer may go without a usable response.
func (q *querier) silence() time.Duration { return max(silentIntervals*q.interval, minSilence) }

// isIntermittent leaves out the newest queries, whose responses may yet come by a slower path.
func (q *querier) isIntermittent() bool {
	if runsOfOnes(q.answers) <= 2 {
		return false
	}
	recent := min(q.marker.drainTime(q.delay.longest())/q.interval, 64-answerWindow)
	return runsOfOnes(q.answers>>recent&(1<<answerWindow-1)) > 2
}

func runsOfOnes(word uint64) int { return bits.OnesCount64(word &^ (word >> 1)) }

// tick appends the queries to send now, and returns the time until the next tick.
func (q *querier) tick(queries []message, now time.Time, c *Config, e ends) (_ []message, next time.Duration) {
	if q.trouble == nil && q.asked && now.Sub(q.heard) >= q.silence() {
		q.fail(errSilent)
	}
	for _, kind := range q.kindsDue(now, c) {
		q.queries++
		q.answers <<= 1
		q.asked = true
		if q.unansweredSince.IsZero() {
			q.unansweredSince = now
		}
		m := message{
			kind:          kind,
			oneClass:      kind == DM,
			wide:          true,
			session:       q.session,
			querierFormat: formatPTP,
			source:        e.local,
			destination:   e.remote,
			hasInterval:   q.handshake != agreed,
		}
		if q.handshake == announce {
			m.interval = uint32(q.interval.Milliseconds())
		}
		m.setNumber(uint32(q.queries), kind.hasLoss() && q.marker.on)
		if m.drained() {
			q.marker.asked(now, uint32(q.queries))
		}
		queries = append(queries, m)
	}
	switch {
	case q.trouble != nil:
		return queries, max(q.interval, slowInterval)
	case q.isStarting() && q.retry < q.interval:
		q.retry *= 2
		return queries, q.retry / 2
	}
	return queries, q.interval
}

// isStarting reports whether the session has yet to give its first results.
func (q *querier) isStarting() bool {
	hasLoss := q.marker.sampled && q.loss.hasTotals(&q.loss.forward)
	return q.handshake == askMinimum || q.marker.on && !hasLoss
}

// kindsDue leaves out loss while the idle label drains.
func (q *querier) kindsDue(now time.Time, c *Config) []ChannelType {
	if !q.marker.on {
		return c.queryTypes()
	}
	due, lost := q.marker.due(now, q.delay.longest())
	if lost && q.marker.sampled {
		q.loss.unmeasurable++ // its loss will be in the next that is measured
		q.loss.forwardRate = rate{}
	}
	switch {
	case due:
		return c.queryTypes()
	case c.allows(DM):
		return delayOnly
	}
	return nil
}

// statement goes with a query for loss.
func (q *querier) statement(now time.Time, c *fib.LabelCounters) statement {
	s := q.loss.statement(false)
	if drained, _ := q.marker.due(now, q.delay.longest()); drained && !q.marker.on {
		s.secondDrained, s.secondSent = true, c.Out[1]
	}
	return s
}

// measureFromQuery takes backward loss from a query of the peer's that we have answered. secondIn is what
// the second label has brought by now.
func (q *querier) measureFromQuery(now time.Time, m *message, in *fib.Arrival, secondIn uint64) {
	theirs := m.stated()
	usable := theirs != nil || m.drained() && q.marker.on
	if !usable || !m.kind.hasLoss() || !m.wide || m.octets || !q.marker.isNewest(m) {
		return
	}
	if theirs != nil {
		q.loss.syncBackward(theirs)
		q.sampledByQuery = true
	}
	if theirs != nil && theirs.secondDrained {
		q.loss.addSecond(counts{theirs.secondSent, secondIn})
	}
	s := sample{counts: counts{m.counters[0], in.Packets}, second: in.Second, drained: m.drained()}
	q.loss.addBackward(now, s, theirs)
}

// receive takes a response (RFC 6374 sections 4.2.5 and 4.3.4). fault is what parsing it found,
// and to is the tunnel address that its query went to.
func (q *querier) receive(now time.Time, m *message, fault error, in *fib.Arrival, to netip.Addr, c *Config, e ends) {
	if m.session != q.session {
		return
	}
	q.responses++
	q.lastCode = m.code

	switch {
	case m.code >= firstError:
		fault = m.code
	case fault != nil:
	case m.kind.hasLoss() && (m.octets || m.oneClass):
		fault = unsupportedDataFormat // not what we asked for
	default:
		fault = e.check(m)
	}
	if fault != nil {
		q.fail(fault)
		q.start(now, c)
		return
	}

	q.agree(m)
	switch m.code {
	case success:
		q.responding, q.trouble, q.heard = true, nil, now
		q.asked, q.unansweredSince = false, time.Time{}
		if n, ok := m.number(); ok {
			q.answers |= 1 << (uint32(q.queries) - n)
		}
		q.measure(now, m, in, to)
	case dataReset:
		q.loss.peerWasReset()
	}
}

func (q *querier) agree(m *message) {
	if m.hasInterval {
		q.interval = max(q.interval, min(time.Duration(m.interval)*time.Millisecond, maxInterval))
		q.handshake = announce
	} else {
		q.handshake = agreed
	}
}

func (q *querier) measure(now time.Time, m *message, in *fib.Arrival, to netip.Addr) {
	arrived := toPTP(in.Time)
	idle := !q.marker.second
	switch {
	case !m.kind.hasLoss():
	case q.marker.on:
		if q.marker.answered(now, m) {
			q.measureForward(now, m, sample{second: idle, drained: true})
		}
	case isNewest(&q.newest, m.sentAt(), arrived):
		q.loss.checkWrap(!m.wide, m.sentAt())
		q.measureForward(now, m, sample{})
		q.measureBackward(now, m, in)
	}
	// A response that others have passed still tells its delay: it came by the slowest path.
	if m.kind.hasDelay() && m.responderFormat == formatPTP {
		q.delay.add(to, m.times[2], m.times[3], m.times[0], arrived)
	}
}

func (q *querier) measureForward(now time.Time, m *message, s sample) {
	if theirs := m.stated(); theirs != nil {
		q.loss.copyForward(theirs)
		return
	}
	s.counts, s.narrow = counts{m.counters[2], m.counters[3]}, !m.wide
	q.loss.addForward(now, s)
}

// measureBackward is for a response without marking. A peer that sends statements tells the same in its
// queries, so its response is needed only if it asks less often than we do.
func (q *querier) measureBackward(now time.Time, m *message, in *fib.Arrival) {
	theirs, sampledByQuery := m.stated(), q.sampledByQuery
	q.sampledByQuery = false
	if theirs != nil && (sampledByQuery || theirs.id != q.loss.backward.sender || !q.loss.backward.direct) {
		return
	}
	q.loss.addBackward(now, sample{counts: counts{m.counters[0], in.Packets}, narrow: !m.wide}, theirs)
}

// isNewest tells a late or repeated response from the next one. A response that arrives before
// the newest query was sent shows that our clock was set back, and starts the order afresh.
func isNewest(newest *uint64, sent, arrived uint64) bool {
	if *newest != 0 && ptpSince(*newest, sent) <= 0 && ptpSince(*newest, arrived) >= 0 {
		return false
	}
	*newest = sent
	return true
}
