package pm

import (
	"math"
	"math/bits"
	"time"
)

const (
	// maxNarrowInterval is MaxLMInterval for a peer with 32-bit counters: they can wrap in this
	// time at 100 Gb/s (RFC 6374 section 2.2). Counters of 64 bits cannot.
	maxNarrowInterval = 22 * time.Second

	// maxOvertaking is the most packets that may pass a message on the way. If more seem to
	// have, a counter was reset.
	maxOvertaking = 1 << 16
)

// Loss is one direction's count of customers' packets.
type Loss struct {
	Sent, Lost uint64 // running totals
	PPM        uint32 // of the last interval
}

// counts are what one end had sent and the other received when a message passed.
type counts struct{ sent, received uint64 }

// lossSample is the counters of one successful response.
type lossSample struct {
	forward, backward counts
	wide              bool
	at                uint64 // when the query left, in PTP
}

// lossMeter sums the differences of successive samples (RFC 6374 section 4.2.6).
type lossMeter struct {
	forward, backward ledger
	unmeasurable      uint64
	started           bool // the totals mean something
	current           bool // so do the rates

	last    lossSample
	hasLast bool
}

func (m *lossMeter) add(s lossSample) {
	last, hasLast := m.last, m.hasLast
	m.last, m.hasLast, m.started = s, true, true
	if !hasLast {
		return
	}
	wide := s.wide && last.wide
	forward, forwardOK := s.forward.since(last.forward, wide)
	backward, backwardOK := s.backward.since(last.backward, wide)
	if !forwardOK || !backwardOK || !wide && time.Duration(ptpSince(last.at, s.at)) > maxNarrowInterval {
		m.unmeasurable++
		m.current = false
		return
	}
	m.forward.add(forward)
	m.backward.add(backward)
	m.current = true
}

// forget drops the last sample, because the peer's counters may not go on from it.
func (m *lossMeter) forget() {
	if m.hasLast {
		m.unmeasurable++
	}
	m.hasLast, m.current = false, false
}

// since returns the counts of an interval, or false if a counter was reset in it.
func (c counts) since(before counts, wide bool) (counts, bool) {
	mask := uint64(math.MaxUint32)
	if wide {
		mask = math.MaxUint64
	}
	d := counts{(c.sent - before.sent) & mask, (c.received - before.received) & mask}
	return d, d.sent <= mask/2 && d.received <= d.sent+maxOvertaking
}

// ledger keeps one direction's totals.
//
// A packet that passes a message, or is passed by it, is counted as sent in one interval and as
// received in another. RFC 6374 section 4.2.10 would discard the interval with the surplus, and
// keep the one with the deficit as loss for ever. Both are summed here, so they cancel.
type ledger struct {
	sent    uint64
	balance int64 // sent less received
	peak    int64 // the balance that the rate has already reported
	ppm     uint32
}

func (l *ledger) add(d counts) {
	l.sent += d.sent
	l.balance += int64(d.sent - d.received)
	l.ppm = 0
	if d.sent == 0 {
		// Nothing is on its way, so a surplus was in flight at the very first sample.
		l.balance = max(l.balance, 0)
		l.peak = l.balance
	} else if l.balance > l.peak {
		high, low := bits.Mul64(uint64(l.balance-l.peak), 1e6)
		ppm, rest := bits.Div64(high, low, d.sent)
		l.ppm, l.peak = uint32(ppm+min(rest, 1)), l.balance // rounded up: some loss is never none
	}
}

func (l *ledger) loss() Loss {
	return Loss{Sent: l.sent, Lost: uint64(max(l.balance, 0)), PPM: l.ppm}
}
