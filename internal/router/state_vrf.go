package router

import (
	"net/netip"
	"strconv"

	"vtpe/bgp/l3vpn"
	"vtpe/internal/model"
)

// What a VRF has besides the routes that it forwards by.

func (r *Router) readTableSizes(asked []string, emit emitter) {
	for _, v := range r.running.Load().VPNs {
		if matches(asked[0], v.Name) {
			ipv4, ipv6 := r.vpn.Size(v.Name)
			var l leaves
			l.add(model.InstanceAFTsIPv4Entries, uint64(ipv4))
			l.add(model.InstanceAFTsIPv6Entries, uint64(ipv6))
			emit([]string{v.Name}, l)
		}
	}
}

func (w aftWatcher) UnusedChanged(vrf string, p netip.Prefix) {
	if w.changes.Watched(model.UnusedRoute) {
		w.changes.Mark(model.UnusedRoute, vrf, p.String())
	}
}

func (r *Router) readUnused(asked []string, emit emitter) {
	only, _ := netip.ParsePrefix(asked[1])
	for vrf := range r.vrfs(asked[0]) {
		for u := range r.vpn.Unused(vrf, only) {
			var l leaves
			l.add(model.UnusedRoutePrefix, u.Prefix.String())
			l.add(model.UnusedRouteIndex, uint64(u.Index))
			if u.Obstacle != l3vpn.Unforwardable {
				l.add(model.UnusedRouteReason, string(u.Obstacle))
			}
			if u.RD != nil {
				l.add(model.UnusedRouteRouteDistinguisher, u.RD.String())
			}
			if u.NextHop.IsValid() {
				l.add(model.UnusedRouteNextHop, u.NextHop.String())
			}
			emit([]string{vrf, u.Prefix.String(), strconv.Itoa(u.Index)}, l)
		}
	}
}

func (w aftWatcher) LabelChanged(vrf string, label uint32) {
	if w.changes.Watched(model.RouteLabel) {
		w.changes.Mark(model.RouteLabel, vrf, decimal(uint64(label)))
	}
}

func (r *Router) readRouteLabels(asked []string, emit emitter) {
	only, _ := strconv.ParseUint(asked[1], 10, 32)
	for vrf := range r.vrfs(asked[0]) {
		for b := range r.vpn.RouteLabels(vrf, uint32(only)) {
			var l leaves
			l.add(model.RouteLabelValue, uint64(b.Label))
			if b.Prefix.IsValid() {
				l.add(model.RouteLabelPrefix, b.Prefix.String())
			}
			if b.Hop.Gateway.IsValid() {
				l.add(model.RouteLabelNextHop, b.Hop.Gateway.String())
				r.addPort(&l, model.RouteLabelInterface, model.RouteLabelSubinterface, b.Hop.Port)
			}
			emit([]string{vrf, decimal(uint64(b.Label))}, l)
		}
	}
}
