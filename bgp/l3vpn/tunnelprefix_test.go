package l3vpn_test

import (
	"net/netip"
	"testing"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
	"vtpe/internal/lab/labtest"
)

var prefix = netip.MustParsePrefix

func withEncap(n bgp.Neighbor) bgp.Neighbor {
	n.Families = append(n.Families, wire.EncapV4, wire.EncapV6)
	return n
}

// reflected returns two PEs of red that are clients of a third router.
func reflected(n *bt.Network) (egress, ingress *bt.Router) {
	n.Router(9, withEncap(bt.Client(1)), withEncap(bt.Client(2)))
	egress, ingress = n.Router(1, withEncap(bt.Neighbor(9))), n.Router(2, withEncap(bt.Neighbor(9)))
	egress.SetLocal("red", "10.1.0.0/16", "10.1.1.0/24", "2001:db8:1::/48")
	ingress.SetVRFs(red)
	return egress, ingress
}

func TestTunnelAddressPrefixesThroughAReflector(t *testing.T) {
	for source, p := range map[string][3]string{
		"192.0.2.1":   {"198.51.100.0/26", "198.51.100.64/26", "198.51.100.128/26"},
		"2001:db8::1": {"2001:db8:a::/64", "2001:db8:b::/64", "2001:db8:c::/120"},
	} {
		bt.Run(t, func(t *testing.T, n *bt.Network) {
			egress, ingress := reflected(n)
			want := func(over ...string) {
				t.Helper()
				egress.SetVRFs(red)
				routes := []string{"red 10.1.0.0/16", "red 10.1.1.0/24", "red 2001:db8:1::/48"}
				for i := range routes {
					routes[i] += " 1:1@" + source
					if over[i] != "" {
						routes[i] += " over " + over[i]
					}
				}
				bt.Want(t, ingress.Routes(), routes...)
			}
			wide := l3vpn.TunnelPrefix{
				Prefix: prefix(p[1]), Community: true, Destinations: []netip.Prefix{prefix("10.0.0.0/8")},
			}
			narrow := l3vpn.TunnelPrefix{
				Prefix: prefix(p[2]), Community: true, Destinations: []netip.Prefix{prefix("10.1.0.0/17")},
			}
			egress.Source = netip.MustParseAddr(source)
			ingress.Source = egress.Source.Next()
			ingress.Apply()
			egress.Prefixes = []l3vpn.TunnelPrefix{{Prefix: prefix(p[0]), Community: true}}
			want(p[0], p[0], p[0])
			egress.Prefixes = []l3vpn.TunnelPrefix{narrow, wide, {Prefix: prefix(p[0]), Community: true}}
			want(p[1], p[2], p[0])
			egress.Prefixes = []l3vpn.TunnelPrefix{{Prefix: prefix(p[0]), EncapSAFI: true}, narrow}
			want(p[0], p[2], p[0])

			// With other code points, neither form is understood.
			ingress.Config.CodePoints = wire.CodePoints{PrefixAttribute: 250, PrefixSubtype: 0xe0}
			ingress.CodePoints = ingress.Config.CodePoints
			ingress.Apply()
			want("", "", "")
			ingress.Config.CodePoints, ingress.CodePoints = wire.CodePoints{}, wire.CodePoints{}
			ingress.Apply()
			want(p[0], p[2], p[0])
			egress.Prefixes = []l3vpn.TunnelPrefix{narrow}
			want("", p[2], "")
		})
	}
}

func TestAMalformedPrefixFallsBackToTheNextHop(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := n.Router(1, withEncap(bt.Neighbor(2)))
		pe.SetVRFs(red)
		peer, r := n.Dial(2, 1).Establish(), bt.Tagged(100, "7:7")
		r.AddExtCommunity(0x01f0_c6336400_0021) // a length of 33
		peer.Announce(bt.VPN("2:1", "10.2.0.0/16"), r)
		for mask, over := range map[string]string{"ffffff00": " over 198.51.100.0/24", "ff00ff00": ""} {
			opaque := labtest.Unhex("c0fe0c 0001 0040 c6336400" + mask)
			peer.Announce(bt.EndpointOf(bt.Addr(2)), bt.Route{Attributes: wire.Attributes{Opaque: opaque}})
			bt.Want(t, pe.Routes(), "red 10.2.0.0/16 2:1@192.0.2.2"+over)
		}
	})
}

func TestAnotherASHearsOfPrefixesOnlyIfItOptsIn(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		foreign := withEncap(bt.Neighbor(2))
		foreign.PeerAS = 65002
		pe, ours := n.Router(1, foreign), prefix("198.51.100.0/24")
		pe.Prefixes, pe.Encapsulation = []l3vpn.TunnelPrefix{{Prefix: ours, Community: true, EncapSAFI: true}}, wire.UDP
		pe.SetLocal("red", "10.1.0.0/16")
		pe.SetVRFs(red)
		peer := n.Dial(2, 1)
		peer.Open.AS = 65002
		peer.Establish()
		for _, want := range []netip.Prefix{{}, ours, {}} {
			pe.Config.Neighbors[0].SendUnassigned = want.IsValid()
			pe.Apply()
			route, endpoint := peer.Route(siteVPN), peer.Route(bt.EndpointOf(bt.Addr(1)))
			if route.PrefixCommunity(wire.DefaultCodePoints, bt.Addr(1)) != want ||
				endpoint.PrefixAttribute(wire.DefaultCodePoints, bt.Addr(1)) != want ||
				route.Encapsulations() != wire.UDP {
				t.Errorf("want prefix %v: the peer has %+v and %+v", want, route, endpoint)
			}
		}
	})
}

func TestVPNv4GetsAnIPv6NextHopOnlyWithTheCapability(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := n.Router(1, bt.Neighbor(2), bt.Neighbor(3))
		pe.Source = netip.MustParseAddr("2001:db8::1")
		pe.SetLocal("red", "10.1.0.0/16", "2001:db8:1::/48")
		pe.SetVRFs(red)
		able, unable := n.Dial(2, 1), n.Dial(3, 1).Establish()
		able.Open.IPv6NextHops = []wire.Code{wire.VPNv4.Code(0)}
		if got := able.Establish().Route(siteVPN).NextHop; got != pe.Source {
			t.Errorf("next hop %v", got)
		}
		bt.Want(t, unable.Routes(), "1:1 2001:db8:1::/48")
	})
}
