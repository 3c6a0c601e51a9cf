package wire

import "fmt"

// Family is an address family. Its value is not a code point, because the VT
// SAFI is a matter of configuration.
type Family uint8

// The families that vtpe speaks.
const (
	VPNv4 Family = iota + 1 // RFC 4364
	VPNv6                   // RFC 4659
	VTv4                    // draft-ni-bgp-ext-l3vpn-pm, with IPv4 router addresses
	VTv6                    // the same, with IPv6 router addresses
)

const (
	afiIPv4 = 1
	afiIPv6 = 2
	safiVPN = 128
)

// Code is a family as it is named on the wire.
type Code struct {
	AFI  uint16
	SAFI uint8
}

// Code returns the AFI and SAFI of f, given the SAFI in use for VT.
func (f Family) Code(vtSAFI uint8) Code {
	c := Code{afiIPv4, safiVPN}
	if f.is6() {
		c.AFI = afiIPv6
	}
	if f.IsVT() {
		c.SAFI = vtSAFI
	}
	return c
}

// IsVT reports whether f is VTv4 or VTv6.
func (f Family) IsVT() bool { return f == VTv4 || f == VTv6 }

func (f Family) is6() bool { return f == VPNv6 || f == VTv6 }

// addrLen is the size of the addresses in f's NLRI.
func (f Family) addrLen() int {
	if f.is6() {
		return 16
	}
	return 4
}

func (f Family) String() string {
	switch f {
	case VPNv4:
		return "VPNv4"
	case VPNv6:
		return "VPNv6"
	case VTv4:
		return "VTv4"
	case VTv6:
		return "VTv6"
	}
	return fmt.Sprintf("Family(%d)", uint8(f))
}
