package wire

import (
	"math"
	"net/netip"
	"slices"
	"time"

	gobgp "github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// GoBGP's decoder is of no use here. At a capability that it dislikes it drops the rest of the
// parameter and reports no error, and it lets a short capability read on into the next.

const (
	openFixedLen       = 9   // up to the length of the optional parameters
	extendedParameters = 255 // in place of the first parameter's type (RFC 9072)
)

// ParseOpen reads the body of an OPEN, and makes the checks of RFC 4271
// section 6.2 that need no configuration.
func ParseOpen(body []byte) (Open, error) {
	if len(body) <= openFixedLen {
		return Open{}, malformedOpen.Errorf("the message is cut short")
	}
	o := Open{
		AS:       uint32(be.Uint16(body[1:])),
		HoldTime: time.Duration(be.Uint16(body[3:])) * time.Second,
		ID:       netip.AddrFrom4([4]byte(body[5:])),
	}
	switch {
	case body[0] != 4:
		return Open{}, unsupportedVersion.Errorf("version %d", body[0]).with([]byte{0, 4})
	case o.ID.IsUnspecified():
		return Open{}, BadIdentifier.Errorf("the peer's router-id is zero")
	case o.HoldTime > 0 && o.HoldTime < 3*time.Second:
		return Open{}, unacceptableHoldTime.Errorf("%v: want 0 or at least 3s", o.HoldTime)
	}
	if err := o.readParameters(body[openFixedLen:]); err != nil {
		return Open{}, err
	}
	return o, nil
}

// readParameters reads the optional parameters, which b holds after their length.
func (o *Open) readParameters(b []byte) error {
	cut := cutShortField
	if len(b) > 1 && b[0] != 0 && b[1] == extendedParameters {
		cut, b = cutField, b[2:]
	}
	list, rest, ok := cut(b)
	if !ok || len(rest) > 0 {
		return malformedOpen.Errorf("the optional parameters do not end where the message does")
	}
	for len(list) > 0 {
		value, rest, ok := cut(list[1:])
		switch {
		case !ok:
			return malformedOpen.Errorf("parameter %d is cut short", list[0])
		case list[0] != gobgp.BGP_OPT_CAPABILITY:
			return unsupportedParameter.Errorf("a parameter other than capabilities")
		}
		if err := o.readCapabilities(value); err != nil {
			return err
		}
		list = rest
	}
	return nil
}

func (o *Open) readCapabilities(list []byte) error {
	for len(list) > 0 {
		value, rest, ok := cutShortField(list[1:])
		if !ok {
			return malformedOpen.Errorf("capability %d is cut short", list[0])
		}
		if !o.readCapability(gobgp.BGPCapabilityCode(list[0]), value) {
			return malformedOpen.Errorf("capability %d has %d bytes", list[0], len(value))
		}
		list = rest
	}
	return nil
}

// readCapability ignores a capability that we do not implement (RFC 5492 section 3). It reports
// false for a malformed one that the session cannot do without.
func (o *Open) readCapability(code gobgp.BGPCapabilityCode, value []byte) bool {
	switch code {
	case gobgp.BGP_CAP_MULTIPROTOCOL:
		if len(value) != 4 {
			return false
		}
		o.Families = append(o.Families, Code{be.Uint16(value), value[3]})
	case gobgp.BGP_CAP_FOUR_OCTET_AS_NUMBER:
		if len(value) != 4 {
			return false
		}
		o.AS, o.AS4 = be.Uint32(value), true
	case gobgp.BGP_CAP_ROUTE_REFRESH:
		o.Refresh = true
	case gobgp.BGP_CAP_GRACEFUL_RESTART:
		o.Restart = parseRestart(value)
	case gobgp.BGP_CAP_EXTENDED_NEXTHOP:
		for entry := range slices.Chunk(value, 6) {
			if len(entry) == 6 && be.Uint16(entry[2:]) <= math.MaxUint8 && be.Uint16(entry[4:]) == afiIPv6 {
				o.IPv6NextHops = append(o.IPv6NextHops, Code{be.Uint16(entry), entry[3]})
			}
		}
	}
	return true
}

// cutShortField takes a field that follows its own one-byte length.
func cutShortField(b []byte) (field, rest []byte, ok bool) {
	if len(b) == 0 || len(b)-1 < int(b[0]) {
		return nil, nil, false
	}
	end := 1 + int(b[0])
	return b[1:end], b[end:], true
}
