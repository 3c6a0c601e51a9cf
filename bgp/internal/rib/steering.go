package rib

import (
	"net/netip"
	"slices"

	"vtpe/bgp/wire"
)

// A steering route (draft-gu-grow-bmp-vpn-te) goes from a controller to the
// routers that it names, and no further. It may have the key of an ordinary
// route, which it must then hide from nobody else.

// Steering reports whether the routes are a controller's steering routes.
func (s *AttrSet) Steering() bool { return s.steering }

// Steer announces a steering route to some internal neighbors, or replaces it.
func (r *RIB) Steer(key wire.VPNKey, label uint32, egress netip.Addr, targets []wire.RouteTarget, to []netip.Addr) {
	a := wire.Targeting(targets)
	// A router that does not know the mark will still prefer the route, and keep it to itself.
	a.LocalPref, a.Communities = steeringPreference, []uint32{wire.NoAdvertise}
	a.AddExtCommunity(wire.Steering)
	if r.steered == nil {
		r.steered = map[wire.VPNKey][]netip.Addr{}
	}
	r.steered[key] = to
	t := r.VPN(key.Prefix.Family())
	t.Originate(key, label, egress, a)
	t.queueKey(key, true)
}

const steeringPreference = 1000

// Unsteer undoes Steer.
func (r *RIB) Unsteer(key wire.VPNKey) {
	if _, ok := r.steered[key]; ok {
		delete(r.steered, key)
		r.VPN(key.Prefix.Family()).Withdraw(key)
	}
}

// steeringRecipients sends our steering route to those it is meant for, and
// the best of the other paths to the rest.
func (r *RIB) steeringRecipients(d ref, key wire.VPNKey, s *AttrSet) recipients {
	t := r.VPN(key.Prefix.Family())
	var others []*AttrSet
	for p := t.dests.At(d).first; p != 0; p = t.paths.At(p).next {
		if other := t.usablePath(t.paths.At(p)).AttrSet; other != nil && !other.steering {
			others = append(others, other)
		}
	}
	rest := recipients{constrained: true}
	if len(others) > 0 {
		rest.set = others[BestPath(others)]
	}
	return recipients{pick: func(a *adjRIB) *AttrSet {
		if !a.peer.peering.External && slices.Contains(r.steered[key], a.peer.Address) && a.accepts(s) {
			return s
		}
		return rest.setFor(a)
	}}
}

// ownSteering reports whether s is of steering routes that begin here.
func (s *AttrSet) ownSteering() bool { return s != nil && s.steering && s.Local() }

// labelIn returns the label of the path to d that has set s, nearly always the first.
func (t *Table[K]) labelIn(d ref, s *AttrSet) uint32 {
	if s == t.defaultRoute.set {
		return 0 // it has no path
	}
	p := t.paths.At(t.dests.At(d).first)
	for p.set != s.ref && p.next != 0 {
		p = t.paths.At(p.next)
	}
	return p.label
}

// withoutSteering leaves out received steering routes, unless there are no others.
func withoutSteering(sets []*AttrSet) []*AttrSet {
	received := func(s *AttrSet) bool { return s.steering && !s.Local() }
	if slices.ContainsFunc(sets, func(s *AttrSet) bool { return !received(s) }) {
		return slices.DeleteFunc(sets, received)
	}
	return sets
}

// dropSteering removes a peer's steering routes when its session ends. They are
// never kept stale: with no controller, nobody follows the labels that they carry.
func (t *Table[K]) dropSteering(a *adjRIB) {
	for _, s := range a.sets {
		for s.steering && s.first != 0 {
			t.remove(t.paths.At(s.first).dest, a)
		}
		t.rib.Yield()
	}
}
