package router

import (
	"cmp"
	"net/netip"
	"time"

	"vtpe/bgp"
	"vtpe/internal/model"
	"vtpe/internal/router/intent"
)

func (r *Router) neighborChanged(vrf string, address netip.Addr) {
	keys := []string{cmp.Or(vrf, intent.DefaultInstance), "BGP", "", address.String()}
	r.changes.Mark(model.Neighbor, keys...)
	r.changes.Mark(model.Family, keys...)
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
		c := configs[id{n.VRF, n.Address}]
		if d, ok := running.DynamicPrefix(n.VRF, n.Dynamic); ok && c == nil {
			c = new(d.Neighbor(n.Address))
		}
		if c != nil && matches(asked[0], instance) && matches(asked[3], address) {
			visit([]string{instance, "BGP", running.Protocols[instance], address}, n, c)
		}
	}
}

func (r *Router) readNeighbors(asked []string, emit emitter) {
	r.eachNeighbor(asked, func(keys []string, n bgp.NeighborState, c *bgp.Neighbor) {
		var l leaves
		l.addSettings(c)
		l.add(model.NeighborDynamicallyConfigured, n.Dynamic.IsValid())
		if d, ok := r.running.Load().DynamicPrefix(n.VRF, n.Dynamic); ok {
			l.add(model.NeighborNeighborAddress, n.Address.String())
			l.add(model.NeighborPeerGroup, d.Group)
			l.add(model.NeighborEnabled, true)
		}
		l.addGraceful(c.Graceful, n.Graceful)
		l.add(model.NeighborSessionState, n.State.String())
		l.add(model.NeighborEstablished, n.State == bgp.Established)
		l.add(model.NeighborEstablishedTransitions, n.Transitions)
		l.addTime(model.NeighborLastEstablished, n.LastEstablished)
		l.addMessages(&sentLeaves, n.Sent)
		l.addMessages(&receivedLeaves, n.Received)
		if n.State == bgp.Established {
			l.add(model.NeighborTimersNegotiatedHoldTime, uint64(n.HoldTime/time.Second))
		}
		emit(keys, l)
	})
}

// addSettings shows the values in force of the leaves that always have one.
func (l *leaves) addSettings(c *bgp.Neighbor) {
	l.add(model.NeighborPeerAS, uint64(c.PeerAS))
	l.add(model.NeighborTimersHoldTime, uint64(c.HoldTime/time.Second))
	l.add(model.NeighborTimersKeepaliveInterval, uint64(c.KeepaliveInterval/time.Second))
	l.add(model.NeighborTimersConnectRetry, uint64(c.ConnectRetry/time.Second))
	l.add(model.NeighborTimersRestartTime, uint64(c.RestartTime/time.Second))
	l.add(model.NeighborTransportPassiveMode, c.Passive)
	l.add(model.NeighborRouteReflectorRouteReflectorClient, c.ReflectorClient)
}

// readFamilies shows the families that are enabled, be it only by a peer group.
func (r *Router) readFamilies(asked []string, emit emitter) {
	r.eachNeighbor(asked, func(keys []string, n bgp.NeighborState, c *bgp.Neighbor) {
		for _, f := range n.Families {
			name := intent.FamilyName(f.Family)
			var l leaves
			l.add(model.FamilyAFISAFIName, name)
			l.add(model.FamilyEnabled, true)
			l.add(model.FamilyActive, f.Active)
			l.add(model.FamilyPrefixLimitExceeded, f.OverLimit)
			l.add(model.FamilyPrefixesReceived, uint64(f.Received))
			l.add(model.FamilyPrefixesReceivedPrePolicy, uint64(f.PrePolicy))
			l.add(model.FamilyPrefixesSent, uint64(f.Sent))
			l.addFamilyGraceful(c.Graceful, f)
			emit(append(keys, name), l)
		}
	})
}
