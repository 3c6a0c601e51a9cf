package bgp

import (
	"cmp"
	"net/netip"
	"slices"
)

// Attachment is what a VRF has without BGP.
type Attachment struct {
	// Mark is the socket mark that selects the VRF's routing table.
	Mark   uint32
	Ports  []Port // those that are up
	Routes []LocalRoute
	// Link is the VRF's own link. A session from one of its addresses is bound to it, and so to no port.
	Link Port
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
	Hops   []Hop // with no gateway if the destinations are on the link; none if it discards
	// Preference is a static route's.
	Preference uint32
}

// Hop is a CE on a port.
type Hop struct {
	Port    string
	Gateway netip.Addr
}

// Reach returns the ways to an address, by the longest match. There are none to
// the VRF's own addresses.
func (a Attachment) Reach(addr netip.Addr) []Hop {
	if a.owns(addr) {
		return nil
	}
	var best LocalRoute
	for _, r := range a.Routes {
		if r.Prefix.Contains(addr) && r.Prefix.Bits() > best.Prefix.Bits() {
			best = r
		}
	}
	hops := slices.Clone(best.Hops)
	for i := range hops {
		hops[i].Gateway = cmp.Or(hops[i].Gateway, addr)
	}
	return hops
}

// neighborPort is where a VRF meets one neighbor.
type neighborPort struct {
	port  Port       // the first that leads to it
	local netip.Addr // our address towards it
	bound Port       // what its sockets are bound to: the port, or the VRF's link
}

// locate reports false if no port that is up leads to the neighbor, or none has the local address that it is given.
func (a Attachment) locate(neighbor, local netip.Addr) (neighborPort, bool) {
	hops := a.Reach(neighbor)
	if isLinkLocal(neighbor) {
		hops = []Hop{{neighbor.Zone(), neighbor.WithZone("")}}
	}
	for _, hop := range hops {
		for _, port := range a.Ports {
			if port.Name != hop.Port {
				continue
			}
			at := neighborPort{port, cmp.Or(local, port.addressFor(neighbor, hop.Gateway)), port}
			if a.Link.has(at.local) {
				at.bound = a.Link
			}
			if a.owns(at.local) {
				return at, true
			}
		}
	}
	return neighborPort{}, false
}

func (a Attachment) owns(addr netip.Addr) bool {
	return a.Link.has(addr) || slices.ContainsFunc(a.Ports, func(p Port) bool { return p.has(addr) })
}

func (p Port) has(addr netip.Addr) bool {
	return slices.ContainsFunc(p.Addresses, func(own netip.Prefix) bool { return own.Addr() == addr })
}

// addressFor returns the port's address for a session with a neighbor behind a gateway, or the zero Addr.
func (p Port) addressFor(neighbor, gateway netip.Addr) netip.Addr {
	if isLinkLocal(neighbor) {
		return p.linkLocalAddress()
	}
	if gateway.Is4() != neighbor.Is4() {
		return p.address(neighbor)
	}
	return p.address(gateway)
}

func (p Port) linkLocalAddress() netip.Addr {
	for _, own := range p.Addresses {
		if isLinkLocal(own.Addr()) {
			return own.Addr()
		}
	}
	return netip.Addr{}
}

func isLinkLocal(a netip.Addr) bool { return a.Is6() && a.IsLinkLocalUnicast() }

// address returns the port's address on the subnet of another, or else its
// first of that IP version that is not link-local, or else the zero Addr.
func (p Port) address(near netip.Addr) (found netip.Addr) {
	for _, own := range p.Addresses {
		switch a := own.Addr(); {
		case a.Is4() != near.Is4() || isLinkLocal(a):
		case own.Contains(near):
			return a
		case !found.IsValid():
			found = a
		}
	}
	return found
}
