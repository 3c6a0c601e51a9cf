package rib

import (
	"net/netip"
	"slices"

	"vtpe/bgp/wire"
)

// rules are where a family departs from ordinary BGP.
type rules[K Key] interface {
	// known reports whether a route should be kept at all.
	known(K) bool
	// own reports whether the key itself says that the route began here.
	own(K) bool
	// retraces reports whether the route goes back along the way that others come. Our own routes and
	// those from another AS may pass through the other reflector of our cluster, so such a route
	// is usable even if it has been there. But it is not reflected again.
	retraces(K) bool
	// recipients says who should have a route whose best path has this set.
	recipients(d ref, key K, s *AttrSet) recipients
	// prefix returns what a policy sees of the key.
	prefix(K) netip.Prefix
	// changed is told of a new best path, and of every change while there is no usable one.
	changed(d ref, key K, best Path)
}

type plainRules[K Key] struct{}

func (plainRules[K]) known(K) bool                                 { return true }
func (plainRules[K]) own(K) bool                                   { return false }
func (plainRules[K]) retraces(K) bool                              { return false }
func (plainRules[K]) recipients(_ ref, _ K, s *AttrSet) recipients { return recipients{set: s} }
func (plainRules[K]) prefix(K) netip.Prefix                        { return netip.Prefix{} }
func (plainRules[K]) changed(ref, K, Path)                         {}

type unicastRules struct{ plainRules[wire.Prefix] }

func (unicastRules) known(key wire.Prefix) bool { return !key.Martian() }

func (unicastRules) prefix(key wire.Prefix) netip.Prefix { return key.IP() }

type vpnRules struct {
	plainRules[wire.VPNKey]
	rib *RIB
}

func (vpnRules) known(key wire.VPNKey) bool { return !key.Prefix.Martian() }

func (vpnRules) prefix(key wire.VPNKey) netip.Prefix { return key.Prefix.IP() }

func (v vpnRules) recipients(d ref, key wire.VPNKey, s *AttrSet) recipients {
	if s.ownSteering() {
		return v.rib.steeringRecipients(d, key, s)
	}
	return recipients{set: s, constrained: true}
}

// vtRules are section 6 of draft-ni-bgp-ext-l3vpn-pm: a labeled route goes only
// to the peer that gave us the best A-D route of the VRF that it is meant for.
// They are in the RIB because a reflector, which has no VRFs, must follow them too.
type vtRules struct {
	plainRules[wire.VTKey]
	table *Table[wire.VTKey]
	// labeledRoutes are the labeled routes, by the VRF that they are meant for.
	labeledRoutes map[wire.Site]map[ref]struct{}
}

func newVTTable(r *RIB, f family) table {
	t := newTable(r, f, wire.ParseVT)
	v := &vtRules{table: t, labeledRoutes: map[wire.Site]map[ref]struct{}{}}
	t.rules = v
	r.OnDeferralEnd(func() {
		for site := range v.labeledRoutes {
			v.requeueLabeled(site)
		}
	})
	return t
}

// requeueLabeled follows a change of the way to a VRF.
func (v *vtRules) requeueLabeled(to wire.Site) {
	for d := range v.labeledRoutes[to] {
		v.table.queueChange(d, v.table.best(d), false)
	}
}

func (*vtRules) known(key wire.VTKey) bool { return key.Known() }

func (v *vtRules) own(key wire.VTKey) bool { return key.Local.PE() == v.table.rib.self }

func (*vtRules) retraces(key wire.VTKey) bool { return key.Type == wire.Labeled }

func (v *vtRules) recipients(_ ref, key wire.VTKey, s *AttrSet) recipients {
	if key.Type != wire.Labeled {
		return recipients{set: s, constrained: true}
	}
	towards, looped := v.towards(key), v.table.rib.looped(s)
	switch {
	case towards == nil && v.table.rib.deferring && !looped:
		// A peer that is restarting too is sent End-of-RIB before it has shown us the way.
		return recipients{set: s}
	case towards == nil || towards.Local() || looped && !towards.from.peer.peering.External:
		return recipients{}
	}
	return recipients{set: s, only: towards.from}
}

// towards returns a route from the VRF that a labeled route is meant for, or nil.
func (v *vtRules) towards(key wire.VTKey) *AttrSet {
	t, discovery := v.table, wire.VTKey{Type: wire.AutoDiscovery, Local: key.Remote}
	if best := t.Best(discovery); best.AttrSet != nil {
		return best.AttrSet
	}
	// RT constraint filters out the A-D route of a VRF that imports nothing of ours.
	if best := t.Best(key.Reverse()); best.AttrSet != nil {
		return best.AttrSet
	}
	// A PE that we cannot reach may still reach us, and its packets count only on our label.
	for _, e := range slices.Concat(t.Lookup(discovery), t.Lookup(key.Reverse())) {
		if e.Fault == nextHopUnreachable {
			return e.AttrSet
		}
	}
	return nil
}

func (v *vtRules) changed(d ref, key wire.VTKey, best Path) {
	if key.Type == wire.Labeled {
		v.table.queueKey(key.Reverse(), false)
	}
	switch {
	case key.Type == wire.AutoDiscovery:
		v.requeueLabeled(key.Local)
	case best.AttrSet == nil:
		delete(v.labeledRoutes[key.Remote], d)
		if len(v.labeledRoutes[key.Remote]) == 0 {
			delete(v.labeledRoutes, key.Remote)
		}
	case v.labeledRoutes[key.Remote] == nil:
		v.labeledRoutes[key.Remote] = map[ref]struct{}{d: {}}
	default:
		v.labeledRoutes[key.Remote][d] = struct{}{}
	}
}
