package vt

import (
	"net/netip"
	"slices"
	"time"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
	"vtpe/internal/label"
)

// handover is how long a withdrawn label is kept while it may be on its way by
// another reflector.
const handover = 2 * time.Second

// labeledRoute is a remote VRF's labeled route for one of ours.
type labeledRoute struct {
	label       uint32 // zero if unusable
	pair        bool
	flags       flags
	offers      wire.Encapsulations
	from        netip.Addr // the neighbor
	constrained bool       // its session has RT constraint
	relayed     bool       // the neighbor is not the PE that it is from
	withdrawn   bool       // and kept for the handover
}

// carriesTraffic reports whether the remote PE has found that our VRF imports its routes.
func (g *labeledRoute) carriesTraffic() bool {
	return g != nil && !g.flags.has(channelOnly|release|releaseAck)
}

func (s *Service) labeled(r *remote, rd wire.RD, best rib.Path) {
	switch old := r.labels[rd]; {
	case best.AttrSet != nil:
		g := &labeledRoute{offers: best.Encapsulations(), from: best.Neighbor(), flags: flagsOf(best)}
		if !best.Local() {
			_, g.constrained = best.Peer().Families[wire.RTConstraint]
			g.relayed = best.OriginatorID != 0 || len(best.ASPath) > 0
		}
		if best.Label >= label.Min {
			g.label, g.pair = best.Label, best.Label < label.Max && slices.Contains(best.ExtCommunities, wire.LabelPair)
		}
		if old.carriesTraffic() && g.flags.has(channelOnly) {
			r.editedAt = time.Now()
		}
		r.labels[rd] = g
	case old != nil && old.withdrawn:
		return
	case old != nil && !old.flags.has(release|releaseAck) && s.hasOtherWay(r, old):
		s.awaitHandover(r, rd, old)
		return
	default:
		delete(r.labels, rd)
	}
	s.labelChanged(r, rd)
}

func (s *Service) labelChanged(r *remote, rd wire.RD) {
	if l := s.byRD[rd]; l != nil {
		waited := s.isWaiting(l.name, r.site)
		s.reconcile(l, r)
		if waited {
			s.reviewWaits(l.name, r.site)
		}
	}
}

// hasOtherWay reports whether a withdrawn labeled route may be coming by another way.
// It travels by one at a time, so when it moves, the withdrawal on the old way can overtake it on the new.
func (s *Service) hasOtherWay(r *remote, g *labeledRoute) bool {
	than := g.from
	hidden := r.importsNothing() && g.constrained // RT constraint hides its A-D route
	switch {
	case !g.flags.has(hasFlags):
	case s.restarting:
		return true // we have yet to hear of all the ways
	case g.relayed && s.sessions[than] && (r.announced || hidden):
		return true // the ways may part beyond the neighbor
	case hidden: // so any other neighbor may lead to it
		return len(s.sessions) > 1 || len(s.sessions) == 1 && !s.sessions[than]
	}
	paths := s.table().Lookup(wire.VTKey{Type: wire.AutoDiscovery, Local: r.site})
	return slices.ContainsFunc(paths, func(e rib.Entry[wire.VTKey]) bool { return e.Usable && e.Neighbor() != than })
}

func (s *Service) awaitHandover(r *remote, rd wire.RD, g *labeledRoute) {
	g.withdrawn = true
	time.AfterFunc(handover, func() {
		s.speaker.Do(func(*rib.RIB) {
			switch {
			case s.remotes[r.site] != r || r.labels[rd] != g:
			case s.restarting:
				s.awaitHandover(r, rd, g)
			default:
				delete(r.labels, rd)
				s.labelChanged(r, rd)
				s.review(r)
			}
		})
	})
}
