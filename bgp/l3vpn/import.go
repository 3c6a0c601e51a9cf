package l3vpn

import (
	"cmp"
	"slices"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// route is one imported prefix of one VRF.
type route struct {
	candidates []candidate // in order of RD, which breaks the last tie
	installed  candidate   // what the forwarder has; zero for nothing
}

type candidate struct {
	rd wire.RD
	rib.Path
}

func (c candidate) site() wire.Site { return wire.SiteFrom(c.rd, c.NextHop()) }

func (c candidate) remote() Remote {
	if c.Set == nil {
		return Remote{}
	}
	return Remote{c.NextHop(), c.rd, c.Label}
}

// pathChanged adds the new path before it drops the old and chooses, so that a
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
		s.choose(v, key.Prefix)
	})
	if before != after {
		s.eachImporter(before, func(v *vrf) {
			if s.drop(v, key, before) {
				s.choose(v, key.Prefix)
			}
		})
	}
}

// eachImporter visits a VRF once for each target of p that it imports.
func (s *Service) eachImporter(p rib.Path, visit func(*vrf)) {
	if p.Set == nil {
		return
	}
	for rt := range p.Targets() {
		for _, v := range s.importers[rt] {
			visit(v)
		}
	}
}

// add makes p a candidate, unless it is one.
func (s *Service) add(v *vrf, key wire.VPNKey, p rib.Path) {
	r, c := v.routes[key.Prefix], candidate{key.RD, p}
	if r == nil {
		r = &route{}
		v.routes[key.Prefix] = r
	}
	if slices.Contains(r.candidates, c) {
		return
	}
	i, _ := slices.BinarySearchFunc(r.candidates, c, func(a, b candidate) int { return cmp.Compare(a.rd, b.rd) })
	r.candidates = slices.Insert(r.candidates, i, c)
	if v.WaitForLabel {
		s.waiters.count(v, key.Prefix, c, +1)
	}
}

// drop undoes add, and reports whether there was anything to undo.
func (s *Service) drop(v *vrf, key wire.VPNKey, p rib.Path) bool {
	r, c := v.routes[key.Prefix], candidate{key.RD, p}
	if r == nil {
		return false
	}
	i := slices.Index(r.candidates, c)
	if i < 0 {
		return false
	}
	r.candidates = slices.Delete(r.candidates, i, i+1)
	if v.WaitForLabel {
		s.waiters.count(v, key.Prefix, c, -1)
	}
	return true
}

// choose brings the forwarder up to date on one prefix.
func (s *Service) choose(v *vrf, p wire.Prefix) {
	r := v.routes[p]
	if r == nil {
		return
	}
	var best candidate
	if _, local := s.local[v.Name][p]; !local {
		best = s.best(v, r.candidates)
	}
	switch via := best.remote(); {
	case via == r.installed.remote():
	case best.Set == nil:
		s.forwarder.DeleteRoute(v.Name, p.IP())
	default:
		s.forwarder.SetRoute(v.Name, p.IP(), via)
	}
	if r.installed = best; len(r.candidates) == 0 {
		delete(v.routes, p)
	}
}

func (s *Service) best(v *vrf, candidates []candidate) candidate {
	if v.WaitForLabel {
		candidates = slices.DeleteFunc(slices.Clone(candidates), func(c candidate) bool { return s.held(v.Name, c.site()) })
	}
	if len(candidates) == 0 {
		return candidate{}
	}
	s.sets = s.sets[:0]
	for _, c := range candidates {
		s.sets = append(s.sets, c.Set)
	}
	return candidates[rib.Choose(s.sets)]
}

// edit is a VRF whose import has been changed, and what it was.
type edit struct {
	*vrf
	was VRF
}

// reimport brings in what the edited VRFs now import, then drops what they no
// longer do.
func (s *Service) reimport(edits []edit) {
	gainers := map[wire.RouteTarget][]*vrf{}
	for _, e := range edits {
		if e.WaitForLabel && !e.was.WaitForLabel {
			s.waiters.countAll(e.vrf, +1)
		} else if e.was.WaitForLabel && !e.WaitForLabel {
			s.waiters.countAll(e.vrf, -1)
		}
		for _, rt := range e.Import {
			if _, had := slices.BinarySearch(e.was.Import, rt); !had {
				gainers[rt] = append(gainers[rt], e.vrf)
			}
		}
	}
	if len(gainers) > 0 {
		s.gain(gainers)
	}
	for _, e := range edits {
		for p, r := range e.routes {
			for _, c := range slices.Backward(r.candidates) {
				if !e.imports(c.Set) {
					s.drop(e.vrf, wire.VPNKey{RD: c.rd, Prefix: p}, c.Path)
				}
			}
			s.choose(e.vrf, p)
		}
	}
}

// gain looks at each attribute set once, and at the routes of only those that match.
func (s *Service) gain(gainers map[wire.RouteTarget][]*vrf) {
	var vrfs []*vrf // those that gain the set being visited
	for _, f := range families {
		s.rib.VPN(f).Each(func(set *rib.Set) bool {
			vrfs = vrfs[:0]
			for rt := range set.Targets() {
				vrfs = append(vrfs, gainers[rt]...)
			}
			return len(vrfs) > 0
		}, func(key wire.VPNKey, p rib.Path) {
			for _, v := range vrfs {
				s.add(v, key, p)
			}
		})
	}
}

func (v *vrf) imports(set *rib.Set) bool {
	for rt := range set.Targets() {
		if _, ok := slices.BinarySearch(v.Import, rt); ok {
			return true
		}
	}
	return false
}

// dropRoutes empties a VRF that is going.
func (s *Service) dropRoutes(v *vrf) {
	if v.WaitForLabel {
		s.waiters.countAll(v, -1)
	}
	for p, r := range v.routes {
		r.candidates = nil
		s.choose(v, p)
	}
}
