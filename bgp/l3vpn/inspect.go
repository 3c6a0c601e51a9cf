package l3vpn

import (
	"iter"
	"net/netip"
	"slices"

	"vtpe/bgp"
	"vtpe/bgp/wire"
)

// Obstacle is what keeps a route out of a VRF's best-path selection, by its name in the model.
type Obstacle string

// Unforwardable is the obstacle of a route that this PE cannot send packets by. The model has no name for it.
const Unforwardable Obstacle = "UNFORWARDABLE"

// obstacle is empty for a candidate that is eligible.
func (s *Service) obstacle(v *vrf, c candidate) Obstacle {
	switch {
	case c.imported == nil:
		return "REJECTED_VRF_POLICY"
	case c.FromCE() && c.Border() == "" && len(s.attachment(v.Name).hops(c.AttrSet)) == 0:
		return "NEXT_HOP_NOT_CONNECTED"
	case c.remote() && s.whyUnforwardable(c) != "":
		return Unforwardable
	case v.WaitForLabel && c.remote() && s.awaitsLabel(v.Name, c.site()):
		return "WAITING_FOR_LABEL"
	}
	return ""
}

// whyUnforwardable is empty for another PE's route that packets can be sent by. A reflector passes
// on the others too, since they may suit its clients.
func (s *Service) whyUnforwardable(c candidate) string {
	const firstUnreserved = 16 // RFC 3032 section 2.1
	switch source := s.transport.Source; {
	case c.Label < firstUnreserved:
		return "its label is reserved"
	case source.IsValid() && source.Is4() != c.NextHop().Is4() && !s.transport.sendsMPLS(c.Encapsulations()):
		return "its next hop is not of the source address's family"
	}
	return ""
}

// sendsMPLS reports whether a PE with these offers is sent native MPLS, which needs no source address.
func (t *Transport) sendsMPLS(offers wire.Encapsulations) bool {
	return offers == wire.MPLS || t.Encapsulation == wire.MPLS && (offers == 0 || offers&wire.MPLS != 0)
}

func (s *Service) logUnforwardable(v *vrf, p wire.Prefix, c candidate) {
	if !c.remote() || c.imported == nil {
		return
	}
	if cause := s.whyUnforwardable(c); cause != "" {
		s.rib.Log.Warn("not using a VPN route",
			"vrf", v.Name, "remote-pe", c.NextHop(), "prefix", p, "label", c.Label, "cause", cause)
	}
}

// noteObstacles comes after each selection.
func (s *Service) noteObstacles(v *vrf, p wire.Prefix, r *route) {
	was := r.hasUnused
	r.hasUnused = slices.ContainsFunc(r.candidates, func(c candidate) bool { return s.obstacle(v, c) != "" })
	if was || r.hasUnused {
		s.watcher.UnusedChanged(v.Name, p.IP())
	}
}

// Unused is a route that has reached a VRF, and is not eligible for best-path selection.
type Unused struct {
	Prefix   netip.Prefix
	Index    int        // among those for the prefix
	RD       *wire.RD   // nil for one from a CE
	NextHop  netip.Addr // zero for another VRF's, on a PE with no source address
	Obstacle Obstacle
}

// unusedStride is how many routes Unused passes between two chances to pause.
const unusedStride = 16

// Unused is like Entries, for the routes that have an Obstacle.
func (s *Service) Unused(name string, only netip.Prefix) iter.Seq[Unused] {
	return bgp.Sift(s.speaker, func(yield func(*Unused) bool) {
		v := s.vrfs[name]
		if v == nil {
			return
		}
		passed := 0
		for p, r := range v.routesFor(only) {
			found := s.unused(v, p, r)
			passed++
			if passed%unusedStride == 0 {
				found = append(found, nil)
			}
			for _, u := range found {
				if !yield(u) {
					return
				}
			}
		}
	})
}

func (s *Service) unused(v *vrf, p wire.Prefix, r *route) (found []*Unused) {
	if r == nil || !r.hasUnused {
		return nil
	}
	for _, c := range r.candidates {
		if obstacle := s.obstacle(v, c); obstacle != "" {
			u := &Unused{Prefix: p.IP(), Index: len(found), NextHop: c.NextHop(), Obstacle: obstacle}
			if c.Family().IsVPN() {
				u.RD = new(c.rd)
			}
			found = append(found, u)
		}
	}
	return found
}

// RouteLabel is a VPN label other than the VRF's own.
type RouteLabel struct {
	Label  uint32
	Prefix netip.Prefix // zero if it is the label of a next hop
	Hop    bgp.Hop      // zero if it asks for a lookup
}

// RouteLabels is like Entries, for one label or, if that is zero, all. One that
// only lingers is not among them.
func (s *Service) RouteLabels(name string, only uint32) iter.Seq[RouteLabel] {
	return bgp.Stream(s.speaker, func(yield func(RouteLabel) bool) {
		v := s.vrfs[name]
		if v == nil {
			return
		}
		bindings := v.bindings
		if only != 0 {
			bindings = map[uint32]*binding{only: bindings[only]}
		}
		for _, b := range bindings {
			if b == nil {
				continue
			}
			l := RouteLabel{Label: b.label, Hop: b.hop}
			if !b.perHop {
				l.Prefix = b.prefix.IP()
			}
			if !yield(l) {
				return
			}
		}
	})
}
