package l3vpn

import (
	"slices"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

// A steering route (draft-gu-grow-bmp-vpn-te) changes where a VRF forwards a
// prefix, and nothing else. It takes no part in selecting what CEs and
// other PEs hear, so it cannot leak, nor displace the route whose label it uses.

var unadvertised = &wire.Attributes{Communities: []uint32{wire.NoAdvertise}}

// steer lays the best steering route over a selection.
func (s *Service) steer(v *vrf, p wire.Prefix, r *route, c *selection) {
	if c.local {
		return
	}
	best, via := s.steering(v, p, r)
	if best.AttrSet == nil {
		return
	}
	c.vias, c.from = append(c.vias[:0], via), nil
	if c.Protocol == 0 {
		c.Origin = rib.Origin{Attributes: unadvertised, Protocol: policy.BGP}
	}
}

// steering returns the best steering route that leads somewhere, if there is one.
func (s *Service) steering(v *vrf, p wire.Prefix, r *route) (candidate, Via) {
	if len(v.steered) == 0 {
		return candidate{}, Via{}
	}
	var usable []candidate
	var sets []*rib.AttrSet
	var vias []Via
	for _, c := range r.candidates {
		if !c.Steering() || c.imported == nil {
			continue
		}
		if via, ok := s.exit(v, p, c); ok {
			via.Steered = true
			usable, sets, vias = append(usable, c), append(sets, c.imported), append(vias, via)
		}
	}
	if len(sets) == 0 {
		return candidate{}, Via{}
	}
	best := rib.BestPath(sets)
	return usable[best], vias[best]
}

// exit resolves a steering route. One that points at us leads to the CE
// that its label names, and only in the VRF that has that label and that RD.
func (s *Service) exit(v *vrf, p wire.Prefix, c candidate) (_ Via, ok bool) {
	if c.NextHop() != s.transport.Source {
		return s.remoteVia(c), s.obstacle(v, c) == ""
	}
	b := v.bindings[c.Label]
	if b == nil || c.rd != v.RD {
		return Via{}, false
	}
	return Via{Hop: b.hop}, b.hop.Gateway.BitLen() >= p.IP().Addr().BitLen() // IPv4 may have an IPv6 next hop
}

// countSteering is called as each candidate is added or dropped.
func (v *vrf) countSteering(p wire.Prefix, c candidate, added bool) {
	switch prefixes := v.steered[c.Label]; {
	case !c.Steering():
	case added:
		v.steered[c.Label] = append(prefixes, p)
	case len(prefixes) == 1:
		delete(v.steered, c.Label)
	default:
		i := slices.Index(prefixes, p)
		v.steered[c.Label] = slices.Delete(prefixes, i, i+1)
	}
}

// labelsChanged comes after a route's export has changed, with the labels that it had and has.
func (s *Service) labelsChanged(v *vrf, p wire.Prefix, bindings ...*binding) {
	for _, b := range bindings {
		if b == nil || b.refs > 1 {
			continue // the VRF's label, or one that other routes keep as it is
		}
		v.bindings[b.label] = b
		if b.refs == 0 {
			delete(v.bindings, b.label)
		}
		s.watcher.LabelChanged(v.Name, b.label)
		s.labelMonitors.Notify(struct{}{}, v.bindingKey(p, b))
		for _, steered := range v.steered[b.label] {
			s.selectRoute(v, steered)
		}
	}
}
