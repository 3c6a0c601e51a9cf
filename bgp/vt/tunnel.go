package vt

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// retryInterval is how often to try again while there are no labels.
const retryInterval = time.Second

// remote is what BGP says of a VRF on another PE.
type remote struct {
	site      wire.Site
	announced bool                // it has an A-D route,
	imports   []wire.RouteTarget  // with these targets, sorted
	offers    wire.Encapsulations // and these
	labels    map[wire.RD]*grant  // its labeled routes for this PE, by our RD
	pairs     map[*local]*pair
}

// pair is a tunnel, or the memory that there was a label.
type pair struct {
	local    *local
	remote   *remote
	marks    bool   // what the VRF asked for when the local label was allocated
	reported Tunnel // what the observer has; zero for nothing
	// answered says that a labeled route has come since the A-D route did. Its
	// withdrawal does not start the wait again (draft section 5.3).
	answered bool
}

// routeChanged looks up the best path, whichever path it is told of.
func (s *Service) routeChanged(key wire.VTKey, _, _ rib.Path) {
	if !s.source.IsValid() || key.Local.PE().Is4() != s.source.Is4() || key.Local.PE() == s.source ||
		key.Type == wire.Labeled && key.Remote.PE() != s.source {
		return
	}
	r := s.remotes[key.Local]
	if r == nil {
		r = &remote{site: key.Local, labels: map[wire.RD]*grant{}, pairs: map[*local]*pair{}}
		s.remotes[r.site] = r
	}
	if best := s.table().Best(key); key.Type == wire.AutoDiscovery {
		s.discovered(r, best)
	} else {
		s.labeled(r, key.Remote.RD, best)
	}
	s.forgetIfIdle(r)
}

func (s *Service) forgetIfIdle(r *remote) {
	if !r.announced && len(r.labels) == 0 {
		delete(s.remotes, r.site)
	}
}

func (s *Service) discovered(r *remote, best rib.Path) {
	was := r.announced
	if r.announced, r.imports, r.offers = best.Set != nil, nil, 0; r.announced {
		r.imports, r.offers = slices.Sorted(best.Targets()), best.Encapsulations()
	} else {
		maps.DeleteFunc(r.labels, func(_ wire.RD, g *grant) bool { return g.withdrawn })
	}
	s.reconcileAll(r)
	if r.announced != was {
		s.review("", r.site)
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
		now.Offers = r.offers
		if g := r.labels[l.site.RD]; g != nil {
			addressed, now.RemoteLabel, now.RemotePair, now.Offers = true, g.label, g.pair, cmp.Or(g.offers, r.offers)
		}
		member = slices.ContainsFunc(l.exports, func(rt wire.RouteTarget) bool {
			_, ok := slices.BinarySearch(r.imports, rt)
			return ok
		})
	}
	p.answered = addressed || p.answered && configured && r.announced

	delete(s.starved, p)
	if member {
		if now.LocalLabel, now.LocalPair = was.LocalLabel, was.LocalPair; now.LocalLabel == 0 || p.marks != l.marks {
			now.LocalLabel, now.LocalPair = s.allocate(p)
		}
	} else if !addressed {
		now = Tunnel{}
	}
	switch exists := member || addressed; {
	case exists:
		if now.Key = p.key(); now != was {
			s.observer.SetTunnel(now)
		}
	case was != Tunnel{}:
		s.observer.DeleteTunnel(was.Key)
	}
	if p.reported = now; now == (Tunnel{}) && !p.answered {
		delete(r.pairs, l)
	}

	s.advertise(l, r, was, now)
}

// advertise keeps the labeled route in step with the local label.
func (s *Service) advertise(l *local, r *remote, was, now Tunnel) {
	route := wire.VTKey{Type: wire.Labeled, Local: l.site, Remote: r.site}
	if now.LocalLabel != 0 {
		a := wire.Targeting(nil)
		if a.AddEncapsulations(s.encapsulation); now.LocalPair {
			a.AddExtCommunity(wire.LabelPair)
		}
		s.table().Originate(route, now.LocalLabel, s.source, a) // which does nothing if nothing is new
	} else if was.LocalLabel != 0 {
		s.table().Retract(route)
	}
	if was.LocalLabel != 0 && was.LocalLabel != now.LocalLabel {
		if s.labels.Free(was.LocalLabel); was.LocalPair {
			s.labels.Free(was.LocalLabel + 1)
		}
	}
}

// allocate returns a label for p, or zero and tries again later. Where no two
// adjacent ones are free, the tunnel does without marking.
func (s *Service) allocate(p *pair) (first uint32, isPair bool) {
	p.marks = p.local.marks
	if l, ok := s.labels.Claim(p.key().owner(), p.marks); ok {
		return l, p.marks
	}
	if p.marks {
		if l, ok := s.labels.AllocatePair(); ok {
			return l, true
		}
	}
	if l, ok := s.labels.Allocate(); ok {
		return l, false
	}
	s.starved[p] = struct{}{}
	if !s.retrying {
		s.retrying = true
		s.rib.Log.Error("no MPLS label is free: new tunnels are not measured until some are", "in-use", s.labels.InUse())
		s.retryLater()
	}
	return 0, false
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
