package bgp

import (
	"net/netip"
	"slices"
)

// Attachment is what a VRF has without BGP.
type Attachment struct {
	// Mark is the socket mark that selects the VRF's routing table.
	Mark   uint32
	Ports  []Port // those that are up
	Routes []LocalRoute
}

// Port is an interface of a VRF, with the VRF's own addresses on it.
type Port struct {
	Name      string
	Index     int
	Addresses []netip.Prefix
}

// LocalRoute is a connected or static route that is usable.
type LocalRoute struct {
	Prefix netip.Prefix
	Static bool
	Hops   []Hop // for a connected route, one with no gateway; none if it discards
}

// Hop is a CE on a port.
type Hop struct {
	Port    string
	Gateway netip.Addr
}

// Reach returns the ways to an address, by the longest match. There are none to
// the VRF's own addresses.
func (a Attachment) Reach(addr netip.Addr) []Hop {
	for _, p := range a.Ports {
		if slices.ContainsFunc(p.Addresses, func(own netip.Prefix) bool { return own.Addr() == addr }) {
			return nil
		}
	}
	var best LocalRoute
	for _, r := range a.Routes {
		if r.Prefix.Contains(addr) && r.Prefix.Bits() > best.Prefix.Bits() {
			best = r
		}
	}
	if len(best.Hops) > 0 && !best.Static {
		return []Hop{{best.Hops[0].Port, addr}}
	}
	return best.Hops
}

// neighborPort is where a VRF meets one neighbor.
type neighborPort struct {
	port  Port
	local netip.Addr // our address towards it
	mark  uint32
}

// locate reports false if no port that is up leads to the neighbor.
func (a Attachment) locate(neighbor netip.Addr) (neighborPort, bool) {
	for _, hop := range a.Reach(neighbor) {
		for _, port := range a.Ports {
			if local := port.address(hop.Gateway); port.Name == hop.Port && local.IsValid() {
				return neighborPort{port, local, a.Mark}, true
			}
		}
	}
	return neighborPort{}, false
}

// address returns the port's address on the subnet of another, or else its
// first of that IP version that is not link-local, or else the zero Addr.
func (p Port) address(near netip.Addr) (found netip.Addr) {
	for _, own := range p.Addresses {
		switch a := own.Addr(); {
		case a.Is4() != near.Is4() || a.Is6() && a.IsLinkLocalUnicast():
		case own.Contains(near):
			return a
		case !found.IsValid():
			found = a
		}
	}
	return found
}
