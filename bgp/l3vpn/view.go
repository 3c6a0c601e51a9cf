package l3vpn

import (
	"slices"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// What package bmp reads. The RIB in each call shows that the caller has the
// speaker's lock, as it must whenever it uses a view.

// Chosen is one family of a VRF's Loc-RIB: the best route for each prefix.
func (s *Service) Chosen(_ *rib.RIB, name string, f wire.Family) rib.View[wire.Prefix, rib.Route] {
	return rib.View[wire.Prefix, rib.Route]{
		Keys: func(yield func(wire.Prefix) bool) {
			if v := s.vrfs[name]; v != nil {
				for p := range v.routes.All() {
					if !yield(p) {
						return
					}
				}
			}
		},
		Lookup: func(p wire.Prefix) rib.Route {
			if v := s.vrfs[name]; v != nil && p.Unicast() == f {
				return s.locRIBRoute(v, p)
			}
			return rib.Route{}
		},
		Watch: func(touched func(wire.Prefix)) func() { return s.routeMonitors.Add(name, touched) },
	}
}

func (s *Service) locRIBRoute(v *vrf, p wire.Prefix) rib.Route {
	r := v.routes.Get(p)
	if r == nil || r.protocol == 0 {
		return rib.Route{}
	}
	if local := s.localRoute(v, p, r, anyCandidate); local != nil {
		route := rib.Route{Attributes: noAttributes}
		if len(local.Hops) > 0 {
			route.NextHop = local.Hops[0].Gateway
		}
		return route
	}
	best, _ := s.steering(v, p, r)
	if best.AttrSet == nil && v.aggregates.active(p) {
		return rib.Route{Attributes: v.aggregates.attributes}
	}
	if best.AttrSet == nil {
		f := s.eligible(v, r, anyCandidate)
		if len(f.sets) == 0 {
			return rib.Route{}
		}
		best = f.candidates[rib.BestPath(f.sets)]
	}
	return rib.Route{Attributes: &best.imported.Attributes, NextHop: best.NextHop()}
}

// Labels is the VPN labels of all VRFs, by what they stand for. One that only
// lingers is not among them, nor a prefix's that names no exit.
func (s *Service) Labels(*rib.RIB) rib.View[rib.Binding, uint32] {
	return rib.View[rib.Binding, uint32]{
		Keys: func(yield func(rib.Binding) bool) {
			for _, v := range s.vrfs {
				for b := range v.bindingKeys {
					if !yield(b) {
						return
					}
				}
			}
		},
		Lookup: s.labelFor,
		Watch:  func(touched func(rib.Binding)) func() { return s.labelMonitors.Add(struct{}{}, touched) },
	}
}

func (v *vrf) bindingKey(p wire.Prefix, b *binding) rib.Binding {
	if b.perHop {
		return rib.Binding{RD: v.RD, NextHop: b.hop.Gateway}
	}
	return rib.Binding{RD: v.RD, Prefix: p.IP()}
}

// bindingKeys yields all that the VRF's labels could stand for.
func (v *vrf) bindingKeys(yield func(rib.Binding) bool) {
	if !yield(rib.Binding{RD: v.RD}) {
		return
	}
	for hop := range v.hopLabels {
		if !yield(rib.Binding{RD: v.RD, NextHop: hop.Gateway}) {
			return
		}
	}
	if v.Labels == PerPrefix {
		for p := range v.routes.All() {
			if !yield(rib.Binding{RD: v.RD, Prefix: p.IP()}) {
				return
			}
		}
	}
}

// isPrefixExit reports whether b is one prefix's label, and leads to a CE.
// One that asks for a lookup would take steered traffic somewhere else.
func (b *binding) isPrefixExit() bool { return b != nil && !b.perHop && b.hop.Gateway.IsValid() }

func (s *Service) labelFor(m rib.Binding) (label uint32) {
	switch v := s.byRD[m.RD]; {
	case v == nil:
	case m.Prefix.IsValid():
		r := v.routes.Get(wire.PrefixFrom(m.Prefix))
		if r != nil && r.exported != nil && r.exported.label.isPrefixExit() {
			label = r.exported.label.label
		}
	case m.NextHop.IsValid():
		// CEs on two ports may have one link-local address, and BMP has no field for the port.
		for hop, b := range v.hopLabels {
			if hop.Gateway == m.NextHop && (label == 0 || b.label < label) {
				label = b.label
			}
		}
	default:
		label = v.label
	}
	return label
}

// trackRDChanges comes before an edit. It returns what tells the monitors afterwards
// about the labels of the VRFs that have come, gone or changed their RD.
func (s *Service) trackRDChanges(configs []VRF) (notify func()) {
	if s.labelMonitors.Empty() {
		return func() {}
	}
	kept := map[*vrf]bool{}
	for _, c := range configs {
		if v := s.vrfs[c.Name]; v != nil && v.RD == c.RD && v.Standalone == c.Standalone {
			kept[v] = true
		}
	}
	var touched []rib.Binding
	gather := func() {
		for _, v := range s.vrfs {
			if !kept[v] {
				touched = slices.AppendSeq(touched, v.bindingKeys)
			}
		}
	}
	gather()
	return func() {
		gather()
		for _, m := range touched {
			s.labelMonitors.Notify(struct{}{}, m)
		}
	}
}
