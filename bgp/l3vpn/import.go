package l3vpn

import (
	"cmp"
	"slices"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

// candidate is a path that a VRF could use: from another PE, from another VRF
// here, or, with no RD, from a CE.
type candidate struct {
	rd wire.RD
	rib.Path
	imported *rib.AttrSet // as the VRF's import policy leaves it; nil if that rejects it
}

func (c candidate) remote() bool { return !c.Local() && !c.FromCE() }

func (c candidate) site() wire.Site { return wire.SiteFrom(c.rd, c.NextHop()) }

func (r *route) find(rd wire.RD, p rib.Path) int {
	return slices.IndexFunc(r.candidates, func(c candidate) bool { return c.rd == rd && c.Path == p })
}

func (s *Service) applyImportPolicy(v *vrf, p wire.Prefix, set *rib.AttrSet) *rib.AttrSet {
	if set.Border() != "" {
		return s.importFromBorder(v, p, set)
	}
	if v.ImportPolicy == nil || set.FromCE() {
		return set
	}
	route := policy.Route{Prefix: p.IP(), Protocol: set.Protocol(), Attributes: &set.Attributes}
	switch a := v.ImportPolicy.Apply(route); a {
	case nil:
		return nil
	case &set.Attributes:
		return set
	default:
		return set.With(a)
	}
}

// pathChanged adds the new path before it drops the old and selects, so that a
// prefix which stays in a VRF is never without a route.
func (s *Service) pathChanged(key wire.VPNKey, before, after rib.Path) {
	if len(s.importers) == 0 {
		return
	}
	s.eachImporter(after, func(v *vrf) {
		s.add(v, key, after)
		if before != after {
			s.drop(v, key, before)
		}
		s.selectRoute(v, key.Prefix)
	})
	if before != after {
		s.eachImporter(before, func(v *vrf) {
			if s.drop(v, key, before) {
				s.selectRoute(v, key.Prefix)
			}
		})
	}
}

// eachImporter visits a VRF once for each target of p that it imports.
func (s *Service) eachImporter(p rib.Path, visit func(*vrf)) {
	if p.AttrSet == nil {
		return
	}
	for rt := range p.Targets() {
		for _, v := range s.importers[rt] {
			visit(v)
		}
	}
}

// add makes p a candidate, unless it is one or is the VRF's own export.
func (s *Service) add(v *vrf, key wire.VPNKey, p rib.Path) {
	if v.edit != nil && v.edit.stage == removing {
		return
	}
	if p.Local() {
		p.Label = 0
		if key.RD == v.RD || p.Steering() {
			return
		}
	}
	r := v.route(key.Prefix)
	if r.find(key.RD, p) >= 0 {
		return
	}
	c := candidate{key.RD, p, s.applyImportPolicy(v, key.Prefix, p.AttrSet)}
	s.logUnforwardable(v, key.Prefix, c)
	i, _ := slices.BinarySearchFunc(r.candidates, c, func(a, b candidate) int { return cmp.Compare(a.rd, b.rd) })
	r.candidates = slices.Insert(r.candidates, i, c)
	if len(r.candidates) > len(r.inline) {
		clear(r.inline[:]) // they have moved out
	}
	v.countSteering(key.Prefix, c, true)
	if r.counted {
		s.waiters.count(v, key.Prefix, c, +1)
	}
}

// drop undoes add, and reports whether there was anything to undo.
func (s *Service) drop(v *vrf, key wire.VPNKey, p rib.Path) bool {
	r := v.routes.Get(key.Prefix)
	if r == nil {
		return false
	}
	i := r.find(key.RD, p)
	if i < 0 {
		return false
	}
	c := r.candidates[i]
	r.candidates = slices.Delete(r.candidates, i, i+1)
	v.countSteering(key.Prefix, c, false)
	if r.counted {
		s.waiters.count(v, key.Prefix, c, -1)
	}
	return true
}

func (v *vrf) imports(set *rib.AttrSet) bool {
	for rt := range set.Targets() {
		if _, ok := slices.BinarySearch(v.Import, rt); ok {
			return true
		}
	}
	return false
}
