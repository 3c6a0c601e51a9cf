package bgproutes

import "net/netip"

// prefixKey is a prefix in half the room, with no pointer for the garbage collector to follow.
type prefixKey struct {
	address [16]byte
	bits    uint8
	ipv4    bool
}

func keyOf(p netip.Prefix) prefixKey {
	return prefixKey{p.Addr().As16(), uint8(p.Bits()), p.Addr().Is4()}
}

func (k prefixKey) prefix() netip.Prefix {
	a := netip.AddrFrom16(k.address)
	if k.ipv4 {
		a = a.Unmap()
	}
	return netip.PrefixFrom(a, int(k.bits))
}
