package wire

// Martian reports whether p has only addresses that no router forwards to: loopback, link-local or
// multicast ones. A shorter prefix that covers some, such as a default route, is not one.
func (p Prefix) Martian() bool {
	first, second := p.addr[0], p.addr[1]
	if p.is6 {
		return first == 0xff || first == 0xfe && second&0xc0 == 0x80 && p.bits >= 10 ||
			p.bits == 128 && p.addr == [16]byte{15: 1}
	}
	// The bits after the prefix's length are zero, so a last bit of one implies the length.
	return first == 127 || first&0xf0 == 224 && p.bits >= 4 || first == 169 && second == 254 && p.bits >= 16
}
