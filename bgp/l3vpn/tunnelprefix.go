package l3vpn

import (
	"net/netip"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// Tunnel address prefixes (draft-xu), ours and other PEs'.

var encapFamilies = []wire.Family{wire.EncapV4, wire.EncapV6}

// prefixFor returns the prefix that has the longest destination around a route.
func (t Transport) prefixFor(route netip.Prefix) (found TunnelPrefix) {
	longest := -1
	for _, p := range t.Prefixes {
		if len(p.Destinations) == 0 && longest < 0 {
			found = p
		}
		for _, d := range p.Destinations {
			if d.Bits() > longest && d.Bits() <= route.Bits() && d.Contains(route.Addr()) {
				found, longest = p, d.Bits()
			}
		}
	}
	return found
}

// announceEndpoint is called after an edit of the transport.
func (s *Service) announceEndpoint(was Transport) {
	t := s.transport
	var a *wire.Attributes
	for _, p := range t.Prefixes {
		if p.EncapSAFI && t.Source.IsValid() {
			a = wire.Targeting(nil)
			a.AddEncapsulations(t.Encapsulation)
			a.AddPrefixAttribute(t.CodePoints, p.Prefix)
		}
	}
	if was.Source.IsValid() && (a == nil || was.Source != t.Source) {
		key, f := wire.Endpoint(was.Source)
		s.rib.Encap(f).Withdraw(key)
	}
	if a != nil {
		key, f := wire.Endpoint(t.Source)
		s.rib.Encap(f).Originate(key, 0, t.Source, a)
	}
	if t.CodePoints != was.CodePoints {
		for _, f := range encapFamilies {
			all := func(*rib.AttrSet) bool { return true }
			s.rib.Encap(f).Each(all, func(key wire.Prefix, _ rib.Path) { s.endpointChanged(key.IP().Addr()) })
		}
	}
}

// endpointChanged handles a change of a PE's route in the Encapsulation SAFI.
func (s *Service) endpointChanged(pe netip.Addr) {
	var now netip.Prefix
	key, f := wire.Endpoint(pe)
	if best := s.rib.Encap(f).Best(key); best.AttrSet != nil && !best.Local() {
		now = best.PrefixAttribute(s.transport.CodePoints, pe)
	}
	if now == s.tunnelPrefixes[pe] {
		return
	}
	s.tunnelPrefixes[pe] = now
	if !now.IsValid() {
		delete(s.tunnelPrefixes, pe)
	}
	if len(s.importers) == 0 {
		return
	}
	for _, f := range families {
		s.rib.VPN(f).Each(func(set *rib.AttrSet) bool { return !set.Local() && set.NextHop() == pe },
			func(key wire.VPNKey, p rib.Path) { s.pathChanged(key, p, p) })
	}
}

// tunnelPrefix returns the prefix of a set's routes: its own, or else its PE's.
func (s *Service) tunnelPrefix(set *rib.AttrSet) netip.Prefix {
	if p := set.PrefixCommunity(s.transport.CodePoints, set.NextHop()); p.IsValid() {
		return p
	}
	return s.tunnelPrefixes[set.NextHop()]
}
