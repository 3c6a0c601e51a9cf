package problems

import (
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"vtpe/fib/internal/underlay"
)

// A pattern is what we know of the packets that an interface must take, from their IP header on.
type pattern struct {
	etherTypes   []uint16
	ipProtocol   byte     // zero for any
	value, known [48]byte // known is a mask
}

func (p *pattern) set(offset int, value ...byte) {
	copy(p.value[offset:], value)
	copy(p.known[offset:], slices.Repeat([]byte{0xff}, len(value)))
}

func (s *survey) patternOf(u use) *pattern {
	p := new(pattern)
	switch u.role {
	case coreRole:
		return s.tunnelPattern()
	case borderRole:
		p.etherTypes = []uint16{unix.ETH_P_IP, unix.ETH_P_IPV6, unix.ETH_P_8021Q, unix.ETH_P_8021AD}
	case portRole:
		if hasIPv4(u.addresses) {
			p.etherTypes = append(p.etherTypes, unix.ETH_P_IP, unix.ETH_P_ARP)
		}
		if hasIPv6(u.addresses) {
			p.etherTypes = append(p.etherTypes, unix.ETH_P_IPV6)
		}
	}
	return p
}

// tunnelPattern is that of the encapsulation that other PEs are asked to send.
func (s *survey) tunnelPattern() *pattern {
	if s.Encapsulation == underlay.MPLS {
		return &pattern{etherTypes: []uint16{unix.ETH_P_MPLS_UC}}
	}
	p := &pattern{etherTypes: []uint16{unix.ETH_P_IP}}
	protocolAt, destinationAt, payloadAt := 9, 16, 20
	if s.Source.Is6() {
		p.etherTypes[0] = unix.ETH_P_IPV6
		protocolAt, destinationAt, payloadAt = 6, 24, 40
	}
	if s.Encapsulation == underlay.UDP {
		p.ipProtocol = unix.IPPROTO_UDP
		p.set(payloadAt+2, 0x19, 0xeb) // port 6635
	} else {
		p.ipProtocol = unix.IPPROTO_GRE
		p.set(payloadAt, 0, 0, 0x88, 0x47) // no options, and MPLS inside
	}
	p.set(protocolAt, p.ipProtocol)
	if len(s.TunnelPrefixes) == 0 {
		p.set(destinationAt, s.Source.AsSlice()...)
	}
	return p
}

func hasIPv4(addresses []netip.Prefix) bool {
	return slices.ContainsFunc(addresses, func(a netip.Prefix) bool { return a.Addr().Is4() })
}

func hasIPv6(addresses []netip.Prefix) bool {
	return slices.ContainsFunc(addresses, func(a netip.Prefix) bool { return a.Addr().Is6() })
}
