package l3vpn

import (
	"vtpe/bgp"
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// Distances are what a static route's preference competes with: the lower wins, and the static route a tie. With
// the zero Distances it always wins. With others, the forwarder must let our routes override static ones.
type Distances struct {
	External uint8 // of routes from CEs and other eBGP peers
	Internal uint8 // of the rest
}

// floatingLocalPref is that of an exported static route which would yield to other PEs' routes. With its empty AS
// path it would otherwise draw the traffic that it is only a backup for. It still beats a route that is being drained.
const floatingLocalPref = 1

var floatingAttributes = &wire.Attributes{LocalPref: floatingLocalPref}

// floats reports whether any route of BGP's could override a connected or static one.
func (d Distances) floats(local *bgp.LocalRoute) bool {
	return d != Distances{} && local.Static && local.Preference > uint32(min(d.External, d.Internal))
}

// overrides reports whether a route of BGP's beats a static route that floats. Another floating one never
// does, or two PEs would each send to the other.
func (d Distances) overrides(c candidate, static *bgp.LocalRoute) bool {
	distance := d.Internal
	if c.FromCE() || !c.Local() && c.Peer().AS != c.Peer().LocalAS {
		distance = d.External
	}
	return uint32(distance) < static.Preference && c.imported.LocalPref > floatingLocalPref
}

// exported returns the attributes with which a connected or static route meets export policy.
func (d Distances) exported(local *bgp.LocalRoute) *wire.Attributes {
	if d.floats(local) && local.Preference > uint32(d.Internal) {
		return floatingAttributes
	}
	return noAttributes
}

// localRoute returns the connected or static route for a prefix, unless the best wanted candidate overrides it.
// None can where there is an aggregate, which ranks between the two.
func (s *Service) localRoute(v *vrf, p wire.Prefix, r *route, wanted func(candidate) bool) *bgp.LocalRoute {
	local := s.attachment(v.Name).routes[p]
	if local == nil || !v.Distances.floats(local) || v.aggregates.active(p) {
		return local
	}
	f := s.eligible(v, r, wanted)
	if len(f.sets) > 0 && v.Distances.overrides(f.candidates[rib.BestPath(f.sets)], local) {
		return nil
	}
	return local
}

func anyCandidate(candidate) bool { return true }
