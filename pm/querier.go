package pm

import (
	"errors"
	"math/rand/v2"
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
	queries, responses uint64
	lastCode           controlCode
	responding         bool
	trouble            error // why not, once that is known

	session   uint32
	interval  time.Duration
	retry     time.Duration
	handshake handshake
	heard     time.Time // the last usable response, or the start

	// When the newest queries that were answered had been sent, in PTP; zero before any.
	newestLoss, newestDelay uint64
}

// start begins a session. The loss since the last response of an earlier one still counts,
// unless the caller has the loss meter forget it.
func (q *querier) start(now time.Time, c *Config) {
	q.session = rand.Uint32()<<6 | uint32(c.Class)<<3
	q.interval, q.retry = max(c.Interval, minInterval), firstRetry
	q.handshake, q.heard = askMinimum, now
}

// fail makes the results of the last interval absent.
func (q *querier) fail(cause error) {
	q.responding, q.trouble = false, cause
	q.loss.current, q.delay = false, delayMeter{}
}

// tick returns the queries to send now, and the time until the next tick.
func (q *querier) tick(now time.Time, c *Config, e ends) (queries []message, next time.Duration) {
	if q.trouble == nil && now.Sub(q.heard) >= max(silentIntervals*q.interval, minSilence) {
		q.fail(errSilent)
	}
	for _, kind := range c.queryTypes() {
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
		queries = append(queries, m)
		q.queries++
	}
	switch {
	case q.trouble != nil:
		return queries, max(q.interval, slowInterval)
	case q.handshake == askMinimum && q.retry < q.interval:
		q.retry *= 2
		return queries, q.retry / 2
	}
	return queries, q.interval
}

// receive takes a response (RFC 6374 sections 4.2.5 and 4.3.4). fault is what parsing it found.
func (q *querier) receive(now time.Time, m *message, fault error, in *fib.Arrival, c *Config, e ends) {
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
		q.measure(m, in)
	case dataReset:
		q.loss.forget()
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

func (q *querier) measure(m *message, in *fib.Arrival) {
	arrived := toPTP(in.Time)
	if m.kind.hasLoss() && isNewest(&q.newestLoss, m.sentAt(), arrived) {
		q.loss.add(lossSample{
			forward:  counts{sent: m.counters[2], received: m.counters[3]},
			backward: counts{sent: m.counters[0], received: in.Packets},
			wide:     m.wide,
			at:       m.sentAt(),
		})
	}
	if m.kind.hasDelay() && m.responderFormat == formatPTP && isNewest(&q.newestDelay, m.sentAt(), arrived) {
		q.delay.add(m.times[2], m.times[3], m.times[0], arrived)
	}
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
