package router

import (
	"iter"
	"net/netip"
	"strconv"

	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
	"vtpe/internal/policy"
	"vtpe/internal/router/intent"
)

// Lists that can be very long. They are read a piece at a time from their
// owners, by key where one is asked for, and never polled.

func (r *Router) vpnRouteChanged(key wire.VPNKey) {
	if r.changes.Watched(vpnRoutePath) {
		r.changes.Mark(vpnRoutePath, intent.DefaultInstance, "BGP", "", key.RD.String(), key.Prefix.String())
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
		keys := []string{intent.DefaultInstance, "BGP", protocol, route.RD.String(), route.Prefix.String(), route.Neighbor.String()}
		var targets []string
		for _, rt := range route.Targets {
			targets = append(targets, rt.String())
		}
		l = l[:0]
		l.add("state/route-distinguisher", keys[3])
		l.add("state/prefix", keys[4])
		l.add("state/neighbor", keys[5])
		l.add("state/next-hop", route.NextHop.String())
		l.add("state/label", uint64(route.Label))
		l.add("state/route-targets", targets)
		l.add("state/valid-route", route.Fault == "")
		if route.Fault != "" {
			l.add("state/invalid-reason", route.Fault)
		}
		l.add("state/best", route.Best)
		emit(keys, l)
	}
}

// An l3vpn group is shown as one next-hop group and, if it has a backup, a
// second with the next id. Each way in it is a next hop of its own.
const waysPerGroup = 1000

func groupID(g uint64, backup bool) uint64 {
	if backup {
		return 2*g + 1
	}
	return 2 * g
}

func hopIndex(g uint64, way int) uint64 { return g*waysPerGroup + uint64(way) }

// ways yields those of a group's ways that have an index.
func ways(g l3vpn.Group) iter.Seq2[uint64, l3vpn.Via] {
	return func(yield func(uint64, l3vpn.Via) bool) {
		for i, via := range g.Vias[:min(len(g.Vias), waysPerGroup)] {
			if !yield(hopIndex(g.ID, i), via) {
				return
			}
		}
	}
}

// aftWatcher marks what changes in the VRFs' tables.
type aftWatcher struct{ *Router }

func (w aftWatcher) EntryChanged(vrf string, p netip.Prefix) {
	path := ipv6EntryPath
	if p.Addr().Is4() {
		path = ipv4EntryPath
	}
	if w.changes.Watched(path) {
		w.changes.Mark(path, vrf, p.String())
	}
}

func (w aftWatcher) GroupChanged(vrf string, g l3vpn.Group) {
	for index, via := range ways(g) {
		id := decimal(groupID(g.ID, via.Backup))
		w.changes.Mark(groupPath, vrf, id)
		w.changes.Mark(memberPath, vrf, id, decimal(index))
		w.changes.Mark(nextHopPath, vrf, decimal(index))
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

var protocolNames = map[policy.Protocol]string{policy.BGP: "BGP", policy.Connected: "DIRECTLY_CONNECTED", policy.Static: "STATIC"}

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
				l.add("state/prefix", prefix)
				l.add("state/origin-protocol", protocolNames[e.Protocol])
				if e.From != "" {
					l.add("state/origin-network-instance", e.From)
				}
				if e.Group != 0 {
					l.add("state/next-hop-group", groupID(e.Group, false))
				}
				emit([]string{vrf, prefix}, l)
			}
		}
	}
}

// groups yields the groups that were asked for by a key which is their ID times scale, or a little more.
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
			emit([]string{vrf, decimal(backup)}, leaves{{Path: "state/id", Value: backup}})
			l.add("state/backup-next-hop-group", backup)
		}
		l.add("state/id", groupID(g.ID, false))
		emit([]string{vrf, decimal(groupID(g.ID, false))}, l)
	}
}

func (r *Router) readMembers(asked []string, emit emitter) {
	for vrf, g := range r.groups(asked[0], asked[1], groupID(1, false)) {
		for index, via := range ways(g) {
			var l leaves
			l.add("state/index", index)
			l.add("state/weight", uint64(1))
			emit([]string{vrf, decimal(groupID(g.ID, via.Backup)), decimal(index)}, l)
		}
	}
}

func (r *Router) readNextHops(asked []string, emit emitter) {
	for vrf, g := range r.groups(asked[0], asked[1], waysPerGroup) {
		for index, via := range ways(g) {
			var l leaves
			l.add("state/index", index)
			l.addVia(via)
			emit([]string{vrf, decimal(index)}, l)
		}
	}
}

func (l *leaves) addVia(via l3vpn.Via) {
	l.add("state/steered", via.Steered)
	switch {
	case via.PE.IsValid():
		l.add("state/ip-address", via.PE.String())
		l.add("state/route-distinguisher", via.RD.String())
		l.add("state/pushed-mpls-label-stack", []string{decimal(uint64(via.Label))})
		if via.Spread.IsValid() {
			l.add("state/tunnel-address-prefix", via.Spread.String())
		}
	case via.Border != "":
		l.add("interface-ref/state/interface", via.Border)
	case via.VRF != "":
		l.add("state/network-instance", via.VRF)
	default:
		l.add("interface-ref/state/interface", via.Hop.Port)
		if via.Hop.Gateway.IsValid() {
			l.add("state/ip-address", via.Hop.Gateway.String())
		}
	}
}
