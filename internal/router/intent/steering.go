package intent

import (
	"net/netip"

	"vtpe/bgp/steering"
	"vtpe/bgp/wire"
	"vtpe/gen"
)

type steeringConfig = gen.VtpeSteering_Steering_Policies_Policy_Config

// readSteering comes after the VRFs.
func (r *reader) readSteering() error {
	if r.root.Steering == nil || r.root.Steering.Policies == nil {
		return nil
	}
	own, taken := map[wire.RD]string{}, map[wire.VPNKey]string{}
	for _, v := range r.VPNs {
		if !v.Standalone {
			own[v.RD] = v.Name
		}
	}
	for name, entry := range sorted(r.root.Steering.Policies.Policy) {
		at := Path("/steering").entry("policies/policy", "name", name)
		p, err := readSteeringPolicy(at, entry.Config)
		if err != nil {
			return err
		}
		key := wire.VPNKey{RD: p.Exit.RD, Prefix: wire.PrefixFrom(p.Prefix)}
		if other, ok := taken[key]; ok {
			return at.Errorf("config/prefix",
				"policy %q already steers %v with rd %v, and BGP has room for one such route", other, p.Prefix, key.RD)
		}
		if vrf, ok := own[key.RD]; ok {
			return at.Errorf("config/rd",
				"%v belongs to this router's vrf %q: a controller steers to other routers' VRFs", key.RD, vrf)
		}
		taken[key] = name
		r.Steering = append(r.Steering, p)
	}
	return nil
}

func readSteeringPolicy(at Path, c *steeringConfig) (p steering.Policy, err error) {
	p.Name, p.AtEgress = *c.Name, c.InstallAt.String() == "EGRESS"
	if p.Prefix, err = network(*c.Prefix); err != nil {
		return p, at.Errorf("config/prefix", "%w", err)
	}
	if p.Targets, err = readTargets(at, "config/route-targets", c.RouteTargets); err != nil {
		return p, err
	}
	if len(p.Targets) == 0 {
		return p, at.Errorf("config/route-targets", "no VRF would import a route without a route target")
	}
	if p.Egress, err = routable(*c.EgressPe); err != nil {
		return p, at.Errorf("config/egress-pe", "%w", err)
	}
	if p.Exit.RD, err = wire.ParseRD(*c.Rd); err != nil {
		return p, at.Errorf("config/rd", "%w", err)
	}

	var via netip.Addr
	leaf := "config/via-prefix"
	switch {
	case (c.ViaPrefix == nil) == (c.ViaNextHop == nil):
		return p, at.Errorf("config", "name the exit with exactly one of via-prefix and via-next-hop")
	case c.ViaPrefix != nil:
		p.Exit.Prefix, err = network(*c.ViaPrefix)
		via = p.Exit.Prefix.Addr()
	default:
		p.Exit.NextHop, err = unicast(*c.ViaNextHop)
		via, leaf = p.Exit.NextHop, "config/via-next-hop"
	}
	if err != nil {
		return p, at.Errorf(leaf, "%w", err)
	}
	if via.Is4() != p.Prefix.Addr().Is4() {
		return p, at.Errorf(leaf, "the exit is not of the address family of %v", p.Prefix)
	}

	for _, text := range c.Routers {
		router, err := routable(text)
		if err != nil {
			return p, at.Errorf("config/routers", "%w", err)
		}
		p.Routers = append(p.Routers, router)
	}
	if !p.AtEgress && len(p.Routers) == 0 {
		return p, at.Errorf("config/routers", "name the ingress PEs that are to get the route")
	}
	return p, nil
}
