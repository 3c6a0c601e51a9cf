package intent

import (
	"cmp"
	"math"
	"net/netip"
	"slices"

	"vtpe/bgp/l3vpn"
	"vtpe/fib"
	"vtpe/gen"
)

type nextHop = gen.VtpeNetworkInstance_NetworkInstances_NetworkInstance_Protocols_Protocol_StaticRoutes_Static_NextHops_NextHop

func (r *reader) readStatics(at Path, ni *instance, ports []fib.Port) (statics []fib.Static, err error) {
	var first *protocol
	for at, p := range protocols(at, ni) {
		switch {
		case p.Identifier == protocolBGP || p.Identifier == protocolAggregate:
			continue
		case p.Identifier == protocolConnected:
			return nil, at.Errorf("", "a VRF's subnets are routed without a protocol entry")
		case first != nil:
			return nil, at.Errorf("", "static routes are already configured under the name %q", *first.Name)
		}
		first = p
		if p.StaticRoutes == nil {
			continue
		}
		for text, entry := range sorted(p.StaticRoutes.Static) {
			at := at.entry("static-routes/static", "prefix", text)
			prefix, err := network(text)
			if err != nil {
				return nil, at.Errorf("", "%w", err)
			}
			if entry.NextHops == nil || len(entry.NextHops.NextHop) == 0 {
				return nil, at.Errorf("next-hops", "a static route needs a next hop: an address, an interface, or DROP")
			}
			s := fib.Static{Prefix: prefix}
			for index, hop := range sorted(entry.NextHops.NextHop) {
				n, err := readNextHop(at.entry("next-hops/next-hop", "index", index), hop, prefix, ports)
				if err != nil {
					return nil, err
				}
				s.NextHops = append(s.NextHops, n)
			}
			if err := r.checkStatic(at, ni, s); err != nil {
				return nil, err
			}
			if *p.Config.Enabled {
				statics = append(statics, s)
			}
		}
	}
	return statics, nil
}

func readNextHop(at Path, hop *nextHop, prefix netip.Prefix, ports []fib.Port) (n fib.NextHop, err error) {
	n.Preference, n.Recurse = value(hop.Config.Preference), value(hop.Config.Recurse)
	if ref := hop.GetInterfaceRef().GetConfig(); ref != nil && ref.Interface != nil {
		n.Port = deviceName(*ref.Interface, value(ref.Subinterface))
	}
	if n.Port != "" && !slices.ContainsFunc(ports, func(p fib.Port) bool { return p.Name == n.Port }) {
		return n, at.Errorf("interface-ref/config/interface",
			"interface %q is not in this VRF, or is a loopback", n.Port)
	}

	const leaf = "config/next-hop"
	text, isAddress := hop.Config.NextHop.(gen.UnionString)
	n.OnLink = hop.Config.NextHop == nil
	switch {
	case n.OnLink && n.Port == "":
		return n, at.Errorf(leaf, "want an address, or DROP, or an interface in interface-ref")
	case n.Recurse && (!isAddress || n.Port != ""):
		return n, at.Errorf("config/recurse", "only an address without an interface-ref can be resolved recursively")
	case n.OnLink && prefix.Addr().Is4() && !portHas(ports, n.Port, netip.Addr.Is4):
		return n, at.Errorf(leaf, "interface %q has no IPv4 address to send ARP from: name a next hop", n.Port)
	case !isAddress:
		return n, nil
	}
	n.Gateway, err = unicast(string(text))
	switch {
	case err != nil:
		return n, at.Errorf(leaf, "%w", err)
	case n.Gateway.Is4() && prefix.Addr().Is6():
		return n, at.Errorf(leaf, "%v is not of the address family of %v", n.Gateway, prefix)
	case isLinkLocal6(n.Gateway) && n.Port == "":
		return n, at.Errorf(leaf, "%v is link-local: name its interface in interface-ref", n.Gateway)
	case hasAddress(ports, n.Gateway):
		return n, at.Errorf(leaf, "%v is this VRF's own address", n.Gateway)
	}
	return n, nil
}

// The distances that most routers give BGP's routes.
const (
	usualExternalDistance = 20
	usualInternalDistance = 200
)

// checkStatic looks at a route's next hops together.
func (r *reader) checkStatic(at Path, ni *instance, s fib.Static) error {
	lowest := uint32(math.MaxUint32)
	for i, n := range s.NextHops {
		lowest = min(lowest, n.Preference)
		shares := func(o fib.NextHop) bool { return o.Preference == n.Preference && (o.OnLink || n.OnLink) }
		if s.Prefix.Addr().Is6() && slices.ContainsFunc(s.NextHops[:i], shares) {
			return at.Errorf("next-hops",
				"Linux shares IPv6 traffic only among addresses: give the interface a preference of its own")
		}
	}
	if lowest > usualExternalDistance && r.distancesOf(ni) == (l3vpn.Distances{}) {
		r.warn(at, "preference %d only ranks this route's next hops, and the route overrides BGP's: "+
			"to make it a backup, set bgp/global/default-route-distance", lowest)
	}
	return nil
}

// distancesOf returns an instance's own, or else the global instance's.
func (r *reader) distancesOf(ni *instance) l3vpn.Distances {
	for _, p := range protocols("", ni) {
		c := p.GetBgp().GetGlobal().GetDefaultRouteDistance().GetConfig()
		if c.GetExternalRouteDistance() != 0 || c.GetInternalRouteDistance() != 0 {
			return l3vpn.Distances{
				External: cmp.Or(c.GetExternalRouteDistance(), usualExternalDistance),
				Internal: cmp.Or(c.GetInternalRouteDistance(), usualInternalDistance),
			}
		}
	}
	return r.distances
}

// portHas reports whether the port of a name has an address of some kind.
func portHas(ports []fib.Port, name string, kind func(netip.Addr) bool) bool {
	return slices.ContainsFunc(ports, func(p fib.Port) bool {
		return p.Name == name && slices.ContainsFunc(p.Addresses, func(a netip.Prefix) bool { return kind(a.Addr()) })
	})
}

func hasAddress(ports []fib.Port, addr netip.Addr) bool {
	return slices.ContainsFunc(ports, func(p fib.Port) bool {
		return slices.ContainsFunc(p.Addresses, func(a netip.Prefix) bool { return a.Addr() == addr })
	})
}
