package l3vpn

import (
	"net/netip"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// SetLocalRoutes gives all the usable connected and static prefixes of a VRF.
// They are kept whether or not the VRF is configured, until an empty list.
func (s *Service) SetLocalRoutes(name string, list []netip.Prefix) {
	now := make(prefixes, len(list))
	for _, p := range list {
		if p.IsValid() {
			now[wire.PrefixFrom(p)] = struct{}{}
		}
	}
	s.speaker.Do(func(*rib.RIB) {
		before := s.local[name]
		if s.local[name] = now; len(now) == 0 {
			delete(s.local, name)
		}
		v := s.vrfs[name]
		if v == nil {
			return
		}
		for p := range now {
			if _, had := before[p]; !had {
				s.announce(v, p)
				s.choose(v, p)
			}
		}
		for p := range before {
			if _, has := now[p]; !has {
				s.retract(v, p)
				s.choose(v, p)
			}
		}
	})
}

func (s *Service) announce(v *vrf, p wire.Prefix) {
	if s.source.IsValid() {
		s.rib.VPN(p.Family()).Originate(wire.VPNKey{RD: v.RD, Prefix: p}, v.label, s.source, v.attributes)
	}
}

func (s *Service) retract(v *vrf, p wire.Prefix) {
	s.rib.VPN(p.Family()).Retract(wire.VPNKey{RD: v.RD, Prefix: p})
}

func (s *Service) retractAll(v *vrf) {
	for p := range s.local[v.Name] {
		s.retract(v, p)
	}
}
