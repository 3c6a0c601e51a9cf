package l3vpn

import (
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// HoldBack is how package vt keeps routes out of the VRFs that have
// WaitForLabel. Held is asked about each remote VRF that offers one a route.
// When its answer may have changed, vt calls review with the remote VRF and the
// local one, or "" for all. The RIB shows that the caller has the speaker's
// lock, as it must for review too.
func (s *Service) HoldBack(
	_ *rib.RIB, held func(vrf string, from wire.Site) bool,
) (review func(vrf string, from wire.Site)) {
	s.awaitsLabel = held
	return func(name string, from wire.Site) {
		vrfs := s.waiters[from]
		if name != "" {
			v := s.vrfs[name]
			vrfs = map[*vrf]map[wire.Prefix]int{v: vrfs[v]}
		}
		for v, prefixes := range vrfs {
			for p := range prefixes {
				s.selectRoute(v, p)
			}
		}
	}
}

// waiters counts the candidates in VRFs that have WaitForLabel, by where they
// come from, so that a label's arrival touches only the routes that it frees.
type waiters map[wire.Site]map[*vrf]map[wire.Prefix]int

func (w waiters) count(v *vrf, p wire.Prefix, c candidate, delta int) {
	if !c.remote() {
		return
	}
	from := c.site()
	if w[from] == nil {
		w[from] = map[*vrf]map[wire.Prefix]int{}
	}
	vrfs := w[from]
	if vrfs[v] == nil {
		vrfs[v] = map[wire.Prefix]int{}
	}
	vrfs[v][p] += delta
	if vrfs[v][p] == 0 {
		delete(vrfs[v], p)
	}
	if len(vrfs[v]) == 0 {
		delete(vrfs, v)
	}
	if len(vrfs) == 0 {
		delete(w, from)
	}
}

// recount says whether the candidates of a route are to be counted from now on.
func (w waiters) recount(v *vrf, p wire.Prefix, r *route, counted bool) {
	if counted == r.counted {
		return
	}
	r.counted = counted
	delta := -1
	if counted {
		delta = +1
	}
	for _, c := range r.candidates {
		w.count(v, p, c, delta)
	}
}
