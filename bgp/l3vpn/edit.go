package l3vpn

import (
	"slices"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// An edit walks whole VRFs, and yields, so UPDATEs come while it is half done. Two rules
// keep those from mixing a VRF's old configuration with its new one. Whatever the VRF selects,
// it selects wholly by one of them. And it announces nothing, though it still
// withdraws, until none of its routes is left over from the old one.

// edit is a VRF's part in the Configure that is under way.
type edit struct {
	stage         stage
	was           VRF
	reapplyPolicy bool                     // the import policy has changed, or the code points that a border strips
	exports       map[wire.Prefix]struct{} // to be announced afterwards
}

type stage uint8

const (
	withdrawing  stage = iota // the old configuration stands, but its exports are being taken back
	removing                  // the VRF is going, and imports and selects nothing
	addingRoutes              // the new one stands, and selection waits for the routes that it brings
	reselecting               // each route is being selected again
)

func (v *vrf) beginEdit(at stage) {
	v.edit = &edit{stage: at, was: v.VRF, exports: map[wire.Prefix]struct{}{}}
}

// catchUp brings a route's candidates to the new configuration, if that stands. It reports
// whether to select among them now.
func (s *Service) catchUp(v *vrf, p wire.Prefix, r *route) bool {
	e := v.edit
	if e.stage < addingRoutes {
		return e.stage == withdrawing
	}
	s.waiters.recount(v, p, r, v.WaitForLabel)
	for _, c := range slices.Backward(r.candidates) {
		if !c.FromCE() && !v.imports(c.AttrSet) {
			s.drop(v, wire.VPNKey{RD: c.rd, Prefix: p}, c.Path)
		}
	}
	for i := 0; e.reapplyPolicy && i < len(r.candidates); i++ {
		c := &r.candidates[i]
		c.imported = s.applyImportPolicy(v, p, c.AttrSet)
		if c.Border() != "" { // the only routes that pass import policy and are then exported
			e.exports[p] = struct{}{}
		}
	}
	return e.stage == reselecting
}

// reimport brings in what the edited VRFs now import, then drops what they no
// longer do. It returns the routes that must wait until these VRFs have exported
// again, since their targets are still those from before the edit.
func (s *Service) reimport(importing, exporting []*vrf) (postponed []wire.VPNKey) {
	newImporters := map[wire.RouteTarget][]*vrf{}
	for _, v := range importing {
		for _, rt := range v.Import {
			if _, had := slices.BinarySearch(v.edit.was.Import, rt); !had {
				newImporters[rt] = append(newImporters[rt], v)
			}
		}
	}
	if len(newImporters) > 0 {
		postponed = s.importNewTargets(newImporters, exporting)
	}
	for _, v := range importing {
		s.watchCETables(v)
		v.edit.stage = reselecting
		for p := range v.routes.All() {
			s.selectRoute(v, p)
			s.rib.Yield()
		}
		exports := v.edit.exports
		v.edit = nil
		for p := range exports {
			s.export(v, p)
			s.rib.Yield()
		}
	}
	return postponed
}

// importNewTargets looks at each attribute set once, and at the routes of only those that match.
func (s *Service) importNewTargets(
	newImporters map[wire.RouteTarget][]*vrf, exporting []*vrf,
) (postponed []wire.VPNKey) {
	outdated := make(map[*vrf]bool, len(exporting))
	for _, v := range exporting {
		outdated[v] = true
	}
	var vrfs []*vrf // those that newly import the set being visited
	for _, f := range families {
		s.rib.VPN(f).Walk(func(set *rib.AttrSet) bool {
			vrfs = vrfs[:0]
			for rt := range set.Targets() {
				vrfs = append(vrfs, newImporters[rt]...)
			}
			return len(vrfs) > 0
		}, func(key wire.VPNKey, p rib.Path) {
			if p.Local() && !p.Steering() && outdated[s.byRD[key.RD]] {
				postponed = append(postponed, key)
				return
			}
			for _, v := range vrfs {
				s.add(v, key, p)
			}
		})
	}
	return postponed
}
