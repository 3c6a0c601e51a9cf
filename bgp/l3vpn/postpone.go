package l3vpn

import (
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// postponedRoutes is what waits for the end of a Hold.
type postponedRoutes struct {
	attachments map[string]bool // the VRFs whose connected and static routes are incomplete
	exports     map[vrfPrefix]bool
}

type vrfPrefix struct {
	vrf    string
	prefix wire.Prefix
}

// Hold begins a change of configuration. The kernel and the speaker take theirs
// before the Service does, and a route that this adds must not go out under the
// old targets and policies. So until Configure succeeds, or release is called,
// no VRF gains a connected or static route, nor exports a prefix that it did
// not. Routes still go, and change their next hops, at once.
func (s *Service) Hold() (release func()) {
	s.speaker.Do(func(*rib.RIB) {
		if s.postponed == nil {
			s.postponed = &postponedRoutes{map[string]bool{}, map[vrfPrefix]bool{}}
		}
	})
	return func() { s.speaker.Do(func(*rib.RIB) { s.applyPostponed(s.takePostponed()) }) }
}

// postponeNewRoutes takes the new routes out of an attachment. They still resolve next
// hops, so a CE's routes stay while their subnet changes its length.
func (s *Service) postponeNewRoutes(name string, before, now *attachment) {
	if s.postponed == nil {
		return
	}
	for p, r := range now.routes {
		if old := before.routes[p]; old == nil || old.Static != r.Static {
			delete(now.routes, p)
			s.postponed.attachments[name] = true
		}
	}
}

func (s *Service) takePostponed() (w postponedRoutes) {
	if s.postponed != nil {
		w, s.postponed = *s.postponed, nil
	}
	return w
}

func (s *Service) applyPostponed(w postponedRoutes) {
	for name := range w.attachments {
		s.attach(name, newAttachment(s.attachment(name).Attachment))
	}
	for e := range w.exports {
		if v := s.vrfs[e.vrf]; v != nil {
			s.export(v, e.prefix)
		}
	}
}
