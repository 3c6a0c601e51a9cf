package vt

import (
	"cmp"
	"container/list"
	"slices"
	"time"

	"vtpe/bgp/wire"
)

// pair is a tunnel, or the memory that there was a label.
type pair struct {
	local  *local
	remote *remote
	// answered says that a labeled route has come since the A-D route did. Its
	// withdrawal does not start the wait again (draft section 5.3).
	answered bool

	tunnelState // zero while there is no tunnel
}

// tunnelState is what lasts as long as a tunnel does.
type tunnelState struct {
	Tunnel               // as it should be
	reported      Tunnel // as the observer has it
	marks         bool   // what the VRF asked for when the local label was allocated
	announced     bool   // our labeled route is out
	needsNewLabel bool   // the far end may have started its count for the local label again

	lastRemoteLabel uint32
	imported        []wire.RouteTarget // our import targets when the remote label last showed that one matches

	retained *list.Element // in the service's list, while the tunnel is lost
}

func (p *pair) key() Key { return Key{p.local.name, p.remote.site.PE(), p.remote.site.RD} }

// route is the key of our labeled route.
func (p *pair) route() wire.VTKey {
	return wire.VTKey{Type: wire.Labeled, Local: p.local.site, Remote: p.remote.site}
}

func (p *pair) exists() bool { return p.Key != Key{} }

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
		s.restore(p)
	}
	if s.locals[l.name] != l {
		s.configuredAway(p)
		delete(r.pairs, l)
		return
	}

	g := r.labels[l.site.RD]
	if p.hasLateAck() {
		g = nil
	}
	p.answered = g != nil || p.answered && r.announced
	p.learn(g)
	wanted := r.announced && !p.LocalChannel || g.carriesTraffic() // BGP calls for the tunnel now
	switch {
	case s.isClosing(p, g):
		s.delete(p)
	case wanted:
		s.update(p, g)
	case p.LocalChannel && p.RemoteChannel:
		s.configuredAway(p)
	case p.retainable(), s.restarting && p.exists() && g != nil: // its A-D route may be yet to come
		s.update(p, g)
	default:
		s.delete(p)
	}
	if !p.exists() {
		p.tunnelState = tunnelState{}
	}
	if !p.exists() && !p.answered {
		delete(r.pairs, l)
	}
}

// learn notes which of the two VRFs imports the other's routes. What BGP does not say now stays as it was last known.
func (p *pair) learn(g *labeledRoute) {
	l, r := p.local, p.remote
	if r.knownImports || !p.exists() {
		p.LocalChannel = !r.importsAny(l.exports)
	}
	switch {
	case g != nil:
		p.Cumulative, p.Neighbor = g.flags.has(hasFlags), g.from
	case r.announced:
		p.Cumulative, p.Neighbor = r.flags.has(hasFlags), r.from
	}

	switch {
	case g != nil:
		p.RemoteChannel, p.imported = !g.carriesTraffic(), l.imports
	case !p.exists(), p.withdrawnForAnEdit(), p.importsReplaced():
		p.RemoteChannel = true
	}
}

// withdrawnForAnEdit reports whether the remote label went just after an edit at either end. A peer that
// is not cumulative has no other way to say that our VRF no longer imports its routes.
func (p *pair) withdrawnForAnEdit() bool {
	l, r := p.local, p.remote
	return !p.Cumulative && (justNow(r.editedAt) || justNow(l.editedAt) && r.announced)
}

// importsReplaced reports whether our VRF has given up every target by which it imported from a
// remote VRF that cannot be asked.
func (p *pair) importsReplaced() bool {
	stillImported := func(rt wire.RouteTarget) bool { return slices.Contains(p.local.imports, rt) }
	return !p.remote.announced && !slices.ContainsFunc(p.imported, stillImported)
}

// update makes or changes the tunnel. g is nil if there is no labeled route for it.
func (s *Service) update(p *pair, g *labeledRoute) {
	r := p.remote
	if !p.exists() {
		s.makeRoom(p.key())
	}
	p.Key, p.Local = p.key(), p.local.site
	p.RemoteLabel, p.RemotePair = 0, false
	if g != nil {
		p.RemoteLabel, p.RemotePair, p.Offers = g.label, g.pair, cmp.Or(g.offers, r.offers)
	} else if r.announced {
		p.Offers = r.offers
	}

	heard := r.announced || g != nil
	s.chooseLabel(p, heard)
	p.WasUp = p.WasUp || p.LocalLabel != 0 && p.RemoteLabel != 0
	s.noteLoss(p, g)

	was := p.reported
	was.Neighbor = p.Neighbor // which alone is not worth telling
	if p.Tunnel != was {
		s.observer.SetTunnel(p.Tunnel)
	}
	p.reported = p.Tunnel
	s.advertise(p, p.LocalLabel != 0 && (heard || p.Cumulative))
	if was.LocalLabel != p.LocalLabel {
		s.free(was)
	}
}

// delete ends the tunnel, if there is one.
func (s *Service) delete(p *pair) {
	if p.reported != (Tunnel{}) {
		s.observer.DeleteTunnel(p.Key)
	}
	s.advertise(p, false)
	s.free(p.reported)
	s.stopRetaining(p)
	delete(s.unlabeled, p)
	p.tunnelState = tunnelState{}
}

// configuredAway ends the tunnel, and tells a far end that would otherwise retain it.
func (s *Service) configuredAway(p *pair) {
	if p.exists() && p.Cumulative && !p.hasLateAck() { // which would stand unchanged, and so answer nothing
		s.release(p.route(), time.Now().Add(max(p.local.retention, minRelease)))
	}
	s.delete(p)
}
