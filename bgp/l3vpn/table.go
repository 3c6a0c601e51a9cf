package l3vpn

import (
	"iter"
	"net/netip"
	"slices"

	"vtpe/bgp"
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

// Entry is a route that a VRF forwards by.
type Entry struct {
	Prefix   netip.Prefix
	Protocol policy.Protocol
	From     string // the other VRF of this PE that exported it, if one did
	Group    uint64 // zero for a route that discards
}

// Group is the next hops that some routes of a VRF share. It never changes, and its
// ID is never used again.
type Group struct {
	ID   uint64
	Vias []Via // a backup is last
}

// Watcher is told when Entries, Groups, Unused or RouteLabels may have a new
// answer, under the same rules as a Forwarder.
type Watcher interface {
	EntryChanged(vrf string, p netip.Prefix)
	GroupChanged(vrf string, g Group)
	UnusedChanged(vrf string, p netip.Prefix)
	LabelChanged(vrf string, label uint32)
}

type noWatcher struct{}

func (noWatcher) EntryChanged(string, netip.Prefix)  {}
func (noWatcher) GroupChanged(string, Group)         {}
func (noWatcher) UnusedChanged(string, netip.Prefix) {}
func (noWatcher) LabelChanged(string, uint32)        {}

// Watch names the one Watcher.
func (s *Service) Watch(w Watcher) { s.speaker.Do(func(*rib.RIB) { s.watcher = w }) }

// Entries yields a VRF's route for one prefix or, if that is zero, all of them.
// It holds no lock while it yields.
func (s *Service) Entries(name string, only netip.Prefix) iter.Seq[Entry] {
	return bgp.Stream(s.speaker, func(yield func(Entry) bool) {
		v := s.vrfs[name]
		if v == nil {
			return
		}
		for p, r := range v.routesFor(only) {
			if r == nil || r.protocol == 0 {
				continue
			}
			e := Entry{Prefix: p.IP(), Protocol: r.protocol}
			if r.from != nil {
				e.From = r.from.Name
			}
			if r.group != nil {
				e.Group = r.group.ID
			}
			if !yield(e) {
				return
			}
		}
	})
}

// routesFor yields all routes or, if there is a prefix, its own, which may be nil.
func (v *vrf) routesFor(only netip.Prefix) iter.Seq2[wire.Prefix, *route] {
	if !only.IsValid() {
		return v.routes.All()
	}
	p := wire.PrefixFrom(only)
	return func(yield func(wire.Prefix, *route) bool) { yield(p, v.routes.Get(p)) }
}

// Size returns how many entries a VRF has.
func (s *Service) Size(name string) (ipv4, ipv6 int) {
	s.speaker.View(func(*rib.RIB) {
		if v := s.vrfs[name]; v != nil {
			ipv4, ipv6 = v.ipv4Entries, v.ipv6Entries
		}
	})
	return ipv4, ipv6
}

// count counts an entry that is added or removed.
func (v *vrf) count(p wire.Prefix, added bool) {
	n := &v.ipv6Entries
	if p.Unicast() == wire.IPv4 {
		n = &v.ipv4Entries
	}
	if added {
		*n++
	} else {
		*n--
	}
}

// Groups is like Entries, for the group with one ID or all.
func (s *Service) Groups(name string, only uint64) iter.Seq[Group] {
	return bgp.Stream(s.speaker, func(yield func(Group) bool) {
		v := s.vrfs[name]
		if v == nil {
			return
		}
		groups := v.groupIDs
		if only != 0 {
			groups = map[uint64]*group{only: groups[only]}
		}
		for _, g := range groups {
			if g != nil && !yield(g.Group) {
				return
			}
		}
	})
}

type group struct {
	Group
	refs int
}

// acquireGroup returns nil if there are no vias. It does not keep the slice.
func (s *Service) acquireGroup(v *vrf, vias []Via) *group {
	if len(vias) == 0 {
		return nil
	}
	alike := v.groups[vias[0]]
	for _, g := range alike {
		if slices.Equal(g.Vias, vias) {
			g.refs++
			return g
		}
	}
	s.lastGroup++
	g := &group{Group{s.lastGroup, slices.Clone(vias)}, 1}
	v.groups[vias[0]], v.groupIDs[g.ID] = append(alike, g), g
	s.watcher.GroupChanged(v.Name, g.Group)
	return g
}

func (s *Service) releaseGroup(v *vrf, g *group) {
	if g == nil {
		return
	}
	g.refs--
	if g.refs > 0 {
		return
	}
	first := g.Vias[0]
	v.groups[first] = slices.DeleteFunc(v.groups[first], func(other *group) bool { return other == g })
	if len(v.groups[first]) == 0 {
		delete(v.groups, first)
	}
	delete(v.groupIDs, g.ID)
	s.watcher.GroupChanged(v.Name, g.Group)
}
