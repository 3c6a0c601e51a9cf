package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"
)

// Route distinguishers and route targets share three layouts of a 48-bit
// value, and number them alike (RFC 4364 section 4.2, RFC 4360, RFC 5668).
const (
	layoutAS2  = 0 // 2-byte ASN, 4-byte number
	layoutIPv4 = 1 // IPv4 address, 2-byte number
	layoutAS4  = 2 // 4-byte ASN, 2-byte number

	valueMask     = 1<<48 - 1
	subtypeTarget = 2
)

var (
	be      = binary.BigEndian
	errForm = errors.New("want ASN:number or IPv4:number")
)

// RD is a route distinguisher: its eight bytes, read as a big-endian number.
type RD uint64

// ParseRD reads "65000:1", "192.0.2.1:1", "4200000000:1" or, in asdot,
// "64086.59904:1". It reads back everything that [RD.String] prints.
func ParseRD(s string) (RD, error) {
	if hex, ok := strings.CutPrefix(s, "0x"); ok && len(hex) == 16 {
		if v, err := strconv.ParseUint(hex, 16, 64); err == nil {
			return RD(v), nil
		}
	}
	layout, value, err := parseValue(s)
	if err != nil {
		return 0, fmt.Errorf("%q: %w", s, err)
	}
	return RD(layout<<48 | value), nil
}

// String gives every RD a text of its own. Type 2 with an ASN that would fit
// type 0 is written "0.65000:1", and an unknown type as 16 hexadecimal digits.
func (rd RD) String() string {
	if layout := uint64(rd) >> 48; layout <= layoutAS4 {
		return formatValue(layout, uint64(rd)&valueMask)
	}
	return fmt.Sprintf("0x%016x", uint64(rd))
}

// RouteTarget is a route target extended community: its eight bytes, read as a
// big-endian number.
type RouteTarget uint64

// ParseRouteTarget reads the ASN and IPv4 forms of [ParseRD], with or without
// "route-target:" before them.
func ParseRouteTarget(s string) (RouteTarget, error) {
	layout, value, err := parseValue(strings.TrimPrefix(s, "route-target:"))
	if err != nil {
		return 0, fmt.Errorf("%q: %w", s, err)
	}
	return RouteTarget(layout<<56 | subtypeTarget<<48 | value), nil
}

func (rt RouteTarget) String() string {
	if !isTarget(uint64(rt)) {
		return fmt.Sprintf("0x%016x", uint64(rt))
	}
	return formatValue(uint64(rt)>>56, uint64(rt)&valueMask)
}

func isTarget(community uint64) bool {
	return community>>56 <= layoutAS4 && byte(community>>48) == subtypeTarget
}

func parseValue(s string) (layout, value uint64, err error) {
	left, right, _ := strings.Cut(s, ":")
	layout, admin, err := parseAdministrator(left)
	if err != nil {
		return 0, 0, err
	}
	bits, after := 16, "an IPv4 address or a 4-byte ASN"
	if layout == layoutAS2 {
		bits, after = 32, "a 2-byte ASN"
	}
	number, err := parseNumber(right, bits, "the number after "+after)
	return layout, admin<<bits | number, err
}

func parseAdministrator(s string) (layout, admin uint64, err error) {
	switch parts := strings.Split(s, "."); len(parts) {
	case 1:
		admin, err = parseNumber(s, 32, "an ASN")
		if admin > math.MaxUint16 {
			return layoutAS4, admin, err
		}
		return layoutAS2, admin, err
	case 2:
		for _, part := range parts {
			half, err := parseNumber(part, 16, "each half of an asdot ASN")
			if err != nil {
				return 0, 0, err
			}
			admin = admin<<16 | half
		}
		return layoutAS4, admin, nil
	}
	addr, err := netip.ParseAddr(s)
	if err != nil {
		return 0, 0, errForm
	}
	return layoutIPv4, uint64(be.Uint32(addr.AsSlice())), nil
}

func parseNumber(s string, bits int, what string) (uint64, error) {
	n, err := strconv.ParseUint(s, 10, bits)
	switch {
	case errors.Is(err, strconv.ErrRange):
		return 0, fmt.Errorf("%s must be at most %d", what, n)
	case err != nil:
		return 0, errForm
	}
	return n, nil
}

func formatValue(layout, value uint64) string {
	b := make([]byte, 0, len("255.255.255.255:65535"))
	admin, number := value>>16, value&math.MaxUint16
	switch {
	case layout == layoutAS2:
		b, number = strconv.AppendUint(b, value>>32, 10), value&math.MaxUint32
	case layout == layoutIPv4:
		b = netip.AddrFrom4([4]byte{byte(admin >> 24), byte(admin >> 16), byte(admin >> 8), byte(admin)}).AppendTo(b)
	case admin <= math.MaxUint16:
		b = strconv.AppendUint(append(b, "0."...), admin, 10)
	default:
		b = strconv.AppendUint(b, admin, 10)
	}
	return string(strconv.AppendUint(append(b, ':'), number, 10))
}
