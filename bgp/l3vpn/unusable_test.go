package l3vpn_test

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"slices"
	"testing"

	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
)

func TestARouteThatCannotCarryTrafficLosesToOneThatCan(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, a, b := start(n, red)
		const good = "red 10.5.0.0/24 3:1@192.0.2.3"
		b.Announce(bt.VPN("3:1", "10.5.0.0/24"), bt.Tagged(16, "7:7"))
		key, preferred := bt.VPN("2:1", "10.5.0.0/24"), bt.Tagged(0, "7:7")
		preferred.LocalPref = 200
		for _, steers := range []bool{false, true} {
			for _, label := range []uint32{0, 3, 15} {
				r := preferred
				r.Label = label
				if steers {
					r.AddExtCommunity(wire.Steering)
				}
				a.Announce(key, r)
				bt.Want(t, pe.Routes(), good)
			}
		}

		preferred.Label, preferred.NextHop = 100, netip.MustParseAddr("2001:db8::2")
		a.Announce(key, preferred)
		bt.Want(t, pe.Routes(), good)
		unused := slices.Collect(pe.VPN.Unused("red", netip.Prefix{}))
		if len(unused) != 1 || unused[0].Obstacle != l3vpn.Unforwardable || len(pe.Logged("label is reserved")) == 0 {
			t.Errorf("unused: %+v; logged: %q", unused, pe.Logged("not using"))
		}

		pe.Encapsulation = wire.MPLS
		pe.Apply()
		bt.Want(t, pe.Routes(), "red 10.5.0.0/24 2:1@2001:db8::2 else 3:1@192.0.2.3")
		pe.Encapsulation, pe.Source = wire.GRE, netip.MustParseAddr("2001:db8::1")
		pe.Apply()
		bt.Want(t, pe.Routes(), "red 10.5.0.0/24 2:1@2001:db8::2")
		pe.Source = bt.Addr(1)
		pe.Apply()
		bt.Want(t, pe.Routes(), good)
	})
}

func TestMartiansAreNeitherTakenNorSent(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := startSites(n, red)
		ce := pe.dialCE(11, 1)
		exported := pe.a.Routes()
		pe.SetLocal("red", "239.0.0.0/8")
		for _, p := range []string{"224.0.0.0/4", "169.254.0.0/16", "fe80::/64", "ff02::/16"} {
			pe.b.Announce(bt.VPN("3:1", p), remote(100, 65102))
			r := bt.Through(ceAS)
			if bt.IP(p).Unicast() == wire.IPv6 {
				r.NextHop = netip.MustParseAddr("2001:db8:ce::11")
			}
			ce.Announce(bt.IP(p), r)
		}
		bt.Want(t, pe.Routes())
		bt.Want(t, pe.a.Routes(), exported...)
		bt.Want(t, ce.Routes(), subnets...)
		if len(pe.Logged("3:1 fe80::/64")) != 1 {
			t.Errorf("logged %q", pe.Logged("ignoring"))
		}
	})
}

func TestAMalformedUpdateIsLoggedWithItsRoutes(t *testing.T) {
	for attribute, message := range map[byte]string{8: "as a withdrawal", 7: "discarding"} {
		bt.Run(t, func(t *testing.T, n *bt.Network) {
			pe, a, _ := start(n, red)
			attributes := append(wire.Targeting(nil).Append(nil, wire.Peering{AS4: true}), 0xc0, attribute, 1, 0)
			bad := wire.AppendUpdate(nil, wire.VPNv4.Code(0), wire.AppendNextHop(nil, wire.VPNv4, bt.Addr(2)),
				attributes, bt.VPN("2:1", "10.77.0.0/24").Append(nil, 100))
			a.Send(bad)
			for _, want := range []string{message, "2:1 10.77.0.0/24", hex.EncodeToString(bad[wire.HeaderLen:])} {
				if len(pe.Logged(want)) == 0 {
					t.Errorf("no %q in %q", want, pe.Logged("malformed"))
				}
			}
			a.Send(bytes.Replace(bad, []byte{0x90, 14}, []byte{0x90, 4}, 1)) // the routes become a MED
			bt.Want(t, a.Events(), "NOTIFICATION 3/1", "closed")
		})
	}
}
