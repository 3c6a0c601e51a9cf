package rib

import (
	"net/netip"
	"slices"

	"vtpe/bgp/wire"
)

// RT constraint (RFC 4684) has two halves. What a peer has asked for, in any of
// its paths and not only the best, is its filter on VPN and A-D routes. What we
// ask of a peer is what we want ourselves, and what is wanted by those to whom
// we would pass its routes.

// Interest is a reason to want routes.
type Interest int

// The reasons.
const (
	Importing   Interest = iota // VPN routes, for VRFs
	Discovering                 // A-D routes, for tunnels
)

// interests has a bit for each Interest. A peer is asked for a target only if it has
// a family that serves the interest: a spoke that asked a reflector without VT for
// its export target would get all the other spokes' routes.
type interests uint8

// SetWantedTargets replaces the route targets that are wanted for one reason.
func (r *RIB) SetWantedTargets(why Interest, targets []wire.RouteTarget) {
	r.wanted[why] = targets
	r.advertiseMemberships()
}

// SetAS gives the AS in whose name routes are asked for.
func (r *RIB) SetAS(as uint32) {
	if as != r.as {
		r.as = as
		r.advertiseMemberships()
	}
}

func (r *RIB) advertiseMemberships() {
	before := r.requested
	r.requested = map[wire.Membership]interests{}
	for why, targets := range r.wanted {
		for _, rt := range targets {
			r.requested[wire.Member(r.as, rt)] |= 1 << why
		}
	}
	for m, why := range r.requested {
		if why != before[m] {
			r.memberships.Originate(m, 0, netip.Addr{}, wire.Targeting(nil))
			r.memberships.queueKey(m, true)
		}
	}
	for m := range before {
		if r.requested[m] == 0 {
			r.memberships.Withdraw(m)
		}
	}
}

// noteUnconstrained follows the peers that take VPN or VT routes without RT
// constraint. On their behalf we ask for everything.
func (r *RIB) noteUnconstrained(p *Peer, joined bool) {
	_, was := r.unconstrained[p]
	is := joined && p.filter == nil && p.serves != 0
	if !was && !is {
		return
	}
	if is {
		r.unconstrained[p] = struct{}{}
	} else {
		delete(r.unconstrained, p)
	}
	if len(r.unconstrained) > 0 {
		r.memberships.Originate(wire.Membership{}, 0, netip.Addr{}, wire.Targeting(nil))
	} else {
		r.memberships.Withdraw(wire.Membership{})
	}
	r.memberships.queueKey(wire.Membership{}, false)
}

func (r *RIB) feedsUnconstrained(from *Peer) bool {
	for to := range r.unconstrained {
		if mayAdvertise(from, to) && from.serves&to.serves != 0 {
			return true
		}
	}
	return false
}

// updateFilter changes the peer's filter. Its routes are looked at when it is next
// sent anything, once for however many changes there have been by then.
func (p *Peer) updateFilter(m wire.Membership, delta int) {
	if !p.filter.count(m, delta) {
		return
	}
	if p.filterChanges == nil {
		p.filterChanges = newRTFilter()
		p.Wake()
	}
	p.filterChanges.count(m, +1)
}

func (p *Peer) applyFilter() {
	changed := p.filterChanges
	p.filterChanges = nil
	for _, a := range p.adjRIBs {
		if a.traits.serves != 0 {
			a.table.requeue(a, changed.matches)
		}
	}
}

// rtFilter is a counted set of prefixes of route targets.
type rtFilter struct {
	prefixes map[targetPrefix]int
	lengths  []int // that there have been
}

type targetPrefix struct {
	value wire.RouteTarget // shifted right
	bits  int
}

func newRTFilter() *rtFilter { return &rtFilter{prefixes: map[targetPrefix]int{}} }

// count reports whether a prefix has come or gone.
func (f *rtFilter) count(m wire.Membership, delta int) bool {
	bits := m.TargetBits()
	if !slices.Contains(f.lengths, bits) {
		f.lengths = append(f.lengths, bits)
	}
	key := targetPrefix{m.Target >> (64 - bits), bits}
	n := f.prefixes[key] + delta
	f.prefixes[key] = n
	if n == 0 {
		delete(f.prefixes, key)
	}
	return n == 0 || n == delta
}

// matches is true of every set if f is nil.
func (f *rtFilter) matches(s *AttrSet) bool {
	if f == nil || f.prefixes[targetPrefix{}] > 0 {
		return true
	}
	for rt := range s.Targets() {
		for _, bits := range f.lengths {
			if f.prefixes[targetPrefix{rt >> (64 - bits), bits}] > 0 {
				return true
			}
		}
	}
	return false
}
