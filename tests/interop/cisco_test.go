package interop

import (
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/vishvananda/netlink"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

func TestACiscoSessionGivesTheRoutesThatTsharkReads(t *testing.T) {
	t.Parallel()
	const ciscoAS, ciscoTarget = 4226809946, "64497:1"
	const ourAS = 64999 // the lab's own is in the recorded paths
	recording, err := os.ReadFile(labtest.Shared(t, "captures/bgp/cisco-xr-7.10.1-mpls.bgp"))
	rig.Must(t, err)
	routes := dissectedRoutes(t, dissect(t, recording))

	const importTargets = "/inter-instance-policies/import-export-policy/config/import-route-target"
	l := rig.NewLab(t, vtpe)
	node := rig.AddNode(t, l, 1, lab.Relayed)
	cisco := rig.AddNode(t, l, 2, lab.Veth)
	witness := rig.AddNode(t, l, 3, lab.Veth)
	core, err := node.Netlink.LinkByName(lab.CoreInterface)
	rig.Must(t, err)
	rig.Must(t, // the next hops must be reachable
		node.Route(netip.MustParsePrefix("203.0.113.0/24"), netip.MustParseAddr("198.51.100.2"), node.Address),
		node.Netlink.RouteAdd(&netlink.Route{
			Dst: &net.IPNet{IP: net.IPv6zero, Mask: net.CIDRMask(0, 128)}, LinkIndex: core.Attrs().Index,
		}))
	g := gobgpOn(t, witness.Host, ourAS, witness.Address)
	g.addPeer(t, node.Address, ourAS, false, bgp.RF_IPv4_VPN, bgp.RF_IPv6_VPN)

	pe := rig.StartPE(t, node)
	neighbor := rig.Neighbor(cisco.Address, ciscoAS, rig.VPNv4, rig.VPNv6)
	neighbor["transport"] = lab.Object{"config": lab.Object{"passive-mode": true}}
	pe.Set(t, lab.Update(lab.BGPPath+"/global/config/as", ourAS),
		lab.Replace(lab.NeighborPath(witness.Address), rig.Neighbor(witness.Address, ourAS, rig.VPNv4, rig.VPNv6)),
		lab.Replace(lab.NeighborPath(cisco.Address), neighbor),
		lab.Replace(lab.InstancePath(rig.Red)+importTargets, []string{ciscoTarget}))

	conn, err := cisco.Dial(rig.Context(t), netip.AddrPortFrom(node.Address, 179))
	rig.Must(t, err)
	defer conn.Close()
	go io.Copy(io.Discard, conn) //nolint:errcheck // ends with the connection
	_, err = conn.Write(recording)
	rig.Must(t, err)

	t.Run("AllArePassedOnUnchanged", func(t *testing.T) {
		want := redRoutes(t, pe)
		maps.Copy(want, routes)
		vpnTable(g.vpnRoutes).await(t, node.Address, want)
	})

	t.Run("CustomersFollowThem", func(t *testing.T) {
		byPrefix := map[netip.Prefix][]vpnRoute{}
		for key, route := range routes {
			if netip.MustParseAddr(route.NextHop).Is4() { // as the core is
				prefix := netip.MustParsePrefix(key.Prefix)
				byPrefix[prefix] = append(byPrefix[prefix], route)
			}
		}
		if len(byPrefix) == 0 {
			t.Fatalf("tshark reads no route that we could use among %v", routes)
		}
		for prefix, choices := range byPrefix {
			rig.Eventually(t, func() error {
				frame := probe(t, pe.Site, node.Out, prefix.Addr())
				if !slices.Contains(choices, vpnRoute{uint64(frame.Labels[0].Value), frame.To.String(), ciscoTarget}) {
					return fmt.Errorf("a packet for %s leaves for %s under %v, want one of %v",
						prefix, frame.To, frame.Labels, choices)
				}
				return nil
			})
		}
	})
}
