package vt

import (
	"slices"
	"time"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
	"vtpe/internal/label"
)

// retryInterval is how often to try again while there are no labels.
const retryInterval = time.Second

// remote is what BGP says of a VRF on another PE.
type remote struct {
	site      wire.Site
	announced bool               // it has an A-D route,
	imports   []wire.RouteTarget // with these targets, sorted
	labels    map[wire.RD]uint32 // its labeled routes for this PE, by our RD; zero if unusable
	pairs     map[*local]*pair
}

// pair is a tunnel, or the memory that there was a label.
type pair struct {
	local    *local
	remote   *remote
	reported Tunnel // what the observer has; zero for nothing
	// answered says that a labeled route has come since the A-D route did. Its
	// withdrawal does not start the wait again (draft section 5.3).
	answered bool
}

var noTargets = wire.Targeting(nil)

// routeChanged looks up the best path, whichever path it is told of.
func (s *Service) routeChanged(key wire.VTKey, _, _ rib.Path) {
	if !s.source.IsValid() || key.Local.PE().Is4() != s.source.Is4() || key.Local.PE() == s.source ||
		key.Type == wire.Labeled && key.Remote.PE() != s.source {
		return
	}
	r := s.remotes[key.Local]
	if r == nil {
		r = &remote{site: key.Local, labels: map[wire.RD]uint32{}, pairs: map[*local]*pair{}}
		s.remotes[r.site] = r
	}
	if best := s.table().Best(key); key.Type == wire.AutoDiscovery {
		s.discovered(r, best)
	} else {
		s.labeled(r, key.Remote.RD, best)
	}
	if !r.announced && len(r.labels) == 0 {
		delete(s.remotes, r.site)
	}
}

func (s *Service) discovered(r *remote, best rib.Path) {
	was := r.announced
	if r.announced, r.imports = best.Set != nil, nil; r.announced {
		r.imports = slices.Sorted(best.Targets())
	}
	s.reconcileAll(r)
	if r.announced != was {
		s.review("", r.site)
	}
}

func (s *Service) labeled(r *remote, rd wire.RD, best rib.Path) {
	switch {
	case best.Set == nil:
		delete(r.labels, rd)
	case best.Label < label.Min:
		r.labels[rd] = 0
	default:
		r.labels[rd] = best.Label
	}
	if l := s.byRD[rd]; l != nil {
		waited := s.held(l.name, r.site)
		if s.reconcile(l, r); waited {
			s.review(l.name, r.site)
		}
	}
}

// held reports whether a VRF is waiting for the label of a remote one.
func (s *Service) held(vrf string, from wire.Site) bool {
	l, r := s.locals[vrf], s.remotes[from]
	if l == nil || !l.waits || r == nil || !r.announced {
		return false
	}
	p := r.pairs[l]
	return p == nil || !p.answered
}

// reconcileAll deals with every local VRF that has, or should have, a tunnel to
// r. Those that are gone come first: a new one may have the same name or RD.
func (s *Service) reconcileAll(r *remote) {
	for l := range r.pairs {
		if s.locals[l.name] != l {
			s.reconcile(l, r)
		}
	}
	for l := range r.pairs {
		s.reconcile(l, r)
	}
	for rd := range r.labels {
		if l := s.byRD[rd]; l != nil && r.pairs[l] == nil {
			s.reconcile(l, r)
		}
	}
	for _, rt := range r.imports {
		for _, l := range s.exporters[rt] {
			if r.pairs[l] == nil {
				s.reconcile(l, r)
			}
		}
	}
}

// reconcile makes the tunnel between l and r what it should be.
func (s *Service) reconcile(l *local, r *remote) {
	p := r.pairs[l]
	if p == nil {
		p = &pair{local: l, remote: r}
		r.pairs[l] = p
	}
	was := p.reported
	var now Tunnel
	var member, addressed bool
	configured := s.locals[l.name] == l
	if configured {
		now.RemoteLabel, addressed = r.labels[l.site.RD]
		member = slices.ContainsFunc(l.exports, func(rt wire.RouteTarget) bool {
			_, ok := slices.BinarySearch(r.imports, rt)
			return ok
		})
	}
	p.answered = addressed || p.answered && configured && r.announced

	delete(s.starved, p)
	if member {
		if now.LocalLabel = was.LocalLabel; now.LocalLabel == 0 {
			now.LocalLabel = s.allocate(p)
		}
	}
	switch exists := member || addressed; {
	case exists:
		if now.Key = (Key{l.name, r.site.PE(), r.site.RD}); now != was {
			s.observer.SetTunnel(now)
		}
	case was != Tunnel{}:
		s.observer.DeleteTunnel(was.Key)
	}
	if p.reported = now; now == (Tunnel{}) && !p.answered {
		delete(r.pairs, l)
	}

	switch route := (wire.VTKey{Type: wire.Labeled, Local: l.site, Remote: r.site}); {
	case now.LocalLabel == was.LocalLabel:
	case now.LocalLabel != 0:
		s.table().Originate(route, now.LocalLabel, s.source, noTargets)
	default:
		s.table().Retract(route)
		s.labels.Free(was.LocalLabel)
	}
}

// allocate returns a label for p, or zero and tries again later.
func (s *Service) allocate(p *pair) uint32 {
	if l, ok := s.labels.Allocate(); ok {
		return l
	}
	s.starved[p] = struct{}{}
	if !s.retrying {
		s.retrying = true
		s.rib.Log.Error("no MPLS label is free: new tunnels are not measured until some are", "in-use", s.labels.InUse())
		s.retryLater()
	}
	return 0
}

// retryLater polls, because a label becomes free by resting, which is no event.
func (s *Service) retryLater() {
	time.AfterFunc(retryInterval, func() {
		s.speaker.Do(func(*rib.RIB) {
			for p := range s.starved {
				if s.reconcile(p.local, p.remote); p.reported.LocalLabel == 0 {
					s.retryLater()
					return
				}
			}
			s.retrying = false
			s.rib.Log.Info("every tunnel has its MPLS label again")
		})
	})
}
