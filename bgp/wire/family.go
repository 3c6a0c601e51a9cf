package wire

import "fmt"

// Family is an address family. Its value is not a code point, because the VT
// SAFI is a matter of configuration.
type Family uint8

// The families that vtpe speaks. A new one goes last.
const (
	VPNv4        Family = iota + 1 // RFC 4364
	VPNv6                          // RFC 4659
	VTv4                           // draft-ni-bgp-ext-l3vpn-pm, with IPv4 router addresses
	VTv6                           // the same, with IPv6 router addresses
	IPv4                           // unicast, RFC 4271
	IPv6                           // unicast, RFC 2545
	EncapV4                        // the Encapsulation SAFI of RFC 5512
	EncapV6                        // the same, with IPv6 endpoints
	RTConstraint                   // RFC 4684

	// FamilyLimit is one more than the last family, and so the length of an array indexed by them.
	FamilyLimit = iota + 1
)

const (
	afiIPv4 = 1
	afiIPv6 = 2

	safiUnicast    = 1
	safiEncap      = 7
	safiVPN        = 128
	safiMembership = 132
)

type familyEncoding struct {
	name string
	code Code
}

var families = [...]familyEncoding{
	VPNv4:        {"VPNv4", Code{afiIPv4, safiVPN}},
	VPNv6:        {"VPNv6", Code{afiIPv6, safiVPN}},
	VTv4:         {"VTv4", Code{AFI: afiIPv4}},
	VTv6:         {"VTv6", Code{AFI: afiIPv6}},
	IPv4:         {"IPv4", Code{afiIPv4, safiUnicast}},
	IPv6:         {"IPv6", Code{afiIPv6, safiUnicast}},
	EncapV4:      {"EncapV4", Code{afiIPv4, safiEncap}},
	EncapV6:      {"EncapV6", Code{afiIPv6, safiEncap}},
	RTConstraint: {"RTConstraint", Code{afiIPv4, safiMembership}},
}

// This does not compile while a family lacks its entry above.
var _ [FamilyLimit]familyEncoding = families

// Code is a family as it is named on the wire.
type Code struct {
	AFI  uint16
	SAFI uint8
}

// Code returns the AFI and SAFI of f, given the SAFI in use for VT.
func (f Family) Code(vtSAFI uint8) Code {
	c := families[f].code
	if f.IsVT() {
		c.SAFI = vtSAFI
	}
	return c
}

// Valid reports whether f is one of the constants.
func (f Family) Valid() bool { return f != 0 && int(f) < len(families) }

// IsVPN reports whether f is VPNv4 or VPNv6.
func (f Family) IsVPN() bool { return f == VPNv4 || f == VPNv6 }

// IsVT reports whether f is VTv4 or VTv6.
func (f Family) IsVT() bool { return f == VTv4 || f == VTv6 }

// IsUnicast reports whether f is IPv4 or IPv6.
func (f Family) IsUnicast() bool { return f == IPv4 || f == IPv6 }

// IsEncap reports whether f is EncapV4 or EncapV6.
func (f Family) IsEncap() bool { return f == EncapV4 || f == EncapV6 }

func (f Family) is6() bool { return families[f].code.AFI == afiIPv6 }

// addrLen is the size of the addresses in f's NLRI.
func (f Family) addrLen() int {
	if f.is6() {
		return 16
	}
	return 4
}

func (f Family) String() string {
	if !f.Valid() {
		return fmt.Sprintf("Family(%d)", uint8(f))
	}
	return families[f].name
}
