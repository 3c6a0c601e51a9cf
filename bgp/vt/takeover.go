package vt

import (
	"fmt"
	"time"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// Inherit has a tunnel get the local label that it had before a restart. Only a
// label whose counters have gone on may be inherited: to the peer, one that
// counts from zero again has lost packets.
func (s *Service) Inherit(k Key, label uint32, pair bool) {
	s.labels.Inherit(k.owner(), label, pair) // if it is taken, the tunnel gets a new one
}

func (k Key) owner() string { return fmt.Sprintf("vt %q %v %v", k.VRF, k.RemotePE, k.RemoteRD) }

// Restore has tunnels go on even if BGP does not bring them back, with the labels given to Inherit. Each
// is as the observer of the previous run last had it. Those that the first Configure has no VRF for are released.
// Call restarted when BGP has had its time.
func (s *Service) Restore(tunnels []Tunnel) (restarted func()) {
	s.speaker.Do(func(*rib.RIB) {
		s.restarting, s.restored = true, map[wire.VTKey]Tunnel{}
		for _, t := range tunnels {
			remote := wire.SiteFrom(t.RemoteRD, t.RemotePE)
			s.restored[wire.VTKey{Type: wire.Labeled, Local: t.Local, Remote: remote}] = t
		}
	})
	return func() { s.speaker.Do(s.endRestart) }
}

// restore gives a new pair the state that it had in the previous run, if any.
func (s *Service) restore(p *pair) {
	t, ok := s.restored[p.route()]
	if !ok || t.Key != p.key() {
		return
	}
	delete(s.restored, p.route())
	p.tunnelState = tunnelState{
		Tunnel:          t,
		lastRemoteLabel: t.RemoteLabel,
		imported:        p.local.imports,
		needsNewLabel:   !t.LostAt.IsZero(),
	}
	p.LocalLabel = 0 // until it is claimed
	if t.LostAt.IsZero() {
		p.Lost = Restarting
	}
}

// restoreRest follows the first Configure, which has made the tunnels that BGP knew of by then.
func (s *Service) restoreRest() {
	for route, t := range s.restored {
		if l := s.locals[t.VRF]; l != nil && l.site == route.Local {
			r := s.remoteAt(route.Remote)
			s.reconcile(l, r)
			s.review(r)
		}
	}
	s.restored = nil
}

// releaseOrphans comes before the first Configure makes any tunnel, perhaps for another VRF with the same RD.
func (s *Service) releaseOrphans() {
	for route, t := range s.restored {
		if l := s.locals[t.VRF]; (l == nil || l.site != route.Local) && t.Cumulative {
			s.release(route, time.Now().Add(minRelease))
		}
	}
}

func (s *Service) endRestart(*rib.RIB) {
	s.restarting = false
	for _, r := range s.remotes {
		for l, p := range r.pairs {
			if p.Lost == Restarting {
				p.Lost, p.needsNewLabel = Withdrawn, !r.announced
			}
			s.reconcile(l, r)
		}
		s.review(r)
	}
}
