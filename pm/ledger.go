package pm

import (
	"math"
	"math/bits"
)

// maxOvertaking is the most packets that may pass a message on the way, where counters can be reset
// unannounced. If more seem to have, one was.
const maxOvertaking = 1 << 16

// counts are what one end had sent and the other received, on one label of a pair, when a message passed.
type counts struct{ sent, received uint64 }

// basis says what the next sample of a label can be compared with.
type basis uint8

const (
	fromZero     basis = iota // nothing has been sampled, and both counters began together
	fromSample                // the last one
	receiverLost              // nothing: the receiver's counter does not go on from the last sample
	senderLost                // nor does the sender's
)

// ledger is the totals of one direction of a tunnel. It adds up the differences of successive
// samples (RFC 6374 section 4.2.6), and every packet that a sample shows as sent goes into
// sent or unaccounted.
type ledger struct {
	// Whose counters it follows. Zero is a peer that does not say.
	sender, receiver counterID

	sent, lost, surplus, unaccounted uint64

	// Direct measurement cannot tell a lost packet from one in flight, so it keeps sent less received
	// apart from lost. The rate has already reported the part of that up to peak.
	balance, peak int64
	direct        bool // the last sample of the first label was direct

	open  bool // it has had a sample
	last  [2]counts
	basis [2]basis
}

// sample is one reading of a label's counters.
type sample struct {
	counts
	second  bool // of a pair
	drained bool // no packet was on its way
	idle    bool // nor had any been sent or received for some time, if this finds none either
	narrow  bool // the counters have 32 bits
	// mayHaveReset says that either counter may have been reset, or may not have begun with the other.
	mayHaveReset bool
}

// rate is the loss of one interval.
type rate struct {
	known bool
	ppm   uint32
}

// rateOf rounds up: some loss is never none.
func rateOf(lost, sent uint64) rate {
	if sent == 0 {
		return rate{known: true}
	}
	high, low := bits.Mul64(min(lost, sent), 1e6)
	ppm, rest := bits.Div64(high, low, sent)
	return rate{true, uint32(ppm + min(rest, 1))}
}

// add enters a sample. The rate is unknown if there was nothing to compare it with.
func (l *ledger) add(s sample) rate {
	i := bit(s.second, 1)
	l.open = true
	d := s.since(l.last[i])
	if l.basis[i] <= fromSample {
		l.basis[i] = s.check(d, l.basis[i])
	}
	if l.basis[i] != fromSample {
		l.startOver(i, s, d)
		return rate{}
	}

	l.last[i] = counts{l.last[i].sent + d.sent, l.last[i].received + d.received}
	l.sent += d.sent
	if !s.drained {
		return l.addDirect(d, s.idle)
	}
	missing := int64(d.sent - d.received)
	if !s.second {
		missing += l.balance
		l.balance, l.peak, l.direct = 0, 0, false
	}
	l.settle(missing)
	return rateOf(uint64(max(missing, 0)), d.sent)
}

// settle keeps the two apart, so that a surplus never cancels another interval's loss.
func (l *ledger) settle(missing int64) {
	if missing > 0 {
		l.lost += uint64(missing)
	} else {
		l.surplus += uint64(-missing)
	}
}

// addDirect takes an interval of plain measurement.
//
// A packet that passes a message, or is passed by it, is counted as sent in one interval and as
// received in another. RFC 6374 section 4.2.10 would discard the interval with the surplus, and
// keep the one with the deficit as loss for ever. Both are summed here, so they cancel.
func (l *ledger) addDirect(d counts, idle bool) rate {
	l.balance += int64(d.sent - d.received)
	l.direct = true
	if idle && d == (counts{}) {
		l.settle(min(l.balance, 0))
		l.balance = max(l.balance, 0)
		l.peak = l.balance
	}
	if l.balance <= l.peak || d.sent == 0 {
		return rate{known: true}
	}
	more := uint64(l.balance - l.peak)
	l.peak = l.balance
	return rateOf(more, d.sent)
}

// since returns the counts of the interval that s ends. A counter that has gone back gives more than half its range.
func (s sample) since(before counts) counts {
	return counts{(s.sent - before.sent) & s.mask(), (s.received - before.received) & s.mask()}
}

func (s sample) mask() uint64 {
	if s.narrow {
		return math.MaxUint32
	}
	return math.MaxUint64
}

// check returns fromSample if an interval with these counts can be believed.
func (s sample) check(d counts, b basis) basis {
	switch {
	case d.sent > s.mask()/2:
		return senderLost
	case d.received > s.mask()/2, s.narrow && b == fromZero:
		return receiverLost
	case !s.mayHaveReset:
	case d.received > d.sent+maxOvertaking, b == fromZero && s.drained && d.received > d.sent:
		return receiverLost
	}
	return fromSample
}

// startOver makes s the baseline of its label, and what was sent before it unaccounted.
func (l *ledger) startOver(i byte, s sample, d counts) {
	sent := d.sent
	if l.basis[i] == senderLost {
		// What the lost counter had reached is not known, but it was no less than has arrived.
		sent = s.sent & s.mask()
		if d.received <= s.mask()/2 {
			sent = max(sent, d.received)
		}
	}
	l.unaccounted += sent
	if l.basis[i] == senderLost {
		l.last[i].sent = s.sent
	} else {
		l.last[i].sent += sent
	}
	l.last[i].received, l.basis[i] = s.received, fromSample
	if !s.second {
		l.closeBalance()
		l.direct = !s.drained
	}
}

func (l *ledger) closeBalance() {
	l.settle(l.balance)
	l.balance, l.peak = 0, 0
}

// lose notes that one end's counters do not go on.
func (l *ledger) lose(whose basis) {
	for i := range l.basis {
		l.basis[i] = max(l.basis[i], whose)
	}
}

// restartSending goes on from a moment at which the sender had sent so many, and the receiver's counters were zero.
func (l *ledger) restartSending(sent [2]uint64) {
	l.closeBalance()
	for i := range l.last {
		l.unaccounted += excess(sent[i], l.last[i].sent)
		l.last[i], l.basis[i] = counts{sent: sent[i]}, fromSample
	}
}

// restartReceiving is the same for a sender whose counters were zero. Only what had arrived is known to have been sent.
func (l *ledger) restartReceiving(received [2]uint64) {
	l.closeBalance()
	for i := range l.last {
		l.unaccounted += excess(received[i], l.last[i].received)
		l.last[i], l.basis[i] = counts{received: received[i]}, fromSample
	}
}

// entered is how many packets the ledger has placed. Of two copies, the one with more is the later.
func (l *ledger) entered() uint64 { return l.sent + l.unaccounted }

func (l *ledger) totalLost() uint64 { return l.lost + uint64(max(l.balance, 0)) }

// excess is how far a is above b, if it is.
func excess(a, b uint64) uint64 { return a - min(a, b) }
