package interconnect

import (
	"slices"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

// implicitNull is the label on our routes: the link carries none.
const implicitNull = 3

type vrf struct {
	l3vpn.VRF
	routes map[wire.Prefix]route
}

// A route is a VRF's best for a prefix, as it may cross a border. The zero route is none.
type route struct {
	attributes *wire.Attributes // lacking only the interconnect attribute
	protocol   policy.Protocol
	from       string // the link that it came over, if any
}

// bestChanged is told of every change of a VRF's best route.
func (s *Service) bestChanged(name string, p wire.Prefix, o rib.Origin) {
	v := s.vrfs[name]
	if v == nil {
		return
	}
	before := v.routes[p]
	after := s.postpone(vrfPrefix{name, p}, before, s.export(v, p, o))
	v.routes[p] = after
	if after.attributes == nil {
		delete(v.routes, p)
	}
	s.eachMember(v, func(m *member) {
		had := m.outbound > 0
		if m.carries(before) {
			m.outbound--
		}
		if m.carries(after) {
			m.outbound++
		}
		if has := m.outbound > 0; has != had {
			m.link.vlans.SetRoutes(name, has)
			s.Wake()
		}
		m.advertise(p, after)
	})
}

// export treats a route as the VRF's own: whatever targets brought it here, it leaves with the VRF's.
func (s *Service) export(v *vrf, p wire.Prefix, o rib.Origin) (r route) {
	// No policy may strip NO_ADVERTISE, which is what keeps a steering route at home.
	if o.Protocol == 0 || slices.Contains(o.Communities, wire.NoAdvertise) {
		return r
	}
	clean := *o.Attributes
	clean.RemoveProviders(s.config.CodePoints)
	clean.OriginatorID, clean.ClusterList = 0, nil
	targets := wire.Targeting(v.Export).ExtCommunities
	clean.ExtCommunities = slices.Concat(targets, clean.ExtCommunities)
	allowed := v.ExportPolicy.Apply(policy.Route{Prefix: p.IP(), Protocol: o.Protocol, Attributes: &clean})
	if allowed == nil || slices.ContainsFunc(allowed.Communities, staysInAS) {
		return r
	}
	// The far end knows the VRF by its targets. So a route from which policy has taken one stays
	// here, and those that policy has added do not cross.
	if slices.ContainsFunc(targets, func(rt uint64) bool { return !slices.Contains(allowed.ExtCommunities, rt) }) {
		return r
	}
	allowed.RemoveProviders(s.config.CodePoints)
	allowed.ExtCommunities = slices.Concat(targets, allowed.ExtCommunities)
	r = route{attributes: allowed, protocol: o.Protocol}
	if o.Except != nil && o.Except.Border != nil {
		r.from = o.Except.Border.Link
	}
	return r
}

// staysInAS reports whether a community keeps a route from other ASes (RFC 1997).
func staysInAS(c uint32) bool {
	return c == wire.NoAdvertise || c == wire.NoExport || c == wire.NoExportSubconfed
}

func (m *member) carries(r route) bool { return r.attributes != nil && r.from != m.link.Interface }

// advertise brings the neighbor up to date on one prefix.
func (m *member) advertise(p wire.Prefix, r route) {
	if !m.Attached {
		return
	}
	l := m.link
	table, key := l.border.Table(p.Family()), wire.VPNKey{RD: m.vrf.RD, Prefix: p}
	if !m.carries(r) {
		table.Withdraw(key)
		return
	}
	a := *r.attributes
	a.SetTransitive(l.service.config.Attribute, attribute{l.endpoint(), m.Tags}.marshal())
	table.OriginateAs(key, implicitNull, rib.Origin{Attributes: &a, Protocol: r.protocol})
}

func (m *member) withdrawAll() {
	for p := range m.vrf.routes {
		m.advertise(p, route{})
	}
}
