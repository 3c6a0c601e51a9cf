package router

import (
	"iter"
	"net/netip"
	"strconv"

	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
	"vtpe/internal/model"
	"vtpe/internal/policy"
	"vtpe/internal/router/intent"
)

// Lists that can be very long. They are read a piece at a time from their
// owners, by key where one is asked for, and never polled.

func (r *Router) vpnRouteChanged(key wire.VPNKey) {
	if r.changes.Watched(model.VPNRoute) {
		r.changes.Mark(model.VPNRoute, intent.DefaultInstance, "BGP", "", key.RD.String(), key.Prefix.String())
	}
}

func (r *Router) readVPNRoutes(asked []string, emit emitter) {
	if !matches(asked[0], intent.DefaultInstance) {
		return
	}
	var onlyRD *wire.RD
	if rd, err := wire.ParseRD(asked[3]); err == nil {
		onlyRD = &rd
	}
	onlyPrefix, _ := netip.ParsePrefix(asked[4])
	protocol := r.running.Load().Protocols[intent.DefaultInstance]
	var l leaves
	for route := range r.speaker.VPNRoutes(onlyRD, onlyPrefix) {
		rd, prefix, neighbor := route.RD.String(), route.Prefix.String(), route.Neighbor.String()
		var targets []string
		for _, rt := range route.Targets {
			targets = append(targets, rt.String())
		}
		l = l[:0]
		l.add(model.VPNRouteRouteDistinguisher, rd)
		l.add(model.VPNRoutePrefix, prefix)
		l.add(model.VPNRouteNeighbor, neighbor)
		l.add(model.VPNRouteNextHop, route.NextHop.String())
		l.add(model.VPNRouteLabel, uint64(route.Label))
		l.add(model.VPNRouteRouteTargets, targets)
		l.add(model.VPNRouteValidRoute, route.Fault == "")
		if route.Fault != "" {
			l.add(model.VPNRouteInvalidReason, route.Fault)
		}
		l.add(model.VPNRouteBest, route.Best)
		emit([]string{intent.DefaultInstance, "BGP", protocol, rd, prefix, neighbor}, l)
	}
}

// An l3vpn group is shown as one next-hop group and, if it has a backup, a
// second with the next id. Each of its members is a next hop of its own.
const maxMembers = 1000

func groupID(g uint64, backup bool) uint64 {
	if backup {
		return 2*g + 1
	}
	return 2 * g
}

func hopIndex(g uint64, member int) uint64 { return g*maxMembers + uint64(member) }

// members yields a group's next hops with their indexes, up to maxMembers.
func members(g l3vpn.Group) iter.Seq2[uint64, l3vpn.Via] {
	return func(yield func(uint64, l3vpn.Via) bool) {
		for i, via := range g.Vias[:min(len(g.Vias), maxMembers)] {
			if !yield(hopIndex(g.ID, i), via) {
				return
			}
		}
	}
}

// aftWatcher marks what changes in the VRFs' tables.
type aftWatcher struct{ *Router }

func (w aftWatcher) EntryChanged(vrf string, p netip.Prefix) {
	path := model.IPv6Entry
	if p.Addr().Is4() {
		path = model.IPv4Entry
	}
	if w.changes.Watched(path) {
		w.changes.Mark(path, vrf, p.String())
	}
}

func (w aftWatcher) GroupChanged(vrf string, g l3vpn.Group) {
	for index, via := range members(g) {
		id := decimal(groupID(g.ID, via.Backup))
		w.changes.Mark(model.NextHopGroup, vrf, id)
		w.changes.Mark(model.GroupMember, vrf, id, decimal(index))
		w.changes.Mark(model.NextHop, vrf, decimal(index))
	}
}

// vrfs yields the names of the VRFs that were asked for.
func (r *Router) vrfs(asked string) iter.Seq[string] {
	return func(yield func(string) bool) {
		if asked != "" {
			yield(asked)
			return
		}
		for _, v := range r.running.Load().VPNs {
			if !yield(v.Name) {
				return
			}
		}
	}
}

var protocolNames = map[policy.Protocol]string{
	policy.BGP:       "BGP",
	policy.Connected: "DIRECTLY_CONNECTED",
	policy.Static:    "STATIC",
	policy.Aggregate: "LOCAL_AGGREGATE",
}

// readEntries serves both families' lists, whose leaves have the same paths.
func (r *Router) readEntries(f wire.Family) func([]string, emitter) {
	return func(asked []string, emit emitter) {
		only, _ := netip.ParsePrefix(asked[1])
		var l leaves
		for vrf := range r.vrfs(asked[0]) {
			for e := range r.vpn.Entries(vrf, only) {
				if e.Prefix.Addr().Is4() != (f == wire.IPv4) {
					continue
				}
				prefix := e.Prefix.String()
				l = l[:0]
				l.add(model.IPv4EntryPrefix, prefix)
				l.add(model.IPv4EntryOriginProtocol, protocolNames[e.Protocol])
				if e.From != "" {
					l.add(model.IPv4EntryOriginNetworkInstance, e.From)
				}
				if e.Group != 0 {
					l.add(model.IPv4EntryNextHopGroup, groupID(e.Group, false))
				}
				emit([]string{vrf, prefix}, l)
			}
		}
	}
}

// groups yields the groups that were asked for. A key divided by scale is the ID of its group.
func (r *Router) groups(vrfAsked, keyAsked string, scale uint64) iter.Seq2[string, l3vpn.Group] {
	key, _ := strconv.ParseUint(keyAsked, 10, 64)
	return func(yield func(string, l3vpn.Group) bool) {
		for vrf := range r.vrfs(vrfAsked) {
			for g := range r.vpn.Groups(vrf, key/scale) {
				if !yield(vrf, g) {
					return
				}
			}
		}
	}
}

func (r *Router) readGroups(asked []string, emit emitter) {
	for vrf, g := range r.groups(asked[0], asked[1], groupID(1, false)) {
		var l leaves
		if backup := groupID(g.ID, true); g.Vias[len(g.Vias)-1].Backup {
			emit([]string{vrf, decimal(backup)}, leaves{{Path: model.NextHopGroupID, Value: backup}})
			l.add(model.NextHopGroupBackupNextHopGroup, backup)
		}
		l.add(model.NextHopGroupID, groupID(g.ID, false))
		emit([]string{vrf, decimal(groupID(g.ID, false))}, l)
	}
}

func (r *Router) readMembers(asked []string, emit emitter) {
	for vrf, g := range r.groups(asked[0], asked[1], groupID(1, false)) {
		for index, via := range members(g) {
			var l leaves
			l.add(model.GroupMemberIndex, index)
			l.add(model.GroupMemberWeight, uint64(1))
			emit([]string{vrf, decimal(groupID(g.ID, via.Backup)), decimal(index)}, l)
		}
	}
}

func (r *Router) readNextHops(asked []string, emit emitter) {
	for vrf, g := range r.groups(asked[0], asked[1], maxMembers) {
		for index, via := range members(g) {
			var l leaves
			l.add(model.NextHopIndex, index)
			r.addVia(&l, via)
			emit([]string{vrf, decimal(index)}, l)
		}
	}
}

func (r *Router) addVia(l *leaves, via l3vpn.Via) {
	l.add(model.NextHopSteered, via.Steered)
	switch {
	case via.PE.IsValid():
		l.add(model.NextHopIPAddress, via.PE.String())
		l.add(model.NextHopRouteDistinguisher, via.RD.String())
		l.add(model.NextHopPushedMPLSLabelStack, []string{decimal(uint64(via.Label))})
		if via.Spread.IsValid() {
			l.add(model.NextHopTunnelAddressPrefix, via.Spread.String())
		}
	case via.Border != "":
		l.add(model.NextHopInterfaceRefInterface, via.Border)
	case via.VRF != "":
		l.add(model.NextHopNetworkInstance, via.VRF)
	default:
		r.addPort(l, model.NextHopInterfaceRefInterface, model.NextHopInterfaceRefSubinterface, via.Hop.Port)
		if via.Hop.Gateway.IsValid() {
			l.add(model.NextHopIPAddress, via.Hop.Gateway.String())
		}
	}
}
