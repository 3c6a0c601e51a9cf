package interconnect

import (
	"slices"

	"vtpe/bgp/interconnect/internal/vlan"
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// received is a route of the neighbor's.
type received struct {
	rib.Path
	*vrfMatch
}

// A vrfMatch is what becomes of the routes that have one set of attributes.
type vrfMatch struct {
	set       *rib.AttrSet
	tags      vlan.Tags
	importers []*member
	unused    *uint64 // the count that they are in, unless one VRF takes them
	excluded  bool    // that VRF is about to lose them: they still offer their VLAN, but are not used
}

// importers has the names of the VRFs that import each target.
type importers map[wire.RouteTarget][]string

func (i importers) of(set *rib.AttrSet) (names []string) {
	for rt := range set.Targets() {
		for _, name := range i[rt] {
			if !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	}
	return names
}

func (l *link) matchVRF(set *rib.AttrSet) *vrfMatch {
	v := &vrfMatch{set: set}
	_, value := set.Transitive(l.service.config.Attribute)
	a, err := parseAttribute(value)
	if err != nil { // a malformed one never gets this far
		v.unused = &l.unused.NoAttribute
		return v
	}
	if !l.peer.is(a.Endpoint) {
		v.unused = &l.unused.WrongEndpoint
		return v
	}
	for _, name := range l.service.importers.of(set) {
		v.importers = append(v.importers, l.members[name])
	}
	v.tags = a.tags
	switch {
	case len(v.importers) == 0:
		v.unused = &l.unused.NoVRF
	case len(v.importers) > 1:
		v.unused = &l.unused.SeveralVRFs
	default:
		v.excluded = l.service.next.excludes(v.importers[0], a.Endpoint, set)
	}
	return v
}

// importer returns the member that the routes are for, or nil.
func (v *vrfMatch) importer() *member {
	if v == nil || v.unused != nil {
		return nil
	}
	return v.importers[0]
}

// activeMember returns the member that forwards by the route: its importer, if that has the route's VLAN.
func (r received) activeMember() *member {
	if m := r.importer(); m != nil && m.Attached && m.Tags == r.tags && !r.excluded {
		return m
	}
	return nil
}

// receive stores a route, or with the zero Path removes it.
func (l *link) receive(key wire.VPNKey, p rib.Path) {
	if p.AttrSet == nil {
		l.storeRoute(key, received{})
		return
	}
	if l.last == nil || l.last.set != p.AttrSet {
		l.last = l.matchVRF(p.AttrSet)
	}
	l.storeRoute(key, received{p, l.last})
}

// rematch matches all routes to VRFs again, after a change of the other end or of the VRFs.
func (l *link) rematch() {
	l.last = nil
	matches := map[*rib.AttrSet]*vrfMatch{}
	for key, r := range l.received {
		v := matches[r.AttrSet]
		if v == nil {
			v = l.matchVRF(r.AttrSet)
			sameImporters := slices.Equal(v.importers, r.importers)
			if v.unused == r.unused && v.tags == r.tags && v.excluded == r.excluded && sameImporters {
				v = r.vrfMatch
			}
			matches[r.AttrSet] = v
		}
		if v != r.vrfMatch {
			l.storeRoute(key, received{r.Path, v})
		}
	}
}

// storeRoute counts the new route before it discounts the old, so that an offer which stands never lapses.
func (l *link) storeRoute(key wire.VPNKey, after received) {
	before := l.received[key]
	l.received[key] = after
	if after.vrfMatch == nil {
		delete(l.received, key)
	}
	l.count(after.vrfMatch, +1)
	l.count(before.vrfMatch, -1)
	if m := before.importer(); m != nil {
		delete(m.inbound, key)
	}
	if m := after.importer(); m != nil {
		m.inbound[key] = struct{}{}
	}

	vpn, from, to := l.service.vpn, before.activeMember(), after.activeMember()
	if from != nil && from != to {
		vpn.Replace(from.vrf.Name, key, before.Path, rib.Path{})
	}
	if from != to {
		before.Path = rib.Path{}
	}
	if to != nil {
		vpn.Replace(to.vrf.Name, key, before.Path, after.Path)
	}
}

func (l *link) count(v *vrfMatch, delta int) {
	if m := v.importer(); m != nil {
		had := len(m.offers)
		m.offers[v.tags] += delta
		if m.offers[v.tags] == 0 {
			delete(m.offers, v.tags)
		}
		if len(m.offers) != had && m.selectOffers() {
			l.vlans.SetOffers(m.vrf.Name, m.selected)
			l.service.Wake()
		}
	} else if v != nil {
		*v.unused += uint64(delta)
		for _, m := range v.importers {
			m.ambiguous += delta
		}
	}
}

// maxOffers bounds the work that a neighbor can cause. A sound one has two VLANs for a VRF at most,
// while it moves from one to the other.
const maxOffers = 16

// selectOffers drops the offers that have gone and fills their places. It reports whether any has changed.
func (m *member) selectOffers() (changed bool) {
	had := len(m.selected)
	m.selected = slices.DeleteFunc(m.selected, func(t vlan.Tags) bool { return m.offers[t] == 0 })
	changed = len(m.selected) != had
	for t := range m.offers {
		if len(m.selected) == maxOffers {
			break
		}
		if !slices.Contains(m.selected, t) {
			m.selected, changed = append(m.selected, t), true
		}
	}
	return changed
}

// eachUsed visits the routes that have the member's VLAN.
func (m *member) eachUsed(visit func(wire.VPNKey, rib.Path)) {
	for key := range m.inbound {
		if r := m.link.received[key]; r.tags == m.Tags && !r.excluded {
			visit(key, r.Path)
		}
	}
}
