package bgp

import (
	"errors"
	"slices"
	"time"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// Graceful restart as the Receiving Speaker: keeping a neighbor's routes from
// one session to the next (RFC 4724 section 4.2, RFC 8538).

const (
	defaultStaleTime = 3 * time.Minute
	// membershipWait is the longest that our End-of-RIB waits for the peer's memberships (RFC 4684 section 6).
	membershipWait = time.Minute
	// collisionWindow is how long after a session is established another
	// connection is taken for the loser of a collision, and not for a restart.
	collisionWindow = 3 * time.Second
	// lastUpdateError is the highest subcode of RFC 4271 section 6.3.
	lastUpdateError wire.Cause = 0x030b
)

// Graceful is a neighbor's graceful restart. The zero value is none.
type Graceful struct {
	Enabled bool
	// HelperOnly keeps the neighbor's routes, but does not ask it to keep ours.
	HelperOnly bool
	// RestartTime is how long the neighbor should wait for our next session.
	RestartTime time.Duration
	// StaleTime is the longest that its routes stay stale; zero means 3 minutes.
	StaleTime time.Duration
	// Except are the families whose routes neither end should keep.
	Except []wire.Family
}

// gracefulParams is what our capability says.
type gracefulParams struct {
	enabled, helperOnly bool
	restartTime         time.Duration
	families            byFamily[bool]
}

func (n Neighbor) gracefulParams() (t gracefulParams) {
	if g := n.Graceful; g.Enabled {
		t = gracefulParams{enabled: true, helperOnly: g.HelperOnly, restartTime: g.RestartTime}
		for _, f := range n.Families {
			t.families[f] = !slices.Contains(g.Except, f)
		}
	}
	return t
}

// keepsRoutesFrom reports whether routes learned with the old parameters are valid with these.
func (t sessionParams) keepsRoutesFrom(old sessionParams) bool {
	return t.graceful.enabled && t.localAS == old.localAS && t.peerAS == old.peerAS && t.routerID == old.routerID &&
		t.clusterID == old.clusterID && t.portName == old.portName && t.border == old.border
}

// retention is the time from the loss of a session until none of its routes is stale.
type retention struct {
	last    *session // whose peer has the routes
	refusal bool     // it ended by the refusal of a VLAN, which needs no capability
	// restart runs until the next session, and stale to the end, however many
	// sessions come and go meanwhile (RFC 8538 section 4.1).
	restart, stale *time.Timer
}

// graceful reports whether both ends have the capability.
func (s *session) graceful() bool { return s.offered != nil && s.open.Restart != nil }

// gracefulNotification reports whether the N bit has been exchanged.
func (s *session) gracefulNotification() bool { return s.graceful() && s.open.Restart.Notification }

// keeps reports whether we would keep the peer's routes of a family.
func (s *session) keeps(f wire.Family) bool {
	t := &s.neighbor.params
	listed, _ := s.open.Restart.Family(t.codes[f])
	return listed && t.graceful.families[f]
}

func (s *session) keepsAny() bool { return slices.ContainsFunc(s.neighbor.config.Families, s.keeps) }

// hardReset returns reason as a NOTIFICATION after which neither end keeps a route.
func (s *session) hardReset(reason *wire.Notification) *wire.Notification {
	if s.gracefulNotification() {
		return reason.Hard()
	}
	return reason
}

// closeIfPeerRestarted ends an established session whose peer has connected again, and so must
// have restarted unseen. It reports whether it did.
func (s *session) closeIfPeerRestarted() bool {
	if !s.keepsAny() || time.Since(s.neighbor.lastEstablished) < collisionWindow {
		return false
	}
	s.fail(errors.New("the peer has connected again"))
	return true
}

// isRefusal reports whether a NOTIFICATION declines something that was offered,
// as opposed to reporting a fault. The next session has the next offer.
func isRefusal(cause wire.Cause) bool {
	return cause.Code() == lastUpdateError.Code() && cause > lastUpdateError
}

// retainOrRemoveRoutes deals with the routes of an established session that has ended, with a
// NOTIFICATION of this cause or, if it is zero, without.
func (s *session) retainOrRemoveRoutes(cause wire.Cause) {
	n := s.neighbor
	if s.refuses(cause) {
		s.retain(everyFamily, refusalRestartTime)
		n.retained.refusal = true
		return
	}
	if !s.keepsAny() || s.open.Restart.Time == 0 || cause == wire.HardReset || cause != 0 && !s.gracefulNotification() {
		n.endRetention()
		s.peer.Leave()
		n.reportHelping(false)
		return
	}
	if !s.gracefulNotification() {
		s.peer.Purge(everyFamily) // still stale from the session before
		n.endRetention()
	}
	s.retain(s.keeps, s.open.Restart.Time)
}

// retain keeps the routes of some families, and waits for the next session.
func (s *session) retain(keep func(wire.Family) bool, wait time.Duration) {
	n := s.neighbor
	s.peer.Suspend(keep)
	if n.retained == nil {
		n.retained = &retention{}
		n.startRetentionTimer(&n.retained.stale, n.config.Graceful.StaleTime, "stale-routes-time")
	}
	n.retained.last, n.retained.refusal = s, false
	stopTimer(&n.retained.restart)
	n.startRetentionTimer(&n.retained.restart, wait, "the peer's restart-time")
}

func everyFamily(wire.Family) bool { return true }

// startRetentionTimer starts one of the retention's timers.
func (n *neighbor) startRetentionTimer(timer **time.Timer, d time.Duration, name string) {
	var this *time.Timer
	this = time.AfterFunc(d, func() {
		n.speaker.DoYielding(func(*rib.RIB) {
			if *timer == this {
				n.log.Warn("removing stale routes", "cause", name+" is over", "routes", n.retained.last.peer.Stale())
				n.dropStale()
			}
		})
	})
	*timer = this
}

func stopTimer(timer **time.Timer) {
	if *timer != nil {
		(*timer).Stop()
		*timer = nil
	}
}

func (n *neighbor) endRetention() {
	if r := n.retained; r != nil {
		stopTimer(&r.restart)
		stopTimer(&r.stale)
		n.retained = nil
		n.speaker.changed(n.vrf, n.config.Address)
	}
}

// dropStale gives up on the routes that are being kept.
func (n *neighbor) dropStale() {
	r := n.retained
	n.endRetention()
	switch {
	case r == nil || n.speaker.closed:
	case n.established() != nil:
		r.last.peer.Purge(everyFamily)
	default:
		r.last.peer.Leave()
		n.reportHelping(false)
		n.forgetIfUnused()
	}
}

// join gives a newly established session its part of the RIB.
func (s *session) join(params rib.Session) {
	n := s.neighbor
	params.Graceful = s.graceful()
	params.Restarting = s.graceful() && s.open.Restart.Restarting
	params.Deferred = s.deferred
	if r := n.retained; r != nil && r.last.peer.CanResume(params) {
		stopTimer(&r.restart)
		s.peer, r.last = r.last.peer, s
		s.peer.Resume(params, func(f wire.Family) bool {
			_, forwarding := s.open.Restart.Family(n.params.codes[f])
			return r.refusal || forwarding && s.keeps(f)
		})
	} else {
		n.endRetention()
		if r != nil {
			r.last.peer.Leave()
		}
		s.peer = n.speaker.rib.Join(params)
	}
	s.state = Established // only now, since a walk above may have let others look
	n.reportHelping(s.graceful() && len(s.offered.Families) > 0)
	if s.peer.AwaitsMemberships() {
		s.membershipTimer = time.AfterFunc(membershipWait, func() { n.speaker.DoYielding(s.membershipWaitExpired) })
	}
	s.updateSyncState()
}

func (s *session) membershipWaitExpired(*rib.RIB) {
	if !s.closed && s.peer.AwaitsMemberships() {
		s.neighbor.log.Warn("no End-of-RIB for RT constraint: going on without it", "waited", membershipWait)
		s.peer.EndMembershipWait()
	}
}

// updateSyncState is called when a session is established, and at each End-of-RIB.
func (s *session) updateSyncState() {
	n := s.neighbor
	if n.retained != nil && s.peer.Stale() == 0 {
		n.endRetention()
	}
	s.notifyBorder()
	n.speaker.updateDeferral()
}

// reapplyPolicyToStale applies an edit to the routes that wait for a session.
func (n *neighbor) reapplyPolicyToStale() {
	r := n.retained
	if r == nil || n.established() != nil {
		return
	}
	r.last.peer.Purge(func(f wire.Family) bool { return !r.refusal && !r.last.keeps(f) })
	for f := range r.last.peer.Families {
		r.last.peer.SetPolicy(f, r.last.peerPolicy(f))
	}
}

// GracefulState describes a neighbor's graceful restart.
type GracefulState struct {
	// Peer is the capability of the established session, or of the one whose
	// routes are kept. It is nil unless both ends have sent one.
	Peer *wire.Restart
	// PeerRestarting says that its routes are kept, and LocalRestarting that it
	// has yet to be sent ours after a restart.
	PeerRestarting, LocalRestarting bool
}

// describeGraceful counts the received routes too, since they may outlast their session.
func (n *neighbor) describeGraceful(state *NeighborState) {
	g := &state.Graceful
	g.PeerRestarting, g.LocalRestarting = n.retained != nil, n.speaker.restart != nil && n.params.graceful.enabled
	s := n.established()
	if s == nil && n.retained != nil {
		s = n.retained.last
	}
	if s == nil {
		return
	}
	if s.graceful() {
		g.Peer = s.open.Restart
	}
	for i := range state.Families {
		f := &state.Families[i]
		counts, _ := s.peer.Counts(f.Family)
		f.Received, f.PrePolicy, f.Stale = counts.Accepted, counts.Received, counts.Stale
		f.RestartAdvertised, _ = s.offered.Family(n.params.codes[f.Family])
		f.RestartReceived, _ = s.open.Restart.Family(n.params.codes[f.Family])
	}
}
