package lab

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sync/errgroup"
)

// The VPN of [Exits].
const (
	ExitsVRF    = "transit"
	exitsTarget = "100:1"
)

// ExitsRD returns the VRF's route distinguisher on a PE, counted from 1.
func ExitsRD(pe int) string { return fmt.Sprintf("%d:%d", AS, pe) }

// StationPath returns the path of a BMP station.
func StationPath(a netip.AddrPort) string {
	return fmt.Sprintf("/bmp/stations/station[address=%s][port=%d]", a.Addr(), a.Port())
}

// SteeringPath returns the path of a steering policy.
func SteeringPath(name string) string { return "/steering/policies/policy[name=" + name + "]" }

// LabelMode sets the label allocation mode of the VRF of [Exits].
func LabelMode(mode string) Edit {
	return Update(InstancePath(ExitsVRF)+"/encapsulation/config/label-allocation-mode", mode)
}

// CollectorPort is where the controller listens for BMP.
const CollectorPort = 11019

func ceAS(ce int) uint16 { return uint16(64500 + ce) }

// Start runs and configures the daemons, with the egress PEs' labels in the
// given mode, and has the CEs announce their prefixes.
func (x *Exits) Start(ctx context.Context, mode string) error {
	var starting errgroup.Group
	starting.Go(func() error { return x.startController(ctx) })
	for i := range x.PEs {
		starting.Go(func() error { return x.startPE(ctx, i+1, mode) })
	}
	if err := starting.Wait(); err != nil {
		return err
	}
	for _, e := range x.All {
		for _, f := range Families {
			var prefixes []netip.Prefix
			for _, d := range Destinations {
				if d.Family == f {
					prefixes = append(prefixes, [...]netip.Prefix{d.Whole, d.Half}[e.CE-1])
				}
			}
			var err error
			if e.BGP[f], err = e.announce(ctx, f, ceAS(e.CE), prefixes...); err != nil {
				return err
			}
		}
	}
	return x.converge(ctx)
}

// converge waits until pe3 has both egress PEs' routes, and measures its tunnels to them.
func (x *Exits) converge(ctx context.Context) error {
	return Until(ctx, func() (err error) {
		for i, pe := range x.PEs[:2] {
			path := NeighborPath(pe.Address) + "/afi-safis"
			leaves, errRead := x.PEs[2].Read(ctx, path)
			var routes uint64
			for _, family := range []string{"L3VPN_IPV4_UNICAST", "L3VPN_IPV6_UNICAST"} {
				n, _ := leaves.Uint(path + "/afi-safi[afi-safi-name=" + family + "]/state/prefixes/received")
				routes += n
			}
			path = TunnelPath(ExitsVRF, pe.Address, ExitsRD(i+1)) + "/pm/state/responding"
			tunnel, errTunnel := x.PEs[2].Read(ctx, path)
			// Each CE has a prefix for each destination, and a subnet of each family.
			if want := uint64(2 * (len(Destinations) + len(Families))); routes != want || tunnel[path] != true {
				err = errors.Join(err, errRead, errTunnel,
					fmt.Errorf("pe3 has %d of %d routes from %s; their tunnel is measured: %v",
						routes, want, pe.Name, tunnel[path]))
			}
		}
		return err
	})
}

func (x *Exits) startController(ctx context.Context) (err error) {
	c := x.Controller
	if c.Daemon, err = c.Start(ctx, "--no-fib"); err != nil {
		return err
	}
	config := Config{Address: c.Address, Reflector: true}
	for _, pe := range x.PEs {
		config.Neighbors = append(config.Neighbors, Neighbor{Address: pe.Address})
	}
	return c.Set(ctx, Replace("/", config),
		Update("/bmp/collector/config", Object{"port": CollectorPort, "allowed-prefixes": []string{"192.0.2.0/30"}}))
}

func (x *Exits) startPE(ctx context.Context, number int, mode string) (err error) {
	pe := x.PEs[number-1]
	if pe.Daemon, err = pe.Start(ctx); err != nil {
		return err
	}
	vrf := VRF{
		Name: ExitsVRF, RD: ExitsRD(number), Import: []string{exitsTarget}, Export: []string{exitsTarget},
		PM: Object{"interval-ms": 100},
	}
	var ces []Object
	for _, e := range x.All {
		if e.PE != number {
			continue
		}
		vrf.Interfaces = append(vrf.Interfaces, Interface{Name: e.Name, Subnet: e.Subnet})
		for _, f := range Families {
			ces = append(ces, Object{
				"neighbor-address": e.Addr(f),
				"config":           Object{"peer-as": ceAS(e.CE)},
				"transport":        Object{"config": Object{"passive-mode": true}},
				"afi-safis": container("afi-safi", []Object{
					{"afi-safi-name": fmt.Sprintf("IPV%d_UNICAST", f), "config": Object{"enabled": true}},
				}),
			})
		}
	}
	var edits []Edit
	if len(ces) == 0 {
		vrf.Interfaces = []Interface{{Name: "source", Subnet: x.Source.Subnet}}
	} else {
		edits = []Edit{
			LabelMode(mode),
			Update(InstancePath(ExitsVRF)+"/protocols/protocol[identifier=BGP][name=BGP]/bgp", Object{
				"global":    Object{"config": Object{"as": AS, "router-id": pe.Address}},
				"neighbors": container("neighbor", ces),
			}),
			Update(StationPath(netip.AddrPortFrom(x.Controller.Address, CollectorPort))+"/config",
				Object{"label-messages": true, "local-address": pe.Address}),
		}
	}
	config := Config{Address: pe.Address, VRFs: []VRF{vrf}, Neighbors: []Neighbor{{Address: x.Controller.Address}}}
	for _, other := range x.PEs {
		if other != pe {
			config.Neighbors = append(config.Neighbors, Neighbor{Address: other.Address})
		}
	}
	return pe.Set(ctx, append([]Edit{Replace("/", config)}, edits...)...)
}

// Policy returns the configuration that steers a destination to an exit, by
// the label of that mode, with routes to the egress PEs or to the ingress PE.
func (x *Exits) Policy(d Destination, to *Exit, mode, installAt string) Object {
	policy := Object{
		"prefix": d.Steered, "route-targets": []string{exitsTarget},
		"egress-pe": x.PEs[to.PE-1].Address, "rd": ExitsRD(to.PE),
		"install-at": installAt, "routers": []netip.Addr{x.PEs[2].Address},
	}
	if installAt == "EGRESS" {
		policy["routers"] = []netip.Addr{x.PEs[0].Address, x.PEs[1].Address}
	}
	if mode == "PER_PREFIX" {
		policy["via-prefix"] = [...]netip.Prefix{d.Whole, d.Half}[to.CE-1]
	} else {
		policy["via-next-hop"] = to.Addr(d.Family)
	}
	return policy
}
