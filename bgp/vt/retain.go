package vt

import (
	"time"

	"vtpe/bgp/internal/rib"
)

const (
	// maxRetained bounds the lost tunnels, and again the releases, that are remembered.
	maxRetained = 1 << 17
	// tickInterval is how often to look at all that waits for a time.
	tickInterval = time.Second
)

// Reason is why a tunnel is lost. Zero is not lost.
type Reason uint8

// The reasons. The loss of the remote PE's next hop is Withdrawn too.
const (
	SessionDown Reason = iota + 1 // with the neighbor that its routes came by
	Withdrawn
	Restarting // we are, and have yet to hear of it
)

// retainable reports whether either end may have totals that a failure must not take.
func (p *pair) retainable() bool {
	return p.exists() && (p.WasUp || p.Cumulative) && !p.expired()
}

func (p *pair) expired() bool {
	if p.Lost == Restarting {
		return false
	}
	return p.local.retention == 0 || !p.LostAt.IsZero() && time.Since(p.LostAt) >= p.local.retention
}

// noteLoss works out whether a tunnel is lost, and why.
func (s *Service) noteLoss(p *pair, g *labeledRoute) {
	switch {
	case g != nil || p.isBeingSetUp():
		p.Lost, p.LostAt = 0, time.Time{}
		p.WasUp = p.WasUp && (g != nil || !p.Cumulative)
		s.stopRetaining(p)
		return
	case p.Lost == Restarting && s.restarting:
		return
	}
	p.Lost = s.reason(p)
	if p.LostAt.IsZero() {
		p.LostAt = time.Now()
	}
	if p.retained == nil {
		p.retained = s.retained.PushBack(p)
		s.tickLater()
	}
}

// isBeingSetUp reports whether a tunnel without a remote label is just waiting for one. The remote VRF's A-D route
// must call for it. A cumulative peer that has given a label takes it back only in a failure.
func (p *pair) isBeingSetUp() bool {
	wanted, failed := p.remote.announced && !p.LocalChannel, p.WasUp && p.Cumulative
	return wanted && (!failed || p.expired())
}

func (s *Service) reason(p *pair) Reason {
	if s.sessions[p.Neighbor] || !p.Neighbor.IsValid() && len(s.sessions) > 0 {
		return Withdrawn
	}
	return SessionDown
}

func (s *Service) stopRetaining(p *pair) {
	if p.retained != nil {
		s.retained.Remove(p.retained)
		p.retained = nil
	}
}

// sessionChanged follows the sessions that can bring VT routes.
func (s *Service) sessionChanged(c *rib.SessionRecord) {
	switch {
	case c.Peer.VRF != "":
	case c.Ended.IsZero():
		s.sessions[c.Peer.Address] = true
	default:
		delete(s.sessions, c.Peer.Address)
	}
}

// LimitBy has lost tunnels give way to new ones, the oldest first, while full says that the new one
// has no room. It is called as the observer is.
func (s *Service) LimitBy(full func(Key) bool) {
	s.speaker.Do(func(*rib.RIB) { s.full = full })
}

// makeRoom comes before a new tunnel. An entry that routes still use is not freed by this, so it tries just once.
func (s *Service) makeRoom(k Key) {
	if s.retained.Len() == 0 || s.retained.Len() < maxRetained && !s.full(k) {
		return
	}
	oldest := s.retained.Front().Value.(*pair)
	s.delete(oldest)
	s.evicted = append(s.evicted, oldest)
}

// reviewRetained ends the tunnels whose time is up, and keeps the reasons of the others true.
func (s *Service) reviewRetained() {
	due := s.evicted
	s.evicted = nil
	for e := s.retained.Front(); e != nil; e = e.Next() {
		if p := e.Value.(*pair); p.expired() || p.Lost != s.reason(p) {
			due = append(due, p)
		}
	}
	for _, p := range due {
		if p.remote.pairs[p.local] == p {
			s.reconcile(p.local, p.remote)
			s.review(p.remote)
		}
	}
}

// tickLater starts the clock, which runs while anything waits for it.
func (s *Service) tickLater() {
	if !s.ticking {
		s.ticking = true
		time.AfterFunc(tickInterval, func() { s.speaker.Do(s.tick) })
	}
}

func (s *Service) tick(*rib.RIB) {
	s.ticking = false
	s.concludeFiltered()
	s.reviewRetained()
	s.expireReleases()
	s.retryUnlabeled()
	if len(s.unannounced)+s.retained.Len()+len(s.evicted)+len(s.releases)+len(s.unlabeled) > 0 {
		s.tickLater()
	}
}
