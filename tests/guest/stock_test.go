package guest

import (
	"fmt"
	"net/netip"
	"testing"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// stockVPNLabel is the one in FRR's configuration below.
const stockVPNLabel = 80

// stockScript makes a PE of Linux and FRR. Only the underlay is set by hand:
// VPN routes and labels are FRR's doing.
//
// The kernel takes no IPv4 gateway for an IPv6 route. Without nexthop objects
// FRR 8.4 leaves the gateway out, which is enough on a point-to-point link.
const stockScript = `
sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1 net.mpls.platform_labels=4096
ip -batch - <<END
address add 192.0.2.2/32 dev lo
address add 203.0.113.3/31 dev direct
address add 203.0.113.5/31 dev inner
link set inner up
link add red up type vrf table 100
link set site master red
address add 198.18.2.1/24 dev site
address add 2001:db8:2::1/64 dev site
link add tunnel up mtu 1576 type gre local 192.0.2.2 remote 192.0.2.1 ttl 64
route add 192.0.2.1 encap mpls 1001 via 203.0.113.4
END
ip -M route add 2002 dev lo
for name in lo direct inner tunnel; do sysctl -qw net.mpls.conf.$name.input=1; done

cat >/run/bgpd.conf <<END
log file /run/bgpd.log
route-map gre permit 1
 set l3vpn next-hop encapsulation gre
router bgp 65000
 bgp router-id 192.0.2.2
 no bgp default ipv4-unicast
 neighbor 192.0.2.1 remote-as 65000
 neighbor 192.0.2.1 update-source 192.0.2.2
 neighbor 192.0.2.1 timers connect 1
 address-family ipv4 vpn
  neighbor 192.0.2.1 activate
  neighbor 192.0.2.1 route-map gre in
 address-family ipv6 vpn
  neighbor 192.0.2.1 activate
  neighbor 192.0.2.1 route-map gre in
router bgp 65000 vrf red
 bgp router-id 192.0.2.2
 address-family ipv4 unicast
  redistribute connected
  label vpn export 80
  rd vpn export 192.0.2.2:1
  rt vpn both 65000:1
  export vpn
  import vpn
 address-family ipv6 unicast
  redistribute connected
  label vpn export 80
  rd vpn export 192.0.2.2:1
  nexthop vpn export ::ffff:192.0.2.2
  rt vpn both 65000:1
  export vpn
  import vpn
END
cat >/run/zebra.conf <<END
log file /run/zebra.log
no zebra nexthop kernel enable
END
zebra -d -u root -g root -P 0 -f /run/zebra.conf
bgpd -d -u root -g root -P 0 -f /run/bgpd.conf
`

// greScript moves the stock PE's route to us into the tunnel. Its own packets,
// BGP and GRE itself, stay outside.
const greScript = `
ip route add 192.0.2.1 via 203.0.113.2 table 10
ip rule add from 192.0.2.2 lookup 10
ip route replace 192.0.2.1 dev tunnel
`

func (n *network) testStockPE(t *testing.T) {
	n.swap(t, stockLabel, ourLabel) // the BGP session follows the LSP too
	n.guest.run(t, "stock", stockScript)
	defer func() {
		if t.Failed() {
			const diagnose = "cat /run/*.log; ip route show vrf red; ip -6 route show vrf red; ip -M route"
			t.Log(n.guest.run(t, "stock", diagnose))
		}
	}()
	n.ours.Peer(t, stockAddress, rig.VPNv4, rig.VPNv6, rig.VT)
	n.ours.Await(t, lab.NeighborPath(stockAddress), rig.Want{
		rig.Family(rig.VPNv4) + "prefixes/received": 1,
		rig.Family(rig.VPNv6) + "prefixes/received": 1,
		rig.Family(rig.VT) + "active":               false,
	})
	vpnLabel := n.ourVPNLabel(t)

	for _, c := range []struct {
		name     string
		via      netip.Addr // our next hop
		outLabel int        // ours
		lsr      [2]int     // what the LSR swaps to, towards the stock PE and towards us
		out, in  stack
	}{
		{"TransportLabel", lsrOnTransit, lsrToStock, [2]int{stockLabel, ourLabel},
			native(lsrToStock, stockVPNLabel), native(ourLabel, vpnLabel)},
		{"ExplicitNull", stockOnDirect, explicitNull, [2]int{explicitNull, explicitNull},
			native(explicitNull, stockVPNLabel), native(explicitNull, vpnLabel)},
		{"PenultimateHopPops", lsrOnTransit, lsrToStock, [2]int{implicitNull, implicitNull},
			native(lsrToStock, stockVPNLabel), native(vpnLabel)},
		{"WeAreThePenultimateHop", stockOnDirect, implicitNull, [2]int{implicitNull, implicitNull},
			native(stockVPNLabel), native(vpnLabel)},
	} {
		t.Run(c.name, func(t *testing.T) {
			n.swap(t, c.lsr[0], c.lsr[1])
			n.useLSP(t, c.via, c.outLabel)
			out := n.transit.Out
			if c.via == stockOnDirect {
				out = n.direct.Out
			}
			n.cross(t, out, c.out, n.transit.In, c.in)
			n.guest.run(t, "stock", "ping -c 1 -W 60 -I 192.0.2.2 192.0.2.1") // for the host itself, over the LSP
		})
	}

	t.Run("GRE", func(t *testing.T) {
		n.route(t, stockAddress, stockOnDirect)
		n.ours.Set(t, lab.Update("/transport/config/encapsulation", "GRE"), lab.Delete("/transport/lsps"))
		n.guest.run(t, "stock", greScript)
		n.cross(t, n.direct.Out, inGRE(stockVPNLabel), n.direct.In, inGRE(vpnLabel))
	})
}

func (n *network) ourVPNLabel(t *testing.T) uint64 {
	t.Helper()
	return n.ours.Number(t, lab.InstancePath(rig.Red)+"/state", "vpn-label")
}

// swap sets what the LSR makes of its two labels.
func (n *network) swap(t *testing.T, toStock, toOurs int) {
	t.Helper()
	route := func(in, out int, via string) string {
		if out == implicitNull {
			return fmt.Sprintf("ip -M route replace %d via inet %s\n", in, via)
		}
		return fmt.Sprintf("ip -M route replace %d as %d via inet %s\n", in, out, via)
	}
	n.guest.run(t, "lsr", route(lsrToStock, toStock, "203.0.113.5")+route(lsrToOurs, toOurs, "203.0.113.0"))
}

// useLSP has our PE send natively to the stock PE.
func (n *network) useLSP(t *testing.T, via netip.Addr, outLabel int) {
	t.Helper()
	n.route(t, stockAddress, via)
	n.ours.Set(t, lab.Update("/transport/config/encapsulation", "MPLS"),
		lab.Replace(fmt.Sprintf("/transport/lsps/lsp[endpoint=%s]/config", stockAddress),
			lab.Object{"out-label": outLabel}))
}

// cross checks how packets look on their way to the stock PE and back, and sends TCP.
func (n *network) cross(t *testing.T, out *lab.Wire, there stack, in *lab.Wire, back stack) {
	t.Helper()
	awaitStack(t, n.ours.Site, n.stockSite, out, there)
	awaitStack(t, n.stockSite, n.ours.Site, in, back)
	rig.Transfer(t, n.ours.Site, n.stockSite)
}
