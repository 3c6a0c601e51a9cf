package router

import (
	"net/netip"
	"strconv"
)

// What a VRF has besides the routes that it forwards by.

func (r *Router) readTableSizes(asked []string, emit emitter) {
	for _, v := range r.running.Load().VPNs {
		if matches(asked[0], v.Name) {
			ipv4, ipv6 := r.vpn.Size(v.Name)
			emit([]string{v.Name}, leaves{{Path: "ipv4-entries", Value: uint64(ipv4)}, {Path: "ipv6-entries", Value: uint64(ipv6)}})
		}
	}
}

func (w aftWatcher) UnusedChanged(vrf string, p netip.Prefix) {
	if w.changes.Watched(unusedPath) {
		w.changes.Mark(unusedPath, vrf, p.String())
	}
}

func (r *Router) readUnused(asked []string, emit emitter) {
	only, _ := netip.ParsePrefix(asked[1])
	for vrf := range r.vrfs(asked[0]) {
		for u := range r.vpn.Unused(vrf, only) {
			var l leaves
			l.add("state/prefix", u.Prefix.String())
			l.add("state/index", uint64(u.Index))
			l.add("state/reason", string(u.Obstacle))
			if u.RD != nil {
				l.add("state/route-distinguisher", u.RD.String())
			}
			if u.NextHop.IsValid() {
				l.add("state/next-hop", u.NextHop.String())
			}
			emit([]string{vrf, u.Prefix.String(), strconv.Itoa(u.Index)}, l)
		}
	}
}

func (w aftWatcher) LabelChanged(vrf string, label uint32) {
	if w.changes.Watched(routeLabelPath) {
		w.changes.Mark(routeLabelPath, vrf, decimal(uint64(label)))
	}
}

func (r *Router) readRouteLabels(asked []string, emit emitter) {
	only, _ := strconv.ParseUint(asked[1], 10, 32)
	for vrf := range r.vrfs(asked[0]) {
		for b := range r.vpn.RouteLabels(vrf, uint32(only)) {
			var l leaves
			l.add("state/value", uint64(b.Label))
			if b.Prefix.IsValid() {
				l.add("state/prefix", b.Prefix.String())
			}
			if b.Hop.Gateway.IsValid() {
				l.add("state/next-hop", b.Hop.Gateway.String())
				l.add("state/interface", b.Hop.Port)
			}
			emit([]string{vrf, decimal(uint64(b.Label))}, l)
		}
	}
}
