package intent

import (
	"net/netip"
	"slices"

	"vtpe/bgp"
	"vtpe/bgp/wire"
	"vtpe/fib"
)

// checkCEs holds a VRF's neighbors against its interfaces.
func (r *reader) checkCEs(at Path, v bgp.VRF, ports []fib.Port) error {
	const localAddress = "transport/config/local-address"
	for _, n := range v.Neighbors {
		at, port := neighborPath(at, n.Address.String()), n.Address.Zone()
		isPort := func(p fib.Port) bool { return p.Name == port }
		own := ports // the interfaces whose addresses mean something to this neighbor
		if port != "" {
			i := slices.IndexFunc(ports, isPort)
			if i < 0 {
				return at.Errorf("", "interface %q is not in this VRF", port)
			}
			own = ports[i : i+1]
		}
		switch {
		case hasAddress(own, n.Address.WithZone("")):
			return at.Errorf("", "%v is this VRF's own address", n.Address)
		case n.LocalAddress.IsValid() && !hasAddress(ports, n.LocalAddress):
			return at.Errorf(localAddress, "%v is no address of this VRF", n.LocalAddress)
		case n.LocalAddress.IsValid() && !hasAddress(own, n.LocalAddress):
			return at.Errorf(localAddress, "%v is no address of interface %q", n.LocalAddress, port)
		case port != "" && !portHas(ports, port, isLinkLocal6):
			return at.Errorf("", "give interface %q a link-local address for the session, such as fe80::1/64", port)
		}
		needsIPv4 := n.Address.Is6() && slices.Contains(n.Families, wire.IPv4) && !n.ExtendedNextHop
		if needsIPv4 && lacksIPv4(own, n.Address.WithZone("")) {
			r.warn(at, "IPv4 routes will have no next hop: give the interface an IPv4 address, "+
				"or set ipv4-unicast/config/extended-next-hop-encoding")
		}
	}
	for _, d := range v.Dynamic {
		if local := d.Template.LocalAddress; local.IsValid() && !hasAddress(ports, local) {
			return groupPath(at, d.Group).Errorf(localAddress, "%v is no address of this VRF", local)
		}
	}
	return nil
}

// lacksIPv4 reports whether a neighbor is on the subnet of a port that has no IPv4 address.
func lacksIPv4(ports []fib.Port, neighbor netip.Addr) bool {
	return slices.ContainsFunc(ports, func(p fib.Port) bool {
		onLink := slices.ContainsFunc(p.Addresses, func(a netip.Prefix) bool { return a.Contains(neighbor) })
		return onLink && !portHas(ports, p.Name, netip.Addr.Is4)
	})
}

// multihopSources returns the addresses of ports that are the local-address of a neighbor off their subnets.
func (r *reader) multihopSources(v fib.VRF) (sources []netip.Addr) {
	note := func(local netip.Addr, neighbors netip.Prefix) {
		if !local.IsValid() || isLinkLocal6(local) || slices.Contains(sources, local) {
			return
		}
		for _, port := range v.Ports {
			for _, own := range port.Addresses {
				if own.Addr() == local && (own.Bits() > neighbors.Bits() || !own.Overlaps(neighbors)) {
					sources = append(sources, local)
				}
			}
		}
	}
	speaker := value(r.speakerOf(v.Name))
	for _, n := range speaker.Neighbors {
		note(n.LocalAddress, netip.PrefixFrom(n.Address, n.Address.BitLen()))
	}
	for _, d := range speaker.Dynamic {
		note(d.Template.LocalAddress, d.Prefix)
	}
	return sources
}
