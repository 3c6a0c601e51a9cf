package interconnect

import (
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

type vrfPrefix struct {
	vrf    string
	prefix wire.Prefix
}

// Hold begins a change of configuration. The VRFs take theirs before the Service does, and a route
// that this gives them must not cross under the old targets and policies. So until Configure, or
// release is called, routes are withdrawn but none is added or replaced.
func (s *Service) Hold() (release func()) {
	s.speaker.Do(func(*rib.RIB) {
		if s.postponed == nil {
			s.postponed = map[vrfPrefix]bool{}
		}
	})
	return func() { s.speaker.Do(func(*rib.RIB) { s.applyPostponed() }) }
}

// postpone returns the route that stands for now.
func (s *Service) postpone(key vrfPrefix, before, after route) route {
	if s.postponed == nil || after.attributes == nil {
		return after
	}
	s.postponed[key] = true
	if before.from != after.from {
		return route{} // or a link would go on being offered what now comes over it
	}
	return before
}

func (s *Service) applyPostponed() {
	postponed := s.postponed
	s.postponed = nil
	for key := range postponed {
		s.vpn.RepeatPrefix(key.vrf, key.prefix)
	}
}
