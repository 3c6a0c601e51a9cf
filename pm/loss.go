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
	HasTotals  bool
	Sent, Lost uint64
	HasRate    bool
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

	last    lossSample
	hasLast bool
}

func (m *lossMeter) add(s lossSample) {
	last, hasLast := m.last, m.hasLast
	m.last, m.hasLast = s, true
	m.forward.HasTotals, m.backward.HasTotals = true, true
	if !hasLast {
		return
	}
	wide := s.wide && last.wide
	forward, forwardOK := s.forward.since(last.forward, wide)
	backward, backwardOK := s.backward.since(last.backward, wide)
	if !forwardOK || !backwardOK || !wide && time.Duration(ptpSince(last.at, s.at)) > maxNarrowInterval {
		m.unmeasurable++
		m.dropRates()
		return
	}
	m.forward.add(forward)
	m.backward.add(backward)
}

// forget drops the last samples, because the peer's counters may not go on from them.
func (m *lossMeter) forget() {
	if m.hasLast || m.forward.sampled || m.backward.sampled {
		m.unmeasurable++
	}
	m.hasLast = false
	m.forward.forget()
	m.backward.forget()
}

func (m *lossMeter) dropRates() {
	m.forward.dropRate()
	m.backward.dropRate()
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
type ledger struct {
	Loss
	balance int64 // sent less received
	peak    int64 // the balance that the rate has already reported

	// With marking, the last counts of each label of the pair; nil if unknown.
	labels  [2]*counts
	surplus [2]bool // the sample after them showed more received than sent
	sampled bool    // some of them came in a message
}

// add takes an interval of plain measurement.
//
// A packet that passes a message, or is passed by it, is counted as sent in one interval and as
// received in another. RFC 6374 section 4.2.10 would discard the interval with the surplus, and
// keep the one with the deficit as loss for ever. Both are summed here, so they cancel.
func (l *ledger) add(d counts) {
	l.enter(d)
	if d == (counts{}) {
		// Nothing is on its way, so a surplus was in flight at the very first sample. It is
		// not enough that none was sent: traffic that begins just after a message can pass it.
		l.balance = max(l.balance, 0)
		l.peak = l.balance
	}
	l.Lost = uint64(max(l.balance, 0))
}

// addMarked takes the counts of a label that has drained, and reports whether they could be used.
// The total never goes down: a packet that comes later still is set against the next loss.
func (l *ledger) addMarked(second bool, now counts) bool {
	i := bit(second, 1)
	before, doubted := l.labels[i], l.surplus[i]
	l.labels[i], l.surplus[i], l.sampled, l.HasTotals = &now, false, true, true
	if before == nil {
		return true
	}
	d, ok := now.since(*before, true)
	if surplus := ok && l.balance+int64(d.sent-d.received) < 0; surplus || !ok {
		// A surplus that passes came of a label that had not drained: to go on from it would
		// turn it into loss. One that stays came of a reset.
		if surplus && !doubted {
			l.labels[i], l.surplus[i] = before, true
		}
		l.dropRate()
		return false
	}
	l.enter(d)
	l.Lost = uint64(l.peak)
	return true
}

func (l *ledger) enter(d counts) {
	l.Sent += d.sent
	l.balance += int64(d.sent - d.received)
	l.HasRate, l.PPM = true, 0
	if l.balance > l.peak && d.sent > 0 {
		high, low := bits.Mul64(min(uint64(l.balance-l.peak), d.sent), 1e6)
		ppm, rest := bits.Div64(high, low, d.sent)
		l.PPM, l.peak = uint32(ppm+min(rest, 1)), l.balance // rounded up: some loss is never none
	}
}

func (l *ledger) dropRate() { l.HasRate, l.PPM = false, 0 }

func (l *ledger) forget() {
	l.labels, l.surplus, l.sampled = [2]*counts{}, [2]bool{}, false
	l.balance, l.peak = int64(l.Lost), int64(l.Lost)
	l.dropRate()
}

// startAtZero is for a new pair of labels, whose counters start so at both ends.
func (l *ledger) startAtZero() {
	l.labels = [2]*counts{{}, {}}
}
