package bgp

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// Graceful restart as the Restarting Speaker (RFC 4724 section 4.1).

// NeighborID names a neighbor.
type NeighborID struct {
	VRF     string // empty outside VRFs
	Address netip.Addr
}

// Restart describes a start at which forwarding has been kept.
type Restart struct {
	// Awaited are the neighbors that [Options.Helping] last reported as true. One
	// that was down before the restart has nothing of ours to lose, nor we of it.
	Awaited []NeighborID
	// Deferral is the longest wait for them.
	Deferral time.Duration
}

// restart lasts while selection is deferred.
type restart struct {
	awaited    map[NeighborID]bool
	configured bool
	timer      *time.Timer
	selected   chan struct{}

	// Memberships wait only for memberships, since a peer may send no other routes
	// until it has ours (RFC 4684 section 6). The other families wait for all.
	memberships, routes missing
	// halfTime runs for the first half of the deferral. Until then a peer that is restarting too waits
	// for others like it whose routes it is sent. In a ring of them, each would be waiting for the next.
	halfTime *time.Timer
}

// missing is the awaited neighbors that have yet to send something.
type missing struct {
	others     bool        // there is one that has no session, or is not restarting
	restarting []*rib.Peer // those that are
}

func (m *missing) add(s *session) {
	if s != nil && s.peer.Restarting {
		m.restarting = append(m.restarting, s.peer)
	} else {
		m.others = true
	}
}

// Restart must come before the first Configure. The speaker then says that it has
// kept its forwarding state, and until the awaited neighbors have sent all of their
// routes it advertises none and the services forward by none.
//
// Call configured once the services have originated their routes. Selected is
// closed when they have given their forwarder all that it should have.
func (s *Speaker) Restart(r Restart) (configured func(), selected <-chan struct{}) {
	this := &restart{awaited: map[NeighborID]bool{}, selected: make(chan struct{})}
	for _, id := range r.Awaited {
		this.awaited[id] = true
	}
	s.Do(func(*rib.RIB) {
		s.preserved, s.restart = true, this
		s.rib.DeferSelection()
	})
	return func() {
		s.DoYielding(func(*rib.RIB) {
			s.admitAwaited(this)
			this.configured = true
			this.timer = time.AfterFunc(r.Deferral, func() { s.DoYielding(func(*rib.RIB) { s.deferralExpired() }) })
			this.halfTime = time.AfterFunc(r.Deferral/2, func() {
				s.DoYielding(func(*rib.RIB) {
					this.halfTime = nil
					s.wakeDeferred()
				})
			})
			s.updateDeferral()
		})
	}, this.selected
}

func (s *Speaker) deferralExpired() {
	if s.restart == nil {
		return
	}
	for id := range s.restart.awaited {
		n := s.find(id)
		n.log.Warn("no End-of-RIB within selection-deferral-time: going on without it")
		if n.established() == nil && n.retained == nil {
			n.reportHelping(false)
		}
	}
	clear(s.restart.awaited)
	s.updateDeferral()
}

func (s *Speaker) find(id NeighborID) *neighbor {
	if in := s.instances[id.VRF]; in != nil {
		return in.neighbors[id.Address]
	}
	return nil
}

// updateDeferral is called after whatever may end the wait for a neighbor.
func (s *Speaker) updateDeferral() {
	r := s.restart
	if r == nil || !r.configured {
		return
	}
	r.memberships, r.routes = missing{}, missing{}
	for id := range r.awaited {
		if n := s.find(id); n == nil || !n.wantsSession() || !n.params.graceful.enabled {
			delete(r.awaited, id)
			s.helping(id, false)
		} else if !r.noteMissing(n) {
			delete(r.awaited, id)
		}
	}
	if len(r.awaited) > 0 {
		s.wakeDeferred()
		return
	}
	s.restart = nil
	r.timer.Stop()
	stopTimer(&r.halfTime)
	s.rib.EndDeferral()
	close(r.selected)
	s.wakeDeferred()
	for _, in := range s.instances {
		for _, n := range in.neighbors {
			s.changed(n.vrf, n.config.Address)
			n.forgetIfUnused()
		}
	}
}

// wakeDeferred wakes the sessions that may now be sent their first routes of a family.
func (s *Speaker) wakeDeferred() {
	for _, in := range s.instances {
		for _, n := range in.neighbors {
			if session := n.established(); session != nil && session.peer.ScanDue() {
				session.wake()
			}
		}
	}
}

// noteMissing notes what an awaited neighbor has yet to send, and reports whether there is anything.
func (r *restart) noteMissing(n *neighbor) bool {
	s := n.established()
	if s == nil {
		r.routes.add(nil)
		if n.vrf == global && n.params.border == "" {
			r.memberships.add(nil) // if its session lacks RT constraint, we ask for everything on its behalf
		}
		return true
	}
	if !s.graceful() {
		return false
	}
	lacks := func(f wire.Family) bool {
		counts, negotiated := s.peer.Counts(f)
		return negotiated && !counts.EndOfRIB
	}
	if lacks(wire.RTConstraint) {
		r.memberships.add(s)
	}
	if !slices.ContainsFunc(n.config.Families, lacks) {
		return false
	}
	r.routes.add(s)
	return true
}

// deferred reports whether a family's routes are not yet to be sent to the peer.
func (s *session) deferred(f wire.Family) bool {
	r := s.neighbor.speaker.restart
	if r == nil {
		return false
	}
	m := &r.routes
	if rib.TraitsOf(f).Membership {
		m = &r.memberships
	}
	switch {
	case !r.configured || m.others:
		return true
	case !s.peer.Restarting:
		return len(m.restarting) > 0
	}
	return r.halfTime != nil && slices.ContainsFunc(m.restarting, func(p *rib.Peer) bool { return p.Feeds(s.peer) })
}

// capability returns what our OPEN says of graceful restart, or nil.
func (n *neighbor) capability() *wire.Restart {
	g := &n.params.graceful
	if !g.enabled {
		return nil
	}
	c := &wire.Restart{Restarting: n.speaker.restart != nil, Notification: true, Time: g.restartTime}
	// The loss of a session costs no forwarding state (RFC 8538 section 4).
	forwarding := n.speaker.preserved || n.transitions > 0
	for _, f := range n.config.Families {
		if g.families[f] && !g.helperOnly {
			c.Families = append(c.Families, wire.RestartFamily{Code: n.params.codes[f], Forwarding: forwarding})
		}
	}
	return c
}

// reportHelping tells whether a restart should wait for this neighbor.
func (n *neighbor) reportHelping(helping bool) {
	if !n.speaker.closed {
		n.speaker.helping(NeighborID{n.vrf, n.config.Address}, helping)
	}
}

// shutdown ends the sessions of a speaker that will be back. A peer that would keep
// our routes is told nothing, as after a crash: without the N bit, any
// NOTIFICATION would have it drop them. Only a drain's message is worth that.
func (n *neighbor) shutdown() {
	n.config.Enabled = false
	reason := errors.New("we are stopping, and the peer keeps our routes")
	if drain := n.speaker.config.Drain; drain.hasMessage() {
		reason = drain.cease(wire.AdministrativeShutdown) // and no Hard Reset
	}
	for _, s := range n.sessions {
		if s != nil && s.offered != nil && len(s.offered.Families) > 0 && (s.state == OpenSent || s.graceful()) {
			s.fail(reason)
		}
	}
	n.stop(wire.AdministrativeShutdown, false)
}
