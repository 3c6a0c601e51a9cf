package wire

import (
	"errors"
	"net/netip"
)

var errNextHop = errors.New("NEXT_HOP is missing or malformed")

// Update is an UPDATE cut into its parts, none of them decoded.
type Update struct {
	Reach, Unreach Routes
	// Announced and Withdrawn are the IPv4 unicast routes in the message's own fields.
	Announced, Withdrawn Routes
	// Attributes holds every path attribute but MP_REACH_NLRI and MP_UNREACH_NLRI.
	Attributes []byte
	// Malformed, if not nil, is why Reach and Announced must be treated as a withdrawal.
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
	withdrawn, body, ok := cutField(body)
	if !ok {
		return malformedAttributeList.Errorf("the withdrawn routes overrun the message")
	}
	list, nlri, ok := cutField(body)
	if !ok {
		return malformedAttributeList.Errorf("the attributes overrun the message")
	}
	if len(nlri) > 0 {
		u.Announced = Routes{Present: true, Code: IPv4.Code(0), NLRI: nlri}
	}
	if len(withdrawn) > 0 || len(list)+len(nlri) == 0 {
		u.Withdrawn = Routes{Present: true, Code: IPv4.Code(0), NLRI: withdrawn}
	}
	for len(list) > 0 {
		if n := unreadLength(list); n > 0 {
			u.Attributes, list = append(u.Attributes, list[:n]...), list[n:]
			continue
		}
		a, ok := cutAttribute(list)
		if !ok {
			if !u.Reach.Present && !u.Announced.Present {
				// The routes to withdraw may lie in what cannot be read (RFC 7606 section 3j).
				return malformedAttributeList.Errorf("%v", errOverrun)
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
		case attrNextHop:
			if u.Announced.Present && u.Announced.NextHop == nil {
				u.Announced.NextHop = a.value
				if a.flags&flagsKind != kinds[attrNextHop] {
					u.Announced.NextHop = []byte{}
				}
			}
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
	if u.Announced.Present && len(u.Announced.NextHop) != 4 && u.Malformed == nil {
		u.Malformed = errNextHop
	}
	return nil
}

// unreadLength returns how much of the list comes before an attribute that Split must read, or one that is not whole.
func unreadLength(list []byte) (n int) {
	for {
		_, size := firstAttribute(list[n:])
		if size == 0 {
			return n
		}
		if code := list[n+1]; code == attrNextHop || code == attrReach || code == attrUnreach {
			return n
		}
		n += size
	}
}

// CheckMissingNLRI returns a *Notification for an UPDATE that announces nothing and has a malformed
// attribute, whose length may have taken in the routes (RFC 7606 section 5.2).
func (u *Update) CheckMissingNLRI(p Peering) error {
	if len(u.Attributes) == 0 || len(u.Reach.NLRI)+len(u.Announced.NLRI) > 0 {
		return nil
	}
	_, err := ParseAttributes(u.Attributes, p)
	if _, fatal := errors.AsType[*Notification](err); fatal {
		return err
	}
	if err == nil || errors.Is(err, errMissing) {
		err = u.Malformed
	}
	if whole, value := (&Attributes{Opaque: u.Attributes}).Transitive(attrNextHop); whole != nil && len(value) != 4 {
		err = errNextHop
	}
	if err != nil {
		return malformedAttributeList.Errorf("%v, and no routes can be found", err)
	}
	return nil
}

// WithoutNextHop returns a list of attributes without NEXT_HOP. It leaves the list alone.
func WithoutNextHop(list []byte) []byte {
	a := Attributes{Opaque: list}
	a.removeOpaque(attrNextHop)
	return a.Opaque
}

// EndOfRIB reports whether u is the End-of-RIB marker (RFC 4724) for the
// family of whichever of u.Unreach and u.Withdrawn is present.
func (u *Update) EndOfRIB() bool {
	return (u.Unreach.Present || u.Withdrawn.Present) && !u.Reach.Present && !u.Announced.Present &&
		len(u.Unreach.NLRI)+len(u.Withdrawn.NLRI)+len(u.Attributes) == 0
}

func (r *Routes) split(a attribute) error {
	if r.Present {
		return malformedAttributeList.Errorf("attribute %d comes twice", a.code)
	}
	v := a.value
	if len(v) < 3 || a.code == attrReach && (len(v) < 5 || len(v) < 5+int(v[3])) {
		return optionalAttributeError.Errorf("attribute %d is cut short", a.code).with(a.whole)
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
	if c == IPv4.Code(0) && len(nextHop) <= 4 { // an IPv6 next hop takes the form of RFC 8950
		return appendIPv4Update(b, nextHop, attributes, nlri)
	}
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

// appendIPv4Update uses the fields of RFC 4271, which take less room than Room allows for.
func appendIPv4Update(b, nextHop, attributes, nlri []byte) []byte {
	if nextHop == nil {
		b = be.AppendUint16(appendHeader(b, TypeUpdate, 4+len(nlri)), uint16(len(nlri)))
		return append(append(b, nlri...), 0, 0)
	}
	total := len(attributes) + 3 + len(nextHop)
	b = be.AppendUint16(append(appendHeader(b, TypeUpdate, 4+total+len(nlri)), 0, 0), uint16(total))
	for a, ok := cutAttribute(attributes); ok && a.code < attrNextHop; a, ok = cutAttribute(attributes) {
		b, attributes = append(b, a.whole...), attributes[len(a.whole):]
	}
	b = append(append(b, kinds[attrNextHop], attrNextHop, byte(len(nextHop))), nextHop...)
	return append(append(b, attributes...), nlri...)
}

// ParseNextHop reads a next hop. An IPv4-mapped address comes back as IPv4. A
// link-local address after a global one is dropped, but for a unicast route
// whose global one is zero.
func ParseNextHop(f Family, b []byte) (netip.Addr, error) {
	var addr []byte
	switch n := len(b); {
	case n == 4 && !f.IsVPN() && !f.is6():
		addr = b
	case n == 12 && f == VPNv4:
		addr = b[8:]
	case (n == 24 || n == 48) && f.IsVPN():
		addr = b[8:24]
	case n == 32 && f == IPv6 && [16]byte(b) == [16]byte{}:
		addr = b[16:]
	case (n == 16 || n == 32) && (f.is6() || f == VPNv4 || f == RTConstraint):
		addr = b[:16] // on VPN routes, the form of RFC 5549, which lacks the RD
	default:
		return netip.Addr{}, optionalAttributeError.Errorf("a %v next hop of %d bytes", f, n)
	}
	a, _ := netip.AddrFromSlice(addr)
	return a.Unmap(), nil
}

// AppendNextHop appends a next hop in the form that f takes.
func AppendNextHop(b []byte, f Family, a netip.Addr) []byte {
	if f.IsVPN() {
		b = be.AppendUint64(b, 0)
	}
	full := a.As16()
	if a.Is4() && !f.is6() {
		return append(b, full[12:]...)
	}
	if f.IsUnicast() && a.Is6() && a.IsLinkLocalUnicast() {
		b = append(b, full[:]...) // it also stands in for the global address, which RFC 2545 puts first
	}
	return append(b, full[:]...)
}
