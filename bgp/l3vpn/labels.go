package l3vpn

import (
	"time"

	"vtpe/bgp"
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// Linger is how long a label goes on forwarding after its routes have been
// given another, so that peers can learn of that without losing a packet. It is
// shorter than a label's hold-down, so the label can go back to the pool at once.
const Linger = time.Minute

// binding is a label other than the VRF's own.
type binding struct {
	label  uint32
	hop    bgp.Hop
	perHop bool
	prefix wire.Prefix // of its first route
	refs   int
}

type lingeringLabel struct {
	vrf   *vrf
	label uint32
	until time.Time
}

// acquireLabel takes a reference to the label for a route that leads to hops and has had old. It
// returns nil for the VRF's label, which also serves when it can have no other.
func (s *Service) acquireLabel(v *vrf, p wire.Prefix, r *route, old *binding, hops []bgp.Hop) *binding {
	var hop bgp.Hop
	if len(hops) > 0 {
		hop = hops[0]
	}
	mode := v.Labels
	if mode == PerInstance && r.ceNotBest {
		mode = PerNextHop // a lookup would send the packet on to another PE, which might send it back
	}
	var b *binding
	switch {
	case mode == PerInstance || mode == PerNextHop && len(hops) == 0:
		return nil
	case mode == PerNextHop:
		b = v.hopLabels[hop]
	case old != nil && !old.perHop:
		b = old
		if b.hop != hop {
			b.hop = hop
			s.forwarder.SetLabel(b.label, v.Name, hop)
		}
	}
	if b == nil {
		label, ok := s.allocate(v, v.owner(mode, p, hop))
		if !ok {
			return nil
		}
		b = &binding{label: label, hop: hop, perHop: mode == PerNextHop, prefix: p}
		if b.perHop {
			v.hopLabels[hop] = b
		}
		s.forwarder.SetLabel(label, v.Name, hop)
	}
	b.refs++
	return b
}

// releaseLabel undoes acquireLabel. Replaced says that the route lives on.
func (s *Service) releaseLabel(v *vrf, b *binding, replaced bool) {
	if b == nil {
		return
	}
	b.refs--
	if b.refs > 0 {
		return
	}
	if b.perHop {
		delete(v.hopLabels, b.hop)
	}
	s.free(v, b.label)
	if !replaced {
		s.forwarder.DeleteLabel(b.label)
		return
	}
	s.linger(v, b.label, b.hop)
}

// linger leaves a label that has been freed in the forwarder for a while.
func (s *Service) linger(v *vrf, label uint32, hop bgp.Hop) {
	v.lingering[label] = hop
	s.lingering = append(s.lingering, lingeringLabel{v, label, time.Now().Add(Linger)})
	if len(s.lingering) == 1 {
		s.expireLater()
	}
}

func (s *Service) expireLater() {
	time.AfterFunc(time.Until(s.lingering[0].until), func() {
		s.speaker.Do(func(*rib.RIB) {
			for ; len(s.lingering) > 0; s.lingering = s.lingering[1:] {
				l := s.lingering[0]
				if time.Now().Before(l.until) {
					s.expireLater()
					return
				}
				if _, ok := l.vrf.lingering[l.label]; ok {
					delete(l.vrf.lingering, l.label)
					s.forwarder.DeleteLabel(l.label)
				}
			}
			s.lingering = nil
		})
	})
}

func (s *Service) stopLingering(v *vrf, affected func(bgp.Hop) bool) {
	for label, hop := range v.lingering {
		if affected(hop) {
			delete(v.lingering, label)
			s.forwarder.DeleteLabel(label)
		}
	}
}
