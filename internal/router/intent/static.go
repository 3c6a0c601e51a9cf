package intent

import (
	"net/netip"
	"slices"

	"vtpe/fib"
	"vtpe/gen"
)

type nextHop = gen.VtpeNetworkInstance_NetworkInstances_NetworkInstance_Protocols_Protocol_StaticRoutes_Static_NextHops_NextHop

func readStatics(at Path, ni *instance, ports []fib.Port) (statics []fib.Static, err error) {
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
				return nil, at.Errorf("next-hops", "a static route needs a next hop: an address, or DROP")
			}
			s := fib.Static{Prefix: prefix}
			for index, hop := range sorted(entry.NextHops.NextHop) {
				n, err := readNextHop(at.entry("next-hops/next-hop", "index", index), hop, prefix, ports)
				if err != nil {
					return nil, err
				}
				s.NextHops = append(s.NextHops, n)
			}
			if *p.Config.Enabled {
				statics = append(statics, s)
			}
		}
	}
	return statics, nil
}

func readNextHop(at Path, hop *nextHop, prefix netip.Prefix, ports []fib.Port) (n fib.NextHop, err error) {
	n.Preference = value(hop.Config.Preference)
	if ref := hop.GetInterfaceRef().GetConfig(); ref != nil && ref.Interface != nil {
		n.Port = deviceName(*ref.Interface, value(ref.Subinterface))
	}
	if n.Port != "" && !slices.ContainsFunc(ports, func(p fib.Port) bool { return p.Name == n.Port }) {
		return n, at.Errorf("interface-ref/config/interface", "interface %q is not in this VRF", n.Port)
	}

	const leaf = "config/next-hop"
	text, isAddress := hop.Config.NextHop.(gen.UnionString)
	if hop.Config.NextHop == nil {
		return n, at.Errorf(leaf, "want an address, or DROP")
	} else if !isAddress {
		return n, nil
	}
	n.Gateway, err = unicast(string(text))
	switch {
	case err != nil:
		return n, at.Errorf(leaf, "%w", err)
	case n.Gateway.Is4() != prefix.Addr().Is4():
		return n, at.Errorf(leaf, "%v is not of the address family of %v", n.Gateway, prefix)
	case isLinkLocal6(n.Gateway) && n.Port == "":
		return n, at.Errorf(leaf, "%v is link-local: name its interface in interface-ref", n.Gateway)
	case hasAddress(ports, n.Gateway):
		return n, at.Errorf(leaf, "%v is this VRF's own address", n.Gateway)
	}
	return n, nil
}

func hasAddress(ports []fib.Port, addr netip.Addr) bool {
	return slices.ContainsFunc(ports, func(p fib.Port) bool {
		return slices.ContainsFunc(p.Addresses, func(a netip.Prefix) bool { return a.Addr() == addr })
	})
}
