package l3vpn

import (
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

// Borders is how package interconnect reaches the VRFs. To a VRF, the other end of a border link
// is one more CE. Every call needs the speaker's lock.
type Borders struct{ s *Service }

// Borders has chosen told of each VRF's best route to a prefix whenever that may have changed. The
// zero Origin is none. Chosen may originate routes, but must not call back.
func (s *Service) Borders(_ *rib.RIB, chosen func(vrf string, p wire.Prefix, o rib.Origin)) Borders {
	s.notifyBorders = chosen
	return Borders{s}
}

// Repeat tells of all of a VRF's routes.
func (b Borders) Repeat(name string) {
	if v := b.s.vrfs[name]; v != nil {
		for p := range v.routes.All() {
			b.s.selectRoute(v, p)
		}
	}
}

// RepeatPrefix tells of one.
func (b Borders) RepeatPrefix(name string, p wire.Prefix) {
	if v := b.s.vrfs[name]; v != nil {
		b.s.selectRoute(v, p)
	}
}

// Replace changes a VRF's candidate from a border link. Either path may be zero.
func (b Borders) Replace(name string, key wire.VPNKey, before, after rib.Path) {
	v := b.s.vrfs[name]
	if v == nil || before == after {
		return
	}
	if after.AttrSet != nil {
		b.s.add(v, key, after)
	}
	b.s.drop(v, key, before)
	b.s.ownChanged(v, key.Prefix)
}

// importFromBorder lets import policy see a route as it came, and then takes out what had a meaning
// only in the other AS or on the link.
func (s *Service) importFromBorder(v *vrf, p wire.Prefix, set *rib.AttrSet) *rib.AttrSet {
	a := v.ImportPolicy.Apply(policy.Route{Prefix: p.IP(), Protocol: policy.BGP, Attributes: &set.Attributes})
	if a == nil {
		return nil
	}
	imported := set.With(a)
	imported.RemoveProviders(s.transport.CodePoints)
	imported.SetTransitive(set.Peer().Recognized(), nil)
	return imported
}
