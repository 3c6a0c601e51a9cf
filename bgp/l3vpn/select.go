package l3vpn

import (
	"slices"

	"vtpe/bgp"
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

// route is one prefix of one VRF. It lives while it has a candidate, a local
// route or an export.
type route struct {
	candidates  []candidate  // in order of RD, which breaks the last tie
	inline      [1]candidate // for the first, to spare each route an allocation
	exported    *export
	ceNotBest   bool // a CE has a route, or a static one floats, and one from elsewhere is better
	contributes bool // the VRF has a connected, static or CE route for it
	hasUnused   bool // a candidate has an Obstacle
	counted     bool // its candidates are among the waiters

	// What is installed.
	group      *group          // nil for nothing, or a route that discards
	protocol   policy.Protocol // zero for nothing
	from       *vrf            // the other VRF here that exported it
	programmed bool            // the forwarder has it
}

func (v *vrf) route(p wire.Prefix) *route {
	place := v.routes.At(v.routes.Insert(p))
	if *place == nil {
		r := &route{counted: v.WaitForLabel}
		r.candidates, *place = r.inline[:0], r
	}
	return *place
}

func (v *vrf) forgetIfIdle(p wire.Prefix, r *route) {
	if len(r.candidates) == 0 && r.exported == nil && r.protocol == 0 && !r.contributes {
		v.routes.Delete(p)
	}
}

// selection is the outcome for one prefix. The zero selection is no route.
type selection struct {
	rib.Origin // as the CEs are sent it
	vias       []Via
	from       *vrf
	local      bool // connected or static, which the forwarder has without us
	discards   bool // an aggregate, unless it has been steered
}

var noAttributes = wire.Targeting(nil)

// selectRoute brings the forwarder and the CEs up to date on one prefix.
func (s *Service) selectRoute(v *vrf, p wire.Prefix) {
	r := v.routes.Get(p)
	if r == nil || v.edit != nil && !s.catchUp(v, p, r) {
		return
	}
	c, ceNotBest := selection{vias: s.vias[:0]}, false
	if local := s.localRoute(v, p, r, anyCandidate); local != nil {
		c.Attributes, c.Protocol, c.local = noAttributes, protocolOf(local), true
		c.vias = appendHops(c.vias, local.Hops)
	} else if v.aggregates.active(p) {
		c.Origin, c.discards = v.aggregates.origin(), true
	} else if f := s.eligible(v, r, anyCandidate); len(f.sets) > 0 {
		ecmp := f.ecmpSet(v.Multipath)
		best := ecmp[0]
		c.Attributes, c.Protocol = &best.imported.Attributes, best.Protocol()
		if best.FromCE() {
			c.Except = best.Peer()
		} else if best.Local() {
			c.from = s.byRD[best.rd]
		}
		floating := v.Distances != Distances{} && s.attachment(v.Name).routes[p] != nil
		ceNotBest = !best.FromCE() && (floating || slices.ContainsFunc(f.sets, (*rib.AttrSet).FromCE))
		c.vias = s.appendECMP(v, p, c.vias, ecmp)
		c.vias = s.appendBackup(v, r, c.vias)
	}
	s.steer(v, p, r, &c)
	s.vias = c.vias
	s.install(v, p, r, c)
	s.noteObstacles(v, p, r)
	if ceNotBest != r.ceNotBest {
		r.ceNotBest = ceNotBest
		s.relabel(v, p, r)
	}
	v.forgetIfIdle(p, r)
}

// eligibleSet is the candidates that are eligible for best-path selection.
type eligibleSet struct {
	candidates []candidate
	sets       []*rib.AttrSet // their views
	ecmp       []candidate
}

// eligible returns scratch space, good until it is next called.
func (s *Service) eligible(v *vrf, r *route, wanted func(candidate) bool) *eligibleSet {
	f := &s.eligibleScratch
	f.candidates, f.sets = f.candidates[:0], f.sets[:0]
	for _, c := range r.candidates {
		if !c.Steering() && wanted(c) && s.obstacle(v, c) == "" {
			f.candidates, f.sets = append(f.candidates, c), append(f.sets, c.imported)
		}
	}
	return f
}

// ecmpSet returns the best candidate, and after it those of equal cost.
func (f *eligibleSet) ecmpSet(m Multipath) []candidate {
	best := rib.BestPath(f.sets)
	f.ecmp = append(f.ecmp[:0], f.candidates[best])
	if len(f.sets) > 1 && m.limit(f.candidates[best]) > 1 {
		for _, i := range rib.ECMPPaths(f.sets, best, m.AnyAS) {
			if i != best {
				f.ecmp = append(f.ecmp, f.candidates[i])
			}
		}
	}
	return f.ecmp
}

func (m Multipath) limit(best candidate) int {
	if best.FromCE() {
		return max(m.Customers, 1)
	}
	return max(m.PEs, 1)
}

// appendECMP appends the next hops of an ECMP set, up to the multipath limit. A route that has come twice, as from
// two reflectors, counts once.
func (s *Service) appendECMP(v *vrf, p wire.Prefix, vias []Via, ecmp []candidate) []Via {
	room := v.Multipath.limit(ecmp[0])
	for _, c := range ecmp {
		had := len(vias)
		switch {
		case c.Border() != "":
			vias = appendVia(vias, Via{Border: c.Border()})
		case c.FromCE():
			vias = appendHops(vias, s.attachment(v.Name).hops(c.AttrSet))
		case c.Local():
			from := s.byRD[c.rd]
			if hops := from.routes.Get(p).exported.hops; len(hops) > 0 {
				vias = appendHops(vias, hops)
			} else {
				vias = appendVia(vias, Via{VRF: from.Name})
			}
		default:
			vias = appendVia(vias, s.remoteVia(c))
		}
		if len(vias) > had {
			room--
			if room == 0 {
				break
			}
		}
	}
	return vias
}

// appendBackup adds the best route from a PE that is not yet used, if there is one.
func (s *Service) appendBackup(v *vrf, r *route, vias []Via) []Via {
	f := s.eligible(v, r, func(c candidate) bool {
		return c.remote() && !slices.ContainsFunc(vias, func(used Via) bool { return used.PE == c.NextHop() })
	})
	if len(f.sets) == 0 {
		return vias
	}
	via := s.remoteVia(f.candidates[rib.BestPath(f.sets)])
	via.Backup = true
	return append(vias, via)
}

func (s *Service) remoteVia(c candidate) Via {
	return Via{PE: c.NextHop(), RD: c.rd, Label: c.Label, Offers: c.Encapsulations(), Spread: s.tunnelPrefix(c.AttrSet)}
}

func appendVia(vias []Via, via Via) []Via {
	if slices.Contains(vias, via) {
		return vias
	}
	return append(vias, via)
}

func appendHops(vias []Via, hops []bgp.Hop) []Via {
	for _, h := range hops {
		vias = appendVia(vias, Via{Hop: h})
	}
	return vias
}

// install acts on a selection.
func (s *Service) install(v *vrf, p wire.Prefix, r *route, c selection) {
	g, vias := s.acquireGroup(v, c.vias), []Via(nil)
	if g != nil {
		vias = g.Vias
	} else if c.discards {
		vias = discard
	}
	program := len(vias) > 0 && !c.local && !s.rib.SelectionDeferred()
	switch {
	case program && (!r.programmed || g != r.group):
		s.forwarder.SetRoute(v.Name, p.IP(), vias)
	case !program && r.programmed:
		s.forwarder.DeleteRoute(v.Name, p.IP())
	}
	if g != r.group || c.Protocol != r.protocol || c.from != r.from {
		s.watcher.EntryChanged(v.Name, p.IP())
	}
	if added := c.Protocol != 0; added != (r.protocol != 0) {
		v.count(p, added)
	}
	s.releaseGroup(v, r.group)
	r.group, r.protocol, r.from, r.programmed = g, c.Protocol, c.from, program
	s.notifyBorders(v.Name, p, c.Origin)
	s.routeMonitors.Notify(v.Name, p)

	switch {
	case v.ceTables == nil:
	case c.Protocol == 0 || p.Martian():
		v.ceTables.Table(p.Unicast()).Withdraw(p)
	default:
		v.ceTables.Table(p.Unicast()).OriginateAs(p, 0, c.Origin)
	}
}
