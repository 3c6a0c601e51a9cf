package pm

import (
	"errors"
	"time"

	ratelimit "golang.org/x/time/rate"

	"vtpe/fib"
)

// queriesPerSecond is twice what separate loss and delay sessions at the shortest interval send.
const queriesPerSecond = 2 * 2 * int(time.Second/minInterval)

// responder answers one tunnel's queries (RFC 6374 sections 4.2.4 and 4.3.3).
type responder struct {
	limit    *ratelimit.Limiter
	turns    uint32
	notified time.Time // when the querier was last told that it is over the limit
}

func newResponder() responder {
	return responder{limit: ratelimit.NewLimiter(ratelimit.Limit(queriesPerSecond), queriesPerSecond)}
}

// nextTurn sends responses over all paths. It is scrambled, because in step with the querier's
// turns a slow way out might always get a fast way back.
func (r *responder) nextTurn() uint32 {
	r.turns++
	return r.turns * 0x9e3779b9 >> 12
}

// answer returns the response to a query, if one is due. fault is what parsing the query found.
func (r *responder) answer(now time.Time, q *message, fault error, in *fib.Arrival, c *Config, e ends) (message, bool) {
	if q.code == queryNoResponse {
		return message{}, false
	}
	code := responseCode(q, fault, c, e)
	if !r.limit.AllowN(now, 1) {
		if now.Sub(r.notified) < time.Second {
			return message{}, false
		}
		r.notified, code = now, temporarilyUnavailable
	}

	m := message{
		kind:            q.kind,
		response:        true,
		oneClass:        q.oneClass || q.kind == DM,
		code:            code,
		wide:            q.wide,
		octets:          q.octets,
		session:         q.session,
		querierFormat:   q.querierFormat,
		responderFormat: formatPTP,
		preferredFormat: formatPTP,
		source:          e.local,
		destination:     e.remote,
		padding:         q.padding,
	}
	m.counters[2], m.counters[3] = q.counters[0], received(q, in)
	if q.kind.hasDelay() {
		m.times[2], m.times[3] = q.times[0], toPTP(in.Time)
	} else {
		m.times[0] = q.times[0]
	}
	if q.hasInterval && (q.interval == 0 || code == unsupportedInterval) {
		m.hasInterval, m.interval = true, uint32(minInterval.Milliseconds())
	}
	return m, true
}

func responseCode(q *message, fault error, c *Config, e ends) controlCode {
	var code controlCode
	switch {
	case !c.Enabled:
		return administrativeBlock
	case errors.As(fault, &code), errors.As(e.check(q), &code):
		return code
	case q.code != queryInBand:
		return unsupportedControlCode
	case q.oneClass && q.kind.hasLoss(): // the datapath counts all classes together
		return unsupportedDataFormat
	case q.interval != 0 && time.Duration(q.interval)*time.Millisecond < minInterval:
		return unsupportedInterval
	}
	return success
}

// received is the count that belongs in a message's second counter.
func received(m *message, in *fib.Arrival) uint64 {
	if m.octets {
		return in.Octets
	}
	return in.Packets
}

// departure has the datapath fill the first timestamp and the first counter, which are the
// sender's in queries and responses alike. Only a loss response's timestamp is the querier's.
func (m *message) departure(room []byte, tunnel fib.TunnelKey, class uint8, turn uint32) fib.Departure {
	d := fib.Departure{Tunnel: tunnel, Message: m.marshal(room), Class: class, Turn: turn, CountOctets: m.octets}
	if m.kind.hasDelay() || !m.response {
		d.TimeAt = timesAt
	}
	if m.kind.hasLoss() {
		d.CountAt = uint8(m.kind.countersAt())
	}
	return d
}
