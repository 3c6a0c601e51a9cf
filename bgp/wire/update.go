package wire

import (
	"errors"
	"net/netip"
)

// Update is an UPDATE cut into its parts, none of them decoded. The IPv4
// unicast fields are left out, since that family is never negotiated.
type Update struct {
	Reach, Unreach Routes
	// Attributes holds every path attribute but MP_REACH_NLRI and MP_UNREACH_NLRI.
	Attributes []byte
	// Malformed, if not nil, is why Reach must be treated as a withdrawal.
	Malformed error
}

// Routes is the content of MP_REACH_NLRI or MP_UNREACH_NLRI (RFC 4760).
type Routes struct {
	Present bool
	Code    Code
	NextHop []byte
	NLRI    []byte
}

// Split fills u from the body of an UPDATE. It reuses the memory of
// u.Attributes; the other slices point into body.
func (u *Update) Split(body []byte) error {
	*u = Update{Attributes: u.Attributes[:0]}
	_, body, ok := cutField(body)
	if !ok {
		return MalformedAttributeList.Errorf("the withdrawn routes overrun the message")
	}
	list, _, ok := cutField(body)
	if !ok {
		return MalformedAttributeList.Errorf("the attributes overrun the message")
	}
	for len(list) > 0 {
		a, ok := cutAttribute(list)
		if !ok {
			if !u.Reach.Present {
				// The routes to withdraw may lie in what cannot be read (RFC 7606 section 3j).
				return MalformedAttributeList.Errorf("%v", errOverrun)
			}
			u.Malformed = errOverrun
			break
		}
		list = list[len(a.whole):]
		routes := &u.Unreach
		switch a.code {
		case attrReach:
			routes = &u.Reach
		case attrUnreach:
		default:
			u.Attributes = append(u.Attributes, a.whole...)
			continue
		}
		if err := routes.split(a); err != nil {
			return err
		}
		if a.flags&flagsKind != flagOptional {
			u.Malformed = errors.New("wrong flags on a multiprotocol attribute")
		}
	}
	return nil
}

// EndOfRIB reports whether u is the End-of-RIB marker for u.Unreach.Code (RFC 4724).
func (u *Update) EndOfRIB() bool {
	return u.Unreach.Present && len(u.Unreach.NLRI) == 0 && !u.Reach.Present && len(u.Attributes) == 0
}

func (r *Routes) split(a attribute) error {
	if r.Present {
		return MalformedAttributeList.Errorf("attribute %d comes twice", a.code)
	}
	v := a.value
	if len(v) < 3 || a.code == attrReach && (len(v) < 5 || len(v) < 5+int(v[3])) {
		return OptionalAttributeError.Errorf("attribute %d is cut short", a.code).with(a.whole)
	}
	*r = Routes{Present: true, Code: Code{be.Uint16(v), v[2]}, NLRI: v[3:]}
	if a.code == attrReach {
		end := 4 + int(v[3])
		r.NextHop, r.NLRI = v[4:end], v[end+1:]
	}
	return nil
}

// cutField takes a field that follows its own two-byte length.
func cutField(b []byte) (field, rest []byte, ok bool) {
	if len(b) < 2 || len(b)-2 < int(be.Uint16(b)) {
		return nil, nil, false
	}
	end := 2 + int(be.Uint16(b))
	return b[2:end], b[end:], true
}

// routesOverhead is what an UPDATE takes besides attributes, next hop and NLRI:
// the two lengths, the multiprotocol attribute's header, AFI and SAFI.
const routesOverhead = HeaderLen + 4 + 4 + 3

// Room returns how many bytes of NLRI fit into an UPDATE with this next hop and
// these attributes. Both are nil for withdrawals.
func Room(nextHop, attributes []byte) int {
	if nextHop == nil {
		return MaxMessage - routesOverhead
	}
	return MaxMessage - routesOverhead - 2 - len(nextHop) - len(attributes)
}

// AppendUpdate appends an UPDATE that announces nlri or, if nextHop is nil,
// withdraws it. Withdrawing nothing is End-of-RIB. The multiprotocol attribute
// goes first, as RFC 7606 section 5.1 asks.
func AppendUpdate(b []byte, c Code, nextHop, attributes, nlri []byte) []byte {
	code, size := byte(attrUnreach), 3+len(nlri)
	if nextHop != nil {
		code, size = attrReach, size+2+len(nextHop)
	}
	total := 4 + size + len(attributes)
	b = appendHeader(b, TypeUpdate, 4+total)
	b = be.AppendUint16(append(b, 0, 0), uint16(total))
	b = be.AppendUint16(append(b, flagOptional|flagExtended, code), uint16(size))
	b = append(be.AppendUint16(b, c.AFI), c.SAFI)
	if nextHop != nil {
		b = append(append(append(b, byte(len(nextHop))), nextHop...), 0)
	}
	return append(append(b, nlri...), attributes...)
}

// ParseNextHop reads the next hop of MP_REACH_NLRI. An IPv4-mapped address
// comes back as IPv4, and a link-local address after a global one is dropped.
func ParseNextHop(f Family, b []byte) (netip.Addr, error) {
	var addr []byte
	switch n, vpn := len(b), !f.IsVT(); {
	case f == VTv4 && n == 4:
		addr = b
	case f == VPNv4 && n == 12:
		addr = b[8:]
	case vpn && (n == 24 || n == 48):
		addr = b[8:24]
	case f != VTv4 && (n == 16 || n == 32):
		addr = b[:16] // on VPN routes, the form of RFC 5549, which lacks the RD
	default:
		return netip.Addr{}, OptionalAttributeError.Errorf("a %v next hop of %d bytes", f, n)
	}
	a, _ := netip.AddrFromSlice(addr)
	return a.Unmap(), nil
}

// AppendNextHop appends a next hop in the form that f takes.
func AppendNextHop(b []byte, f Family, a netip.Addr) []byte {
	if !f.IsVT() {
		b = be.AppendUint64(b, 0)
	}
	full := a.As16()
	if a.Is4() && !f.is6() {
		return append(b, full[12:]...)
	}
	return append(b, full[:]...)
}
