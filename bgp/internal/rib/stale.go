package rib

import (
	"slices"

	"vtpe/bgp/wire"
)

// A Peer can outlast its session (RFC 4724 section 4.2). Its paths stay as they
// are, and a bit for each destination says which the next session has yet to
// repeat. So a restart that changes nothing is seen by no watcher and no other peer.

// Suspend is called at the end of a session. The routes of the families that are kept
// become stale, and the others go.
func (p *Peer) Suspend(keep func(wire.Family) bool) {
	p.suspended = true
	p.Wake = func() {}
	for _, a := range slices.Backward(p.adjRIBs) {
		if keep(a.family) {
			a.table.suspend(a)
		} else {
			a.table.leave(a)
		}
	}
}

// CanResume reports whether the routes of a suspended peer would have been read,
// chosen and reflected in just the same way had they come over s.
func (p *Peer) CanResume(s Session) bool {
	return p.ID == s.ID && p.AS == s.AS && p.LocalID == s.LocalID && p.LocalAS == s.LocalAS && p.AS4 == s.AS4 &&
		p.Port == s.Port && p.Border == s.Border && p.ClusterID == s.ClusterID
}

// Resume is Join for a suspended peer. It keeps the stale routes of the families
// that are still negotiated and whose forwarding the peer has preserved.
func (p *Peer) Resume(s Session, preserved func(wire.Family) bool) {
	// Who is passed a membership depends on the other families of its peer.
	same := servedBy(s) == p.serves
	for _, a := range slices.Backward(p.adjRIBs) {
		if s.Families[a.family] != a.code || !preserved(a.family) ||
			a.traits.Membership && !same || a.traits.PrefixAttribute && s.PrefixAttribute != p.PrefixAttribute {
			a.table.purge(a)
		}
	}
	p.startSession(s)
}

// Purge removes the stale routes of the affected families.
func (p *Peer) Purge(affected func(wire.Family) bool) {
	for _, a := range slices.Backward(p.adjRIBs) {
		if affected(a.family) {
			a.table.purge(a)
		}
	}
}

// Stale counts the routes that the peer has yet to repeat.
func (p *Peer) Stale() (routes int) {
	for _, a := range p.adjRIBs {
		routes += a.staleCount
	}
	return routes
}

// EndOfRIBCount counts the families whose End-of-RIB has come in this session.
func (p *Peer) EndOfRIBCount() int { return p.endOfRIBs }

// EndOfRIBDue reports whether Receive has left an End-of-RIB for HandleEndOfRIB.
func (p *Peer) EndOfRIBDue() bool { return p.endOfRIBDue }

// HandleEndOfRIB removes the routes that are still stale, which may be a long walk.
func (p *Peer) HandleEndOfRIB() {
	p.endOfRIBDue = false
	for _, a := range p.adjRIBs {
		if a.endOfRIBDue {
			a.handleEndOfRIB()
		}
	}
}

// handleEndOfRIB handles End-of-RIB. A PE that lost its VT label could let in the routes
// that waited for it, but only until their own End-of-RIB, which comes next.
func (a *adjRIB) handleEndOfRIB() {
	if a.endOfRIBDone {
		return
	}
	a.table.purge(a)
	a.endOfRIBDone = true
	a.peer.endOfRIBs++
	if a.traits.Membership {
		a.peer.EndMembershipWait()
	}
}

// AwaitsMemberships reports whether End-of-RIB for the VPN and VT families is waiting for
// the peer's End-of-RIB for RT constraint.
func (p *Peer) AwaitsMemberships() bool { return p.awaitsMemberships }

// EndMembershipWait has End-of-RIB follow the routes that the peer has asked for by now.
// It may be a long walk.
func (p *Peer) EndMembershipWait() {
	if !p.awaitsMemberships {
		return
	}
	if p.filterChanges != nil {
		p.applyFilter()
	}
	p.awaitsMemberships = false
	for _, a := range p.adjRIBs {
		if a.traits.serves != 0 {
			a.dumping, a.dumpLeft = true, len(a.queue)
		}
	}
	p.Wake()
}

// Feeds reports whether BGP lets this peer's routes go on to another router, which is the other peer.
func (p *Peer) Feeds(other *Peer) bool {
	sameRouter := p.AS == other.AS && p.ID == other.ID
	return !sameRouter && mayAdvertise(p, other)
}

// mustWait reports whether a family's first routes, and so its End-of-RIB, are
// not to be sent yet.
func (a *adjRIB) mustWait() bool {
	p := a.peer
	return p.Deferred != nil && p.Deferred(a.family)
}

func (t *Table[K]) suspend(a *adjRIB) {
	t.clearAdjRIBOut(a)
	t.dropSteering(a)
	for _, s := range a.sets {
		for r := s.first; r != 0; r = t.paths.At(r).after {
			a.stale.Add(t.paths.At(r).dest)
			t.rib.Yield()
		}
	}
	a.staleCount = a.received
}

func (t *Table[K]) purge(a *adjRIB) {
	for d := range a.stale.All() {
		if a.stale.Has(d) { // or the peer has repeated it meanwhile
			t.remove(d, a)
		}
		t.rib.Yield()
	}
	a.stale = nil
}

// clearStale notes that the path to d has been repeated or has gone.
func (a *adjRIB) clearStale(d ref) {
	if a.stale.Has(d) {
		a.stale.Remove(d)
		a.staleCount--
	}
}

// DeferSelection says that routes are still coming in after a restart, so that what is
// best now must not replace what is being forwarded by.
func (r *RIB) DeferSelection() { r.deferring = true }

// SelectionDeferred reports whether we are between DeferSelection and EndDeferral.
func (r *RIB) SelectionDeferred() bool { return r.deferring }

// OnDeferralEnd adds a function for EndDeferral to call.
func (r *RIB) OnDeferralEnd(f func()) { r.onDeferralEnd = append(r.onDeferralEnd, f) }

// EndDeferral ends what DeferSelection began.
func (r *RIB) EndDeferral() {
	r.deferring = false
	for _, f := range r.onDeferralEnd {
		f()
	}
}
