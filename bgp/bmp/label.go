package bmp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"vtpe/bgp/wire"
)

// Mode is the Label Assignment Mode of draft-gu-grow-bmp-vpn-te section 2.3.
type Mode uint8

// The modes, with their values on the wire.
const (
	PerInstance Mode = iota
	PerNextHop
	PerRoute
)

// Mapping is what a label stands for: a VRF, or one next hop or one prefix of it.
type Mapping struct {
	RD      wire.RD
	NextHop netip.Addr
	Prefix  netip.Prefix
}

// Mode tells which of the three m is.
func (m Mapping) Mode() Mode {
	switch {
	case m.Prefix.IsValid():
		return PerRoute
	case m.NextHop.IsValid():
		return PerNextHop
	}
	return PerInstance
}

func (m Mapping) String() string {
	switch m.Mode() {
	case PerRoute:
		return fmt.Sprintf("prefix %s in %s", m.Prefix, m.RD)
	case PerNextHop:
		return fmt.Sprintf("next hop %s in %s", m.NextHop, m.RD)
	}
	return "all of " + m.RD.String()
}

const (
	rdLen      = 8
	labelLen   = 3
	firstLabel = 16 // those below are reserved (RFC 3032)
)

// errUnknownMode is no fault of the sender: the draft leaves room for more modes.
var errUnknownMode = errors.New("unknown label assignment mode")

// appendLabel appends a label message. Label zero withdraws the mapping.
func appendLabel(b []byte, kind uint8, m Mapping, label uint32) []byte {
	b, start := begin(b, kind)
	b = append(b, byte(m.Mode())<<4, 0, 0, 0)
	mapping := len(b)
	b = binary.BigEndian.AppendUint64(b, uint64(m.RD))
	switch m.Mode() {
	case PerNextHop:
		b = append(b, m.NextHop.AsSlice()...)
	case PerRoute:
		b = append(append(b, m.Prefix.Addr().AsSlice()...), byte(m.Prefix.Bits()))
	}
	binary.BigEndian.PutUint16(b[mapping-2:], uint16(len(b)-mapping))
	return end(append(b, byte(label>>12), byte(label>>4), byte(label<<4)), start)
}

// parseLabel reads the body of a label message. It ignores reserved bits, and
// clears the host bits of a prefix.
func parseLabel(body []byte) (m Mapping, label uint32, err error) {
	if len(body) > 0 && Mode(body[0]>>4) > PerRoute {
		return Mapping{}, 0, errUnknownMode
	}
	if len(body) < 4+rdLen+labelLen {
		return Mapping{}, 0, fmt.Errorf("label message of %d bytes: too short for an RD and a label", len(body))
	}
	mode, mapping, tail := Mode(body[0]>>4), body[4:len(body)-labelLen], body[len(body)-labelLen:]
	if n := int(binary.BigEndian.Uint16(body[2:])); n != len(mapping) {
		return Mapping{}, 0, fmt.Errorf("label mapping says it has %d bytes, and has %d", n, len(mapping))
	}
	m.RD = wire.RD(binary.BigEndian.Uint64(mapping))
	switch rest := mapping[rdLen:]; {
	case mode == PerInstance && len(rest) == 0:
	case mode == PerNextHop && (len(rest) == 4 || len(rest) == 16):
		m.NextHop, _ = netip.AddrFromSlice(rest)
	case mode == PerRoute && (len(rest) == 5 || len(rest) == 17):
		address, _ := netip.AddrFromSlice(rest[:len(rest)-1])
		bits := int(rest[len(rest)-1])
		if m.Prefix, err = address.Prefix(bits); err != nil {
			return Mapping{}, 0, fmt.Errorf("label mapping for %s/%d: the prefix is longer than its address",
				address, bits)
		}
	default:
		return Mapping{}, 0, fmt.Errorf("label mapping of mode %d cannot have %d bytes after the RD", mode, len(rest))
	}
	label = uint32(tail[0])<<12 | uint32(tail[1])<<4 | uint32(tail[2])>>4
	if label != 0 && label < firstLabel {
		return Mapping{}, 0, fmt.Errorf("label %d for %s is reserved", label, m)
	}
	return m, label, nil
}
