package pm

import (
	"encoding/binary"
	"errors"
	"net/netip"
)

// message is a loss, delay or combined message (RFC 6374 sections 3.1 to 3.3).
type message struct {
	kind     ChannelType
	response bool // R
	oneClass bool // T: it measures only the class in the session's DS field
	code     controlCode
	wide     bool   // X: the counters have 64 bits
	octets   bool   // B: they count octets
	session  uint32 // the identifier, then six bits of DS

	querierFormat   uint8 // QTF; in a loss message, OTF
	responderFormat uint8 // RTF
	preferredFormat uint8 // RPTF

	times    [4]uint64 // a loss message has only the first, its origin timestamp
	counters [4]uint64

	source, destination endpoint
	hasInterval         bool
	interval            uint32    // milliseconds
	padding             []byte    // whole TLVs, to be echoed
	statement           statement // zero for none
}

// stated returns the message's statement, or nil.
func (m *message) stated() *statement {
	if m.statement.id == 0 {
		return nil
	}
	return &m.statement
}

// endpoint is a VRF on a PE (draft-dong-l3vpn-pm-framework section 5). The zero value is absent.
type endpoint struct {
	rd uint64
	pe netip.Addr
}

// foreignEndpoint stands for an address in any other form, which names no VRF.
var foreignEndpoint = endpoint{rd: 1<<64 - 1}

// Offsets count from the start of the associated channel header (RFC 5586 section 2.1).
const (
	achLength = 4
	timesAt   = achLength + 12
)

func (t ChannelType) timeSlots() int {
	if t.hasDelay() {
		return 4
	}
	return 1
}

func (t ChannelType) counterSlots() int {
	if t.hasLoss() {
		return 4
	}
	return 0
}

func (t ChannelType) countersAt() int { return timesAt + 8*t.timeSlots() }
func (t ChannelType) tlvsAt() int     { return t.countersAt() + 8*t.counterSlots() }

// TLV types (RFC 6374 section 3.5).
const (
	tlvPadding       = 0
	tlvReturnAddress = 1
	tlvInterval      = 2
	tlvFirstOptional = 128
	tlvDestination   = 129
	tlvSource        = 130
	tlvStatement     = 255 // experimental, and optional
)

// errNotOurs is for what must be dropped without an answer (RFC 5586 section 5).
var errNotOurs = errors.New("not a direct loss or delay message")

// parse reads a message from its ACH on. If the error is a controlCode, that is the answer to
// give, and the message holds what could be read.
func parse(b []byte) (m message, err error) {
	if len(b) < timesAt || b[0] != 0x10 {
		return m, errNotOurs
	}
	m.kind = ChannelType(binary.BigEndian.Uint16(b[2:]))
	if !m.kind.hasLoss() && !m.kind.hasDelay() {
		return m, errNotOurs
	}
	h := b[achLength:]
	m.response, m.oneClass, m.code = h[0]&0x08 != 0, h[0]&0x04 != 0, controlCode(h[1])
	m.session = binary.BigEndian.Uint32(h[8:])
	if h[0]>>4 != 0 {
		return m, unsupportedVersion
	}

	formats := binary.BigEndian.Uint16(h[4:])
	if m.kind.hasLoss() {
		m.wide, m.octets = formats&0x8000 != 0, formats&0x4000 != 0
		formats <<= 4
	}
	m.querierFormat = uint8(formats >> 12)
	if m.kind.hasDelay() {
		m.responderFormat, m.preferredFormat = uint8(formats>>8&15), uint8(formats>>4&15)
	}

	end := achLength + int(binary.BigEndian.Uint16(h[2:]))
	if end < m.kind.tlvsAt() || end > len(b) {
		return m, invalidMessage
	}
	for i := range m.kind.timeSlots() {
		m.times[i] = binary.BigEndian.Uint64(b[timesAt+8*i:])
	}
	for i := range m.kind.counterSlots() {
		m.counters[i] = binary.BigEndian.Uint64(b[m.kind.countersAt()+8*i:])
	}
	err = m.parseTLVs(b[m.kind.tlvsAt():end])
	return m, err
}

func (m *message) parseTLVs(b []byte) error {
	for len(b) > 0 {
		if len(b) < 2 || len(b) < 2+int(b[1]) {
			return invalidMessage
		}
		tlv := b[:2+int(b[1])]
		b = b[len(tlv):]
		switch kind, value := tlv[0], tlv[2:]; kind {
		case tlvPadding:
			m.padding = append(m.padding, tlv...)
		case tlvReturnAddress: // matters only out of band
		case tlvInterval:
			if len(value) != 4 {
				return invalidMessage
			}
			m.hasInterval, m.interval = true, binary.BigEndian.Uint32(value)
		case tlvDestination:
			m.destination = parseEndpoint(value)
		case tlvSource:
			m.source = parseEndpoint(value)
		case tlvStatement:
			var s statement
			if s.code(&coder{b: value, reading: true}) {
				m.statement = s
			}
		default:
			if kind < tlvFirstOptional {
				return unsupportedTLV
			}
		}
	}
	return nil
}

func parseEndpoint(b []byte) endpoint {
	if len(b) > 10 {
		if pe, ok := netip.AddrFromSlice(b[10:]); ok && binary.BigEndian.Uint16(b) == addressFamily(pe) {
			return endpoint{rd: binary.BigEndian.Uint64(b[2:]), pe: pe}
		}
	}
	return foreignEndpoint
}

func addressFamily(a netip.Addr) uint16 {
	if a.Is4() {
		return 1
	}
	return 2
}

// usualSize is enough for any message but one with much padding.
const usualSize = 320

// marshal returns the message with its ACH, in room if that is large enough.
func (m *message) marshal(room []byte) []byte {
	formats := uint16(m.querierFormat) << 12
	if m.kind.hasDelay() {
		formats |= uint16(m.responderFormat)<<8 | uint16(m.preferredFormat)<<4
	}
	if m.kind.hasLoss() {
		formats = uint16(bit(m.wide, 0x80)|bit(m.octets, 0x40))<<8 | formats>>4
	}

	b := room[:0]
	b = append(b, 0x10, 0)
	b = binary.BigEndian.AppendUint16(b, uint16(m.kind))
	b = append(b, bit(m.response, 0x08)|bit(m.oneClass, 0x04), byte(m.code), 0, 0)
	b = binary.BigEndian.AppendUint16(b, formats)
	b = binary.BigEndian.AppendUint32(append(b, 0, 0), m.session)
	for _, t := range m.times[:m.kind.timeSlots()] {
		b = binary.BigEndian.AppendUint64(b, t)
	}
	for _, c := range m.counters[:m.kind.counterSlots()] {
		b = binary.BigEndian.AppendUint64(b, c)
	}

	b = m.source.appendTLV(b, tlvSource)
	b = m.destination.appendTLV(b, tlvDestination)
	if m.hasInterval {
		b = binary.BigEndian.AppendUint32(append(b, tlvInterval, 4), m.interval)
	}
	b = append(b, m.padding...)
	if m.stated() != nil {
		c, start := coder{b: append(b, tlvStatement, 0)}, len(b)+2
		m.statement.code(&c)
		b = c.b
		b[start-1] = byte(len(b) - start)
	}
	binary.BigEndian.PutUint16(b[achLength+2:], uint16(len(b)-achLength))
	return b
}

func (e endpoint) appendTLV(b []byte, kind byte) []byte {
	if !e.pe.IsValid() {
		return b
	}
	b = append(b, kind, byte(10+e.pe.BitLen()/8))
	b = binary.BigEndian.AppendUint16(b, addressFamily(e.pe))
	b = binary.BigEndian.AppendUint64(b, e.rd)
	return append(b, e.pe.AsSlice()...)
}

func bit(set bool, mask byte) byte {
	if set {
		return mask
	}
	return 0
}

// sentAt returns the time at which the query that m answers was sent.
func (m *message) sentAt() uint64 {
	if m.kind.hasDelay() {
		return m.times[2]
	}
	return m.times[0]
}

// A query's number travels in padding, which every responder echoes. So does whether it is on a
// label that has drained: the peer may hear of a change of method later than we make it.
func (m *message) setNumber(n uint32, drained bool) {
	m.padding = []byte{tlvPadding, 5, 0, 0, 0, 0, bit(drained, 1)}
	binary.BigEndian.PutUint32(m.padding[2:], n)
}

func (m *message) number() (n uint32, ok bool) {
	if len(m.padding) != 7 {
		return 0, false
	}
	return binary.BigEndian.Uint32(m.padding[2:]), true
}

func (m *message) drained() bool { return len(m.padding) == 7 && m.padding[6]&1 != 0 }
