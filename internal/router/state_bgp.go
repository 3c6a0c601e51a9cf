package router

import (
	"cmp"
	"net/netip"
	"time"

	"vtpe/bgp"
	"vtpe/internal/router/intent"
)

func (r *Router) neighborChanged(vrf string, address netip.Addr) {
	keys := []string{cmp.Or(vrf, intent.DefaultInstance), "BGP", "", address.String()}
	r.changes.Mark(neighborPath, keys...)
	r.changes.Mark(familyPath, keys...)
}

// eachNeighbor visits the neighbors that were asked for, each with its keys and
// with its configuration as its peer group and the defaults complete it.
func (r *Router) eachNeighbor(asked []string, visit func(keys []string, n bgp.NeighborState, c *bgp.Neighbor)) {
	type id struct {
		vrf     string
		address netip.Addr
	}
	running, configs := r.running.Load(), map[id]*bgp.Neighbor{}
	for _, v := range append([]bgp.VRF{{Neighbors: running.BGP.Neighbors}}, running.BGP.VRFs...) {
		for i, c := range v.Neighbors {
			configs[id{v.Name, c.Address}] = &v.Neighbors[i]
		}
	}
	for _, n := range r.speaker.Neighbors() {
		instance, address := cmp.Or(n.VRF, intent.DefaultInstance), n.Address.String()
		if c := configs[id{n.VRF, n.Address}]; c != nil && matches(asked[0], instance) && matches(asked[3], address) {
			visit([]string{instance, "BGP", running.Protocols[instance], address}, n, c)
		}
	}
}

func (r *Router) readNeighbors(asked []string, emit emitter) {
	r.eachNeighbor(asked, func(keys []string, n bgp.NeighborState, c *bgp.Neighbor) {
		var l leaves
		l.addSettings(c)
		l.addGraceful(c.Graceful, n.Graceful)
		l.add("state/session-state", n.State.String())
		l.add("state/established", n.State == bgp.Established)
		l.add("state/established-transitions", n.Transitions)
		l.addTime("state/last-established", n.LastEstablished)
		l.addMessages("state/messages/sent/", n.Sent)
		l.addMessages("state/messages/received/", n.Received)
		if n.State == bgp.Established {
			l.add("timers/state/negotiated-hold-time", uint64(n.HoldTime/time.Second))
		}
		emit(keys, l)
	})
}

// addSettings shows the values in force of the leaves that always have one.
func (l *leaves) addSettings(c *bgp.Neighbor) {
	l.add("state/peer-as", uint64(c.PeerAS))
	l.add("timers/state/hold-time", uint64(c.HoldTime/time.Second))
	l.add("timers/state/keepalive-interval", uint64(c.KeepaliveInterval/time.Second))
	l.add("timers/state/connect-retry", uint64(c.ConnectRetry/time.Second))
	l.add("timers/state/restart-time", uint64(c.RestartTime/time.Second))
	l.add("transport/state/passive-mode", c.Passive)
	l.add("route-reflector/state/route-reflector-client", c.ReflectorClient)
}

// readFamilies shows the families that are enabled, be it only by a peer group.
func (r *Router) readFamilies(asked []string, emit emitter) {
	r.eachNeighbor(asked, func(keys []string, n bgp.NeighborState, c *bgp.Neighbor) {
		for _, f := range n.Families {
			name := intent.FamilyName(f.Family)
			var l leaves
			l.add("state/afi-safi-name", name)
			l.add("state/enabled", true)
			l.add("state/active", f.Active)
			l.add("state/prefix-limit-exceeded", f.OverLimit)
			l.add("state/prefixes/received", uint64(f.Received))
			l.add("state/prefixes/received-pre-policy", uint64(f.PrePolicy))
			l.add("state/prefixes/sent", uint64(f.Sent))
			l.addFamilyGraceful(c.Graceful, f)
			emit(append(keys, name), l)
		}
	})
}
