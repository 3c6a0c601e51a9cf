package bgp

import (
	"cmp"
	"net/netip"
	"slices"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// nextHopForCE returns the next hop of a family's routes, on a session from a local address. With the zero Addr,
// none can be sent.
func (s *session) nextHopForCE(f wire.Family, local netip.Addr) netip.Addr {
	n := s.neighbor
	if local.Is4() == (f == wire.IPv4) {
		return local
	}
	if f == wire.IPv4 && n.params.extendedNextHop && slices.Contains(s.open.IPv6NextHops, n.params.codes[f]) {
		return local
	}
	version := netip.IPv6Unspecified()
	if f == wire.IPv4 {
		version = netip.IPv4Unspecified()
	}
	return cmp.Or(n.at.bound.address(version), n.at.port.address(version))
}

func (s *session) warnOfMissingNextHops(policies map[wire.Family]rib.PeerPolicy) {
	for f, p := range policies {
		if !rib.TraitsOf(f).InVRF || p.Out.NextHop.IsValid() {
			continue
		}
		mend := "give the interface an address of this family"
		if f == wire.IPv4 {
			mend += ", or enable extended-next-hop-encoding at both ends"
		}
		s.neighbor.log.Warn("the neighbor is sent no routes of a family, for want of a next hop",
			"family", f, "mend", mend)
	}
}
