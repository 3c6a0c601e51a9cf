package vt

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

const (
	// editWindow is how long after a sign of an edit a withdrawal is put down to that edit.
	editWindow = 2 * time.Second
	// filteredAfter is how long labeled routes must stand without their VRF's A-D route to show
	// that RT constraint is holding that back. A failure would have taken them too.
	filteredAfter = 3 * time.Second
	// maxConvergence is how long that conclusion may be put off while other such routes are still
	// coming and going. A large failure takes more than filteredAfter to withdraw them all.
	maxConvergence = 2 * time.Minute
)

// remote is what BGP says of a VRF on another PE.
type remote struct {
	site wire.Site

	announced bool // it has an A-D route, which gave the following
	offers    wire.Encapsulations
	flags     flags
	from      netip.Addr // the neighbor

	// Its import targets, sorted. They are remembered when the A-D route goes.
	imports      []wire.RouteTarget
	knownImports bool

	editedAt  time.Time                 // when its routes last showed an edit of its configuration
	labeledAt time.Time                 // when a labeled route of its last changed
	labels    map[wire.RD]*labeledRoute // its labeled routes for this PE, by our RD
	pairs     map[*local]*pair
}

func (s *Service) remoteAt(site wire.Site) *remote {
	r := s.remotes[site]
	if r == nil {
		r = &remote{site: site, labels: map[wire.RD]*labeledRoute{}, pairs: map[*local]*pair{}}
		s.remotes[site] = r
	}
	return r
}

// routeChanged looks up the best path, whichever path it is told of.
func (s *Service) routeChanged(key wire.VTKey, before, after rib.Path) {
	if key.Type == wire.Labeled {
		s.answerRelease(key, before, after)
	}
	if !s.source.IsValid() || key.Local.PE().Is4() != s.source.Is4() || key.Local.PE() == s.source ||
		key.Type == wire.Labeled && key.Remote.PE() != s.source {
		return
	}
	r, best := s.remoteAt(key.Local), s.table().Best(key)
	if !r.announced || key.Type == wire.AutoDiscovery && best.AttrSet == nil {
		s.convergingAt = time.Now()
	}
	if key.Type == wire.Labeled {
		r.labeledAt = time.Now()
		s.labeled(r, key.Remote.RD, best)
	} else {
		if after.AttrSet == nil && s.withdrawnByOriginator(key, before) {
			r.editedAt = time.Now()
		}
		s.discovered(r, best)
	}
	s.review(r)
}

// withdrawnByOriginator tells a PE's own withdrawal from a reflector's, from the loss of a session or
// a next hop, and from the purge of stale routes.
func (s *Service) withdrawnByOriginator(key wire.VTKey, gone rib.Path) bool {
	if gone.OriginatorID != 0 || len(gone.ASPath) > 0 || !s.sessions[gone.Neighbor()] {
		return false
	}
	if counts, _ := gone.Peer().Counts(key.Local.Family()); !counts.EndOfRIB {
		return false
	}
	stillThere := func(e rib.Entry[wire.VTKey]) bool { return e.Neighbor() == gone.Neighbor() }
	return !slices.ContainsFunc(s.table().Lookup(key), stillThere)
}

func (s *Service) discovered(r *remote, best rib.Path) {
	was := r.announced
	r.announced, r.offers, r.flags = best.AttrSet != nil, 0, flagsOf(best)
	if r.announced {
		imports := slices.Sorted(best.Targets())
		if was && !slices.Equal(imports, r.imports) {
			r.editedAt = time.Now()
		}
		r.imports, r.knownImports = imports, true
		r.offers, r.from = best.Encapsulations(), best.Neighbor()
	} else {
		maps.DeleteFunc(r.labels, func(_ wire.RD, g *labeledRoute) bool { return g.withdrawn && !s.restarting })
		if justNow(r.editedAt) {
			r.imports = nil
		}
	}
	s.reconcileAll(r)
	if r.announced != was {
		s.reviewWaits("", r.site)
	}
}

func justNow(t time.Time) bool { return time.Since(t) < editWindow }

// importsAny reports whether the remote VRF imports one of these targets, as far as is known.
func (r *remote) importsAny(targets []wire.RouteTarget) bool {
	return slices.ContainsFunc(targets, func(rt wire.RouteTarget) bool {
		_, ok := slices.BinarySearch(r.imports, rt)
		return ok
	})
}

// review follows each change of a remote VRF. It forgets one of which nothing is left.
func (s *Service) review(r *remote) {
	if r.announced || r.importsNothing() {
		delete(s.unannounced, r)
	} else if len(r.labels) > 0 && s.unannounced[r].IsZero() {
		s.unannounced[r] = time.Now()
		s.tickLater()
	}
	if !r.announced && len(r.labels) == 0 && len(r.pairs) == 0 {
		delete(s.remotes, r.site)
	}
}

// concludeFiltered takes a VRF whose A-D route stays away to import nothing of ours.
func (s *Service) concludeFiltered() {
	if s.restarting {
		return // it may be waiting for our memberships
	}
	wait := filteredAfter
	if time.Since(s.convergingAt) < filteredAfter {
		wait = maxConvergence
	}
	for r, since := range s.unannounced {
		switch {
		case len(r.labels) == 0 && time.Since(r.labeledAt) >= filteredAfter:
			// No sooner: without A-D routes each end's labeled route shows the other the way,
			// so a gap in one can go round for as long as both are announced.
			delete(s.unannounced, r)
		case time.Since(since) >= wait && r.mayBeFiltered():
			r.imports, r.knownImports = nil, true
			s.reconcileAll(r)
			s.review(r)
		}
	}
}

// mayBeFiltered reports whether a labeled route of its has come by a session with RT constraint.
func (r *remote) mayBeFiltered() bool {
	for _, g := range r.labels {
		if g.constrained {
			return true
		}
	}
	return false
}

// importsNothing reports whether the remote VRF is known to have no A-D route for us.
func (r *remote) importsNothing() bool { return !r.announced && r.knownImports && len(r.imports) == 0 }

// isWaiting reports whether a VRF is waiting for the label of a remote one.
func (s *Service) isWaiting(vrf string, from wire.Site) bool {
	l, r := s.locals[vrf], s.remotes[from]
	if l == nil || !l.waits || r == nil || !r.announced {
		return false
	}
	p := r.pairs[l]
	return p == nil || !p.answered
}
