package interop

import (
	"fmt"
	"net"
	"net/netip"
	"testing"

	"github.com/vishvananda/netlink"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// tunnelPrefix lies among the loopback addresses, which every node routes to the core.
var (
	tunnelPrefix     = netip.MustParsePrefix("192.0.2.128/25")
	tunnelPrefixPath = lab.TunnelPrefixPath(tunnelPrefix)
	addTunnelPrefix  = lab.Replace(tunnelPrefixPath, lab.Object{"config": lab.Object{"signal": "COMMUNITY"}})
)

func (v *vpn) testTunnelAddressPrefix(t *testing.T) {
	const inUse = "tunnel-address-prefixes"
	peer := fmt.Sprintf("/transport/peers/peer[address=%s]/state", v.pe2.Address)
	rig.Must(t, v.lab.Core().Route(tunnelPrefix, netip.MustParseAddr("198.51.100.5"), netip.Addr{}))
	v.pe2.Set(t, addTunnelPrefix)
	v.pe1.Await(t, peer, rig.Want{inUse: []any{tunnelPrefix.String()}})
	for _, f := range lab.Families {
		used := map[netip.Addr]bool{}
		rig.Eventually(t, func() error {
			frame := probe(t, v.pe1.Site, v.wire, v.pe2.Site.Addr(f))
			if tunnelPrefix.Contains(frame.To) {
				used[frame.To] = true
			}
			if len(used) < 4 {
				return fmt.Errorf("%s flows have gone to %v of the prefix, the last to %s", f, used, frame.To)
			}
			return nil
		})
	}
	rig.Transfer(t, v.pe1.Site, v.pe2.Site)

	v.pe2.Set(t, lab.Delete(tunnelPrefixPath))
	v.pe1.Await(t, peer, rig.Want{inUse: nil, "reachable": true})
}

const frrOSPF = `
ip prefix-list tunnel-addresses permit 192.0.2.128/25
route-map tunnel-addresses permit 10
 match ip address prefix-list tunnel-addresses
router ospf
 redistribute kernel route-map tunnel-addresses
 network 198.18.9.0/24 area 0
interface igp
 ip ospf network point-to-point
 ip ospf hello-interval 1
 ip ospf dead-interval 40
`

const birdOSPF = `
protocol kernel { learn; ipv4 { import where krt_source = 244; }; }
protocol ospf {
	ipv4 { export where source = RTS_INHERIT; };
	area 0 { interface "igp" { type ptp; hello 1; dead 40; retransmit 2; }; };
}
`

const ospfNeighbor = `
protocol kernel { ipv4 { export where source != RTS_OSPF; }; }
protocol ospf {
	ipv4;
	area 0 { interface "eth0" { type ptp; hello 1; dead 40; retransmit 2; }; };
}
`

func TestTheHostsOSPFAnnouncesATunnelAddressPrefix(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T, *lab.Host){
		"FRR":  func(t *testing.T, h *lab.Host) { startFRR(t, h, "ospfd", frrOSPF) },
		"BIRD": func(t *testing.T, h *lab.Host) { startBIRD(t, h, birdOSPF) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const link = lab.Subnet(9)
			node := rig.AddNode(t, rig.NewLab(t, vtpe), 1, lab.Veth)
			neighbor, err := node.AddSite("igp", link)
			rig.Must(t, err, node.Up("igp", link.Gateway(lab.IPv4)))
			start(t, node.Host)
			startBIRD(t, neighbor.Host, ospfNeighbor)

			pe := rig.StartPE(t, node)
			pe.Set(t, addTunnelPrefix)
			awaitRoute(t, neighbor.Host, tunnelPrefix, true)
			pe.Set(t, lab.Delete(tunnelPrefixPath))
			awaitRoute(t, neighbor.Host, tunnelPrefix, false)
		})
	}
}

// awaitRoute waits until a host's main table has, or lacks, a route for just that prefix.
func awaitRoute(t *testing.T, h *lab.Host, prefix netip.Prefix, want bool) {
	t.Helper()
	mask := net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())
	filter := &netlink.Route{Dst: &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: mask}}
	rig.Eventually(t, func() error {
		routes, err := h.Netlink.RouteListFiltered(netlink.FAMILY_ALL, filter, netlink.RT_FILTER_DST)
		if err == nil && want != (len(routes) > 0) {
			err = fmt.Errorf("the routes of %s to %s are %v", h.Name, prefix, routes)
		}
		return err
	})
}
