package wire

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
)

// CodePoints are the numbers that the tunnel address prefix of draft-xu needs,
// and IANA never allocated.
type CodePoints struct {
	PrefixAttribute uint8 // the type code of the attribute
	PrefixSubtype   uint8 // of both address-specific communities
}

// DefaultCodePoints are unassigned values.
var DefaultCodePoints = CodePoints{PrefixAttribute: 254, PrefixSubtype: 0xf0}

// CheckAttribute refuses a type code that has another meaning to vtpe.
func CheckAttribute(code uint8) error {
	reserved := []uint8{attrReach, attrUnreach, attrTunnelEncapsulation, attrPrefixSID, attrSet}
	if code == 0 || kinds[code] != 0 || slices.Contains(reserved, code) {
		return fmt.Errorf("attribute %d has another meaning: use an unassigned one, such as 254", code)
	}
	return nil
}

// CheckSubtype refuses a sub-type that has another meaning to vtpe.
func CheckSubtype(subtype uint8) error {
	if subtype == subtypeTarget || subtype == subtypeOrigin {
		return fmt.Errorf("sub-type %d has another meaning: use an unassigned one, such as 240", subtype)
	}
	return nil
}

// CheckVTSAFI refuses a SAFI that another of vtpe's families has.
func CheckVTSAFI(safi uint8) error {
	for _, f := range families {
		if f.code.SAFI == safi && f.name != "" {
			return fmt.Errorf("vt-safi %d belongs to %s routes: use one from 241 to 254", safi, f.name)
		}
	}
	return nil
}

const tlvTunnelPrefix = 1

func (p CodePoints) isPrefix4(c uint64) bool { return c>>48 == layoutIPv4<<8|uint64(p.PrefixSubtype) }

func (p CodePoints) isPrefix6(c IPv6Community) bool { return c[0] == 0 && c[1] == p.PrefixSubtype }

// AddPrefixCommunity adds the extended community of a tunnel address prefix (section 4).
func (a *Attributes) AddPrefixCommunity(points CodePoints, p netip.Prefix) {
	value := be.AppendUint16(p.Addr().AsSlice(), uint16(p.Bits()))
	if p.Addr().Is4() {
		a.AddExtCommunity(be.Uint64(append([]byte{layoutIPv4, points.PrefixSubtype}, value...)))
		return
	}
	community := IPv6Community(append([]byte{0, points.PrefixSubtype}, value...))
	a.IPv6Communities = append(slices.Clip(a.IPv6Communities), community)
}

// PrefixCommunity returns the first well-formed tunnel address prefix among the
// communities that is of the endpoint's IP version, or the zero Prefix.
func (a *Attributes) PrefixCommunity(points CodePoints, endpoint netip.Addr) (p netip.Prefix) {
	for _, c := range a.ExtCommunities {
		if points.isPrefix4(c) && endpoint.Is4() && !p.IsValid() {
			p = tunnelPrefix(be.AppendUint32(nil, uint32(c>>16)), int(uint16(c)))
		}
	}
	for _, c := range a.IPv6Communities {
		if points.isPrefix6(c) && endpoint.Is6() && !p.IsValid() {
			p = tunnelPrefix(c[2:18], int(be.Uint16(c[18:])))
		}
	}
	return p
}

// AddPrefixAttribute adds the attribute of a tunnel address prefix (section 3).
func (a *Attributes) AddPrefixAttribute(points CodePoints, p netip.Prefix) {
	value := append(p.Addr().AsSlice(), net.CIDRMask(p.Bits(), p.Addr().BitLen())...)
	header := []byte{flagsKind, points.PrefixAttribute, byte(4 + len(value)), 0, tlvTunnelPrefix, 0, byte(len(value))}
	a.Opaque = slices.Concat(a.Opaque, header, value)
}

// PrefixAttribute returns the tunnel address prefix in the attribute, or the
// zero Prefix if there is none that is well formed and of the endpoint's IP
// version. The draft counts the TLV's length in bits, so both units are read.
func (a *Attributes) PrefixAttribute(points CodePoints, endpoint netip.Addr) netip.Prefix {
	found, _ := a.findOpaque(points.PrefixAttribute)
	size := endpoint.BitLen() / 8
	for tlvs := found.value; len(tlvs) >= 4; {
		kind, length, value := be.Uint16(tlvs), int(be.Uint16(tlvs[2:])), tlvs[4:]
		if kind != tlvTunnelPrefix {
			tlvs = value[min(length, len(value)):]
			continue
		}
		if length != 2*size && length != 16*size || len(value) < 2*size {
			break
		}
		bits, _ := net.IPMask(value[size : 2*size]).Size() // zero for a mask with holes
		return tunnelPrefix(value[:size], bits)
	}
	return netip.Prefix{}
}

// tunnelPrefix refuses a prefix with addresses to which no tunnel can lead.
func tunnelPrefix(address []byte, bits int) netip.Prefix {
	addr, _ := netip.AddrFromSlice(address)
	p, err := addr.Prefix(bits)
	if err != nil || !p.Addr().IsGlobalUnicast() || addr.Is4In6() || bits < 8 || addr.Is4() && address[0] == 0 {
		return netip.Prefix{}
	}
	return p
}

// RemoveTunnelPrefixes removes all that has one of these code points.
func (a *Attributes) RemoveTunnelPrefixes(points CodePoints) {
	a.ExtCommunities = without(a.ExtCommunities, points.isPrefix4)
	a.IPv6Communities = without(a.IPv6Communities, points.isPrefix6)
	a.removeOpaque(points.PrefixAttribute)
}
