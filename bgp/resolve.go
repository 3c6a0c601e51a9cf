package bgp

import (
	"errors"
	"net/netip"

	"vtpe/bgp/internal/rib"
)

// Asking the underlay about next hops, which is never done under the lock.

// ResolveAgain tells the speaker that the underlay has changed.
func (s *Speaker) ResolveAgain() {
	s.resolveMu.Lock()
	defer s.resolveMu.Unlock()
	s.mu.Lock()
	s.underlayVersion++
	known := s.rib.NextHops()
	s.mu.Unlock()

	var changed []rib.Resolution
	for _, was := range known {
		if now := s.resolution(was.Addr); now != was {
			changed = append(changed, now)
		}
	}
	if len(changed) > 0 {
		s.DoYielding(func(r *rib.RIB) { r.SetNextHops(changed) })
	}
}

func (s *Speaker) resolution(nextHop netip.Addr) rib.Resolution {
	metric, reachable := s.resolve(nextHop)
	return rib.Resolution{Addr: nextHop, Metric: metric, Reachable: reachable}
}

// receiveRoutes gives the RIB an UPDATE. For a new next hop it lets go of the lock,
// and the session may end meanwhile.
func (s *session) receiveRoutes(body []byte) error {
	speaker := s.neighbor.speaker
	err := s.peer.Receive(body)
	unresolved, ok := errors.AsType[*rib.UnresolvedError](err)
	if !ok {
		return err
	}
	for {
		var answer rib.Resolution
		version := speaker.underlayVersion
		speaker.unlocked(func() { answer = speaker.resolution(unresolved.NextHop) })
		if s.closed {
			return nil
		}
		// A ResolveAgain that has begun since does not know of this next hop.
		if version == speaker.underlayVersion {
			return s.peer.ReceiveResolved(body, answer)
		}
	}
}
