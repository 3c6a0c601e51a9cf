package l3vpn

import (
	"slices"

	"vtpe/bgp"
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

// export is a route of the VRF's own, as a VPN route.
type export struct {
	path  rib.Path  // with no label, which other VRFs need not; zero between one RD and the next
	hops  []bgp.Hop // the best first; none if it takes a lookup
	label *binding  // nil for the VRF's
}

// export brings peers and the other VRFs here up to date on one prefix.
func (s *Service) export(v *vrf, p wire.Prefix) {
	r := v.routes.Get(p)
	if r == nil {
		return
	}
	own, hops := s.bestOwnRoute(v, p, r)
	contributes := own.Protocol != 0
	if v.aggregates.active(p) && s.attachment(v.Name).routes[p] == nil {
		own, hops = policy.Route{Prefix: p.IP(), Protocol: policy.Aggregate, Attributes: v.aggregates.attributes}, nil
	}
	s.exportRoute(v, p, r, own, hops)
	s.countContributor(v, p, r, contributes)
	v.forgetIfIdle(p, r)
}

func (s *Service) exportRoute(v *vrf, p wire.Prefix, r *route, own policy.Route, hops []bgp.Hop) {
	var a *wire.Attributes
	if own.Protocol != 0 && !v.Standalone && !p.Martian() {
		own.Attributes = v.withTargets(*own.Attributes)
		a = v.ExportPolicy.Apply(own)
	}
	if a == nil {
		s.unexport(v, p, r)
		return
	}
	if v.edit != nil {
		v.edit.exports[p] = struct{}{}
		return
	}
	if s.postponed != nil && r.exported == nil {
		s.postponed.exports[vrfPrefix{v.Name, p}] = true
		return
	}

	var old export
	if r.exported != nil {
		old = *r.exported
	}
	e := &export{hops: hops, label: s.acquireLabel(v, p, r, old.label, hops)}
	key := wire.VPNKey{RD: v.RD, Prefix: p}
	origin := rib.Origin{Attributes: s.vpnAttributes(p, *a), NextHop: s.transport.Source, Protocol: own.Protocol}
	e.path.AttrSet = s.rib.VPN(p.Family()).OriginateAs(key, v.labelOf(e), origin)
	r.exported = e
	if e.path != old.path || !slices.Equal(hops, old.hops) {
		s.pathChanged(key, old.path, e.path)
	}
	s.releaseLabel(v, old.label, true)
	s.labelsChanged(v, p, old.label, e.label)
}

// relabel gives an export the label that it should now have, and changes nothing else.
func (s *Service) relabel(v *vrf, p wire.Prefix, r *route) {
	if e := r.exported; e != nil && e.path.AttrSet != nil {
		old := e.label
		e.label = s.acquireLabel(v, p, r, old, e.hops)
		s.rib.VPN(p.Family()).Relabel(wire.VPNKey{RD: v.RD, Prefix: p}, e.path.AttrSet, v.labelOf(e))
		s.releaseLabel(v, old, true)
		s.labelsChanged(v, p, old, e.label)
	}
}

func (v *vrf) labelOf(e *export) uint32 {
	if e.label != nil {
		return e.label.label
	}
	return v.label
}

// bestOwnRoute returns the best of a VRF's own routes, and the routers that it leads to.
func (s *Service) bestOwnRoute(v *vrf, p wire.Prefix, r *route) (own policy.Route, hops []bgp.Hop) {
	if local := s.localRoute(v, p, r, candidate.FromCE); local != nil {
		if !slices.ContainsFunc(local.Hops, func(h bgp.Hop) bool { return !h.Gateway.IsValid() }) {
			hops = local.Hops
		}
		return policy.Route{Prefix: p.IP(), Protocol: protocolOf(local), Attributes: v.Distances.exported(local)}, hops
	}
	f := s.eligible(v, r, candidate.FromCE)
	if len(f.sets) == 0 {
		return own, nil
	}
	ecmp := f.ecmpSet(v.Multipath)
	for _, via := range s.appendECMP(v, p, nil, ecmp) {
		if via.Border == "" { // the way over a border is found by a lookup
			hops = append(hops, via.Hop)
		}
	}
	return policy.Route{Prefix: p.IP(), Protocol: policy.BGP, Attributes: &ecmp[0].imported.Attributes}, hops
}

// withTargets returns a route's attributes as export policy sees them.
func (v *vrf) withTargets(a wire.Attributes) *wire.Attributes {
	own := a.ExtCommunities // may have targets from a CE's import policy
	a.ExtCommunities = wire.Targeting(v.Export).ExtCommunities
	for _, c := range own {
		a.AddExtCommunity(c)
	}
	return &a
}

// vpnAttributes adds the rest of what makes a VPN route.
func (s *Service) vpnAttributes(p wire.Prefix, a wire.Attributes) *wire.Attributes {
	a.RemoveSteering()
	a.AddEncapsulations(s.transport.Encapsulation)
	if t := s.transport.prefixFor(p.IP()); t.Community {
		a.AddPrefixCommunity(s.transport.CodePoints, t.Prefix)
	}
	return &a
}

// withdraw takes a route back from peers and other VRFs, and leaves it its label.
func (s *Service) withdraw(v *vrf, p wire.Prefix, r *route) {
	if e := r.exported; e != nil && e.path.AttrSet != nil {
		key, old := wire.VPNKey{RD: v.RD, Prefix: p}, e.path
		e.path = rib.Path{}
		s.rib.VPN(p.Family()).Withdraw(key)
		s.pathChanged(key, old, rib.Path{})
	}
}

func (s *Service) unexport(v *vrf, p wire.Prefix, r *route) {
	if r.exported != nil {
		s.withdraw(v, p, r)
		old := r.exported.label
		s.releaseLabel(v, old, false)
		r.exported = nil
		s.labelsChanged(v, p, old)
	}
}
