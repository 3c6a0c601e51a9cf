package pm

import "encoding/binary"

// A coder writes values one after another, or reads them, so that each layout is given just once.
type coder struct {
	b       []byte
	reading bool
	short   bool // a read has run off the end
}

// number takes the low bytes of v, most significant first.
func number[T ~uint8 | ~uint32 | ~uint64 | ~int64](c *coder, v *T, size int) {
	var word [8]byte
	switch {
	case !c.reading:
		binary.BigEndian.PutUint64(word[:], uint64(*v))
		c.b = append(c.b, word[8-size:]...)
	case len(c.b) < size:
		c.short = true
	default:
		copy(word[8-size:], c.b)
		*v, c.b = T(binary.BigEndian.Uint64(word[:])), c.b[size:]
	}
}

// flags takes one byte, of which the first is the lowest bit.
func (c *coder) flags(flags ...*bool) {
	var all uint8
	for i, f := range flags {
		all |= bit(*f, 1<<i)
	}
	number(c, &all, 1)
	for i, f := range flags {
		*f = all&(1<<i) != 0
	}
}

func (c *coder) counters(values ...*uint64) {
	for _, v := range values {
		number(c, v, 8)
	}
}

func (o *origin) code(c *coder) {
	number(c, &o.id, 8)
	number(c, &o.firstLocal, 4)
	number(c, &o.firstRemote, 4)
	c.flags(&o.inherited)
}

func (l *ledger) code(c *coder) {
	number(c, &l.sender, 8)
	number(c, &l.receiver, 8)
	c.counters(&l.sent, &l.lost, &l.surplus, &l.unaccounted)
	number(c, &l.balance, 8)
	number(c, &l.peak, 8)
	c.flags(&l.open, &l.direct)
	for i := range l.last {
		c.counters(&l.last[i].sent, &l.last[i].received)
		number(c, &l.basis[i], 1)
	}
}

// statementFormat opens the value of the statement's TLV, whose type any experiment may use.
// A later version may add fields at the end.
const statementFormat uint32 = 0x76740001

// code reports whether the bytes are a statement. docs/wire-formats.md has the layout.
func (s *statement) code(c *coder) bool {
	format := statementFormat
	number(c, &format, 4)
	s.origin.code(c)
	number(c, &s.local, 4)
	c.counters(&s.past[0], &s.past[1], &s.secondSent)
	c.flags(&s.secondDrained, &s.rate.known)
	number(c, &s.rate.ppm, 4)
	s.ledger.code(c)
	return !c.short && format == statementFormat && s.id != 0 && s.rate.ppm <= 1e6 &&
		max(s.ledger.basis[0], s.ledger.basis[1]) <= senderLost
}

// record is what a tunnel leaves with the datapath for the next daemon. Later versions must read it,
// and may add fields at the end, which an earlier record has as zeros.
type record struct {
	books
	uptime
}

func (r *record) code(c *coder) bool {
	r.origin.code(c)
	number(c, &r.local, 4)
	number(c, &r.remote, 4)
	c.flags(&r.cumulative, &r.observed, &r.unavailable)
	r.forward.code(c)
	r.backward.code(c)
	c.counters(&r.unmeasurable)
	number(c, &r.availableTime, 8)
	number(c, &r.unavailableTime, 8)
	return !c.short && r.id != 0
}
