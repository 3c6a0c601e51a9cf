package wire

import "net/netip"

// Prefix is an IP prefix that, unlike netip.Prefix, holds no pointer: the
// garbage collector need not look through a table of them.
type Prefix struct {
	addr [16]byte
	bits uint8
	is6  bool
}

// PrefixFrom converts a valid prefix, and clears its host bits.
func PrefixFrom(p netip.Prefix) Prefix {
	return Prefix{pack(p.Masked().Addr()), uint8(p.Bits()), p.Addr().Is6()}
}

// IP converts p back.
func (p Prefix) IP() netip.Prefix { return netip.PrefixFrom(unpack(p.addr, p.is6), int(p.bits)) }

// Family returns VPNv4 or VPNv6.
func (p Prefix) Family() Family {
	if p.is6 {
		return VPNv6
	}
	return VPNv4
}

func (p Prefix) String() string { return p.IP().String() }

// pack puts an address at the start of an array, as it lies on the wire.
func pack(a netip.Addr) (b [16]byte) {
	if a.Is4() {
		*(*[4]byte)(b[:]) = a.As4()
		return b
	}
	return a.As16()
}

func unpack(b [16]byte, is6 bool) netip.Addr {
	if is6 {
		return netip.AddrFrom16(b)
	}
	return netip.AddrFrom4([4]byte(b[:]))
}

// VPNKey names a VPNv4 or VPNv6 route. The label is no part of it.
type VPNKey struct {
	RD     RD
	Prefix Prefix
}

const (
	labelLen    = 3
	rdLen       = 8
	vpnFixedLen = labelLen + rdLen
)

// ParseVPN reads the first route of nlri. There is exactly one label, whatever
// its S bit says, and in a withdrawal it means nothing (RFC 8277 section 2).
func ParseVPN(f Family, nlri []byte) (key VPNKey, label uint32, rest []byte, err error) {
	if len(nlri) == 0 {
		return key, 0, nil, optionalAttributeError.Errorf("a %v route of no bytes", f)
	}
	bits := int(nlri[0]) - 8*vpnFixedLen
	if bits < 0 || bits > 8*f.addrLen() {
		return key, 0, nil, optionalAttributeError.Errorf("a %v route of %d bits", f, nlri[0])
	}
	size := (bits + 7) / 8
	nlri = nlri[1:]
	if len(nlri) < vpnFixedLen+size {
		return key, 0, nil, optionalAttributeError.Errorf("a %v route is cut short", f)
	}
	key = VPNKey{RD(be.Uint64(nlri[labelLen:])), Prefix{bits: uint8(bits), is6: f.is6()}}
	return key, parseLabel(nlri), cutBits(key.Prefix.addr[:], nlri[vpnFixedLen:], bits), nil
}

// Append appends the NLRI that announces k.
func (k VPNKey) Append(b []byte, label uint32) []byte {
	return k.appendRest(appendLabel(append(b, 8*vpnFixedLen+k.Prefix.bits), label))
}

// AppendWithdrawn appends the NLRI that withdraws k.
func (k VPNKey) AppendWithdrawn(b []byte) []byte {
	return k.appendRest(append(b, 8*vpnFixedLen+k.Prefix.bits, 0x80, 0, 0))
}

func (k VPNKey) appendRest(b []byte) []byte {
	return append(be.AppendUint64(b, uint64(k.RD)), k.Prefix.addr[:(k.Prefix.bits+7)/8]...)
}

func (k VPNKey) String() string { return k.RD.String() + " " + k.Prefix.String() }

func parseLabel(b []byte) uint32 { return uint32(b[0])<<12 | uint32(b[1])<<4 | uint32(b[2])>>4 }

// appendLabel appends a label with the bottom-of-stack bit set.
func appendLabel(b []byte, label uint32) []byte {
	return append(b, byte(label>>12), byte(label>>4), byte(label<<4)|1)
}
