package l3vpn

import (
	"net/netip"
	"reflect"
	"slices"

	"vtpe/bgp"
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

// A VRF's own routes: connected, static, and those of its CEs.

var unicastFamilies = []wire.Family{wire.IPv4, wire.IPv6}

type attachment struct {
	bgp.Attachment
	routes   map[wire.Prefix]*bgp.LocalRoute
	resolved map[netip.Addr][]bgp.Hop // remembers Reach
}

// maxResolved bounds the memory that a CE can take by changing next hops.
const maxResolved = 4096

var unattached = new(attachment)

func (s *Service) attachment(name string) *attachment {
	if a := s.attached[name]; a != nil {
		return a
	}
	return unattached
}

// Attach says what a VRF has without BGP. It is kept whether or not the VRF is
// configured, until the zero Attachment. Call it after the speaker's Attach.
func (s *Service) Attach(name string, given bgp.Attachment) {
	now := newAttachment(given)
	s.speaker.Do(func(*rib.RIB) { s.attach(name, now) })
}

func newAttachment(given bgp.Attachment) *attachment {
	now := &attachment{given, map[wire.Prefix]*bgp.LocalRoute{}, map[netip.Addr][]bgp.Hop{}}
	for i, r := range given.Routes {
		if r.Prefix.IsValid() {
			now.routes[wire.PrefixFrom(r.Prefix)] = &given.Routes[i]
		}
	}
	return now
}

func (s *Service) attach(name string, now *attachment) {
	before := s.attachment(name)
	s.attached[name] = now
	if len(now.Routes)+len(now.Ports) == 0 {
		delete(s.attached, name)
	}
	v := s.vrfs[name]
	if v == nil {
		return
	}
	s.postponeNewRoutes(name, before, now)
	for p, r := range now.routes {
		if old := before.routes[p]; !reflect.DeepEqual(old, r) {
			v.route(p)
			s.ownChanged(v, p)
		}
	}
	for p := range before.routes {
		if now.routes[p] == nil {
			s.ownChanged(v, p)
		}
	}
	v.eachCEPath(func(set *rib.AttrSet) bool { return !slices.Equal(before.hops(set), now.hops(set)) },
		func(p wire.Prefix, _ rib.Path) { s.ownChanged(v, p) })
	// A port that has left may be another customer's by now.
	s.stopLingering(v, func(h bgp.Hop) bool { return h.Port != "" && !now.hasPort(h.Port) })
}

// ownChanged installs before it advertises, and forgets the route only after both.
func (s *Service) ownChanged(v *vrf, p wire.Prefix) {
	s.selectRoute(v, p)
	s.export(v, p)
}

func (a *attachment) hasPort(name string) bool {
	return slices.ContainsFunc(a.Ports, func(p bgp.Port) bool { return p.Name == name })
}

// hops resolves the next hop of a CE's routes. Without any they are not used.
func (a *attachment) hops(set *rib.AttrSet) []bgp.Hop {
	switch via, port := set.NextHop(), set.Peer().Port; {
	case via.Is4() && set.Family() != wire.IPv4 || len(a.Ports) == 0:
		return nil
	case via.Is6() && via.IsLinkLocalUnicast():
		if !a.hasPort(port) {
			return nil
		}
		return []bgp.Hop{{Port: port, Gateway: via}}
	default:
		hops, known := a.resolved[via]
		if !known {
			if len(a.resolved) == maxResolved {
				clear(a.resolved)
			}
			hops = a.Reach(via)
			a.resolved[via] = hops
		}
		return hops
	}
}

func protocolOf(r *bgp.LocalRoute) policy.Protocol {
	if r.Static {
		return policy.Static
	}
	return policy.Connected
}

func (v *vrf) eachCEPath(wanted func(*rib.AttrSet) bool, visit func(wire.Prefix, rib.Path)) {
	if v.ceTables == nil {
		return
	}
	for _, f := range unicastFamilies {
		v.ceTables.Table(f).Each(func(set *rib.AttrSet) bool { return !set.Local() && wanted(set) }, visit)
	}
}

// watchCETables follows the speaker, which makes a VRF's tables with its first
// neighbor and drops them with its last. The caller selects again.
func (s *Service) watchCETables(v *vrf) {
	tables := s.rib.CETables(v.Name)
	if tables == v.ceTables {
		return
	}
	s.unwatchCETables(v)
	v.ceTables = tables
	if tables == nil {
		return
	}
	for _, f := range unicastFamilies {
		stop := tables.Table(f).Watch(func(p wire.Prefix, before, after rib.Path) {
			key := wire.VPNKey{Prefix: p}
			if after.AttrSet != nil {
				s.add(v, key, after)
			}
			if before != after {
				s.drop(v, key, before)
			}
			s.ownChanged(v, p)
		})
		v.unwatch = append(v.unwatch, stop)
	}
	all := func(*rib.AttrSet) bool { return true }
	v.eachCEPath(all, func(p wire.Prefix, path rib.Path) { s.add(v, wire.VPNKey{Prefix: p}, path) })
}

func (*Service) unwatchCETables(v *vrf) {
	for _, stop := range v.unwatch {
		stop()
	}
	v.unwatch = nil
}
