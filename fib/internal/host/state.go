package host

import (
	"net/netip"

	"vtpe/fib/internal/links"
	"vtpe/fib/internal/rtnl"
)

// VRFState is what a VRF has without BGP.
type VRFState struct {
	Table  uint32
	Ports  []PortState // those that are up
	Routes []LocalRoute
	// Link is the VRF's own link, with those of the loopback addresses and multihop sources that are up.
	Link PortState
}

// PortState is a port that is up.
type PortState struct {
	Name      string
	Index     int
	Addresses []netip.Prefix
}

// LocalRoute is a connected or static route that is in the kernel.
type LocalRoute struct {
	Prefix netip.Prefix
	Static bool
	Hops   []links.Hop // with no gateway if the destinations are on the link; none if it discards
	// Preference is that of a static route's next hops.
	Preference uint32
}

// VRFStates returns the state of each VRF, by name.
func (h *Host) VRFStates() map[string]VRFState {
	h.mu.Lock()
	defer h.mu.Unlock()
	present := h.links.Current()
	names := map[int]string{}
	for name, l := range present {
		names[l.Index] = name
	}
	routes := map[uint32][]LocalRoute{}
	for _, p := range h.kernel.order {
		if r, ok := p.object.(route); ok && (r.static || r.Metric == rtnl.MetricLocal) && !p.refused {
			local := LocalRoute{Prefix: r.Prefix, Static: r.static, Preference: r.preference}
			for _, next := range r.hops {
				local.Hops = append(local.Hops, links.Hop{Port: names[next.link], Gateway: next.gateway})
			}
			routes[r.Table] = append(routes[r.Table], local)
		}
	}

	states := map[string]VRFState{}
	for _, v := range h.config.VRFs {
		s := VRFState{Table: h.tables[v.Name], Routes: routes[h.tables[v.Name]]}
		for _, port := range v.Ports {
			if l := present[port.Name]; l.Up {
				s.Ports = append(s.Ports, PortState{Name: port.Name, Index: l.Index, Addresses: port.Addresses})
			}
		}
		s.addLinkState(v, present)
		states[v.Name] = s
	}
	return states
}
