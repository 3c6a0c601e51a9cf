package wire

import "net/netip"

// ParsePrefix reads the first route of nlri in a unicast family, or in the
// Encapsulation SAFI, whose endpoints are written as host routes. Neither has a
// label; the result is there so that all families parse alike.
func ParsePrefix(f Family, nlri []byte) (p Prefix, label uint32, rest []byte, err error) {
	fault := optionalAttributeError
	if f == IPv4 {
		fault = invalidNetworkField
	}
	switch {
	case len(nlri) == 0 || len(nlri)-1 < (int(nlri[0])+7)/8:
		return p, 0, nil, fault.Errorf("an %v route is cut short", f)
	case int(nlri[0]) > 8*f.addrLen() || f.IsEncap() && int(nlri[0]) != 8*f.addrLen():
		return p, 0, nil, fault.Errorf("an %v route of %d bits", f, nlri[0])
	}
	p = Prefix{bits: nlri[0], is6: f.is6()}
	return p, 0, cutBits(p.addr[:], nlri[1:], int(p.bits)), nil
}

// cutBits copies the first bits of b to dst, and returns the bytes after them.
func cutBits(dst, b []byte, bits int) (rest []byte) {
	size := (bits + 7) / 8
	copy(dst[:size], b)
	if bits%8 != 0 {
		dst[size-1] &^= 0xff >> (bits % 8)
	}
	return b[size:]
}

// Endpoint returns the key of a tunnel endpoint in the Encapsulation SAFI, and its family.
func Endpoint(addr netip.Addr) (Prefix, Family) {
	p := PrefixFrom(netip.PrefixFrom(addr, addr.BitLen()))
	if p.is6 {
		return p, EncapV6
	}
	return p, EncapV4
}

// Unicast returns IPv4 or IPv6.
func (p Prefix) Unicast() Family {
	if p.is6 {
		return IPv6
	}
	return IPv4
}

// Append appends the NLRI that announces p, which has no label.
func (p Prefix) Append(b []byte, _ uint32) []byte { return p.AppendWithdrawn(b) }

// AppendWithdrawn appends the NLRI that withdraws p.
func (p Prefix) AppendWithdrawn(b []byte) []byte {
	return append(append(b, p.bits), p.addr[:(p.bits+7)/8]...)
}
