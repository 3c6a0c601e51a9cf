package l3vpn_test

import (
	"fmt"
	"net/netip"
	"testing"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
	"vtpe/internal/lab/labtest"
)

// Each test here is a fault that has been reported against other routers. Those
// of RT constraint are in package bgp.

func TestARouteThatLosesItsTargetLeavesTheVRF(t *testing.T) {
	for _, targets := range []string{"9:9", ""} {
		bt.Run(t, func(t *testing.T, n *bt.Network) {
			pe := startSites(n, red)
			ce, key := pe.dialCE(11, 1), bt.VPN("2:1", "10.2.0.0/16")
			pe.a.Announce(key, bt.Tagged(100, "7:7 9:9"))
			bt.Want(t, pe.Routes(), "red 10.2.0.0/16 2:1@192.0.2.2")
			pe.a.Announce(key, bt.Tagged(100, targets))
			bt.Want(t, pe.Routes())
			bt.Want(t, ce.Routes(), subnets...)
		})
	}
}

func TestADeletedVRFWithSeveralPathsIsWithdrawnAndLeaksNoLabel(t *testing.T) {
	for mode := range l3vpn.PerPrefix + 1 {
		bt.Run(t, func(t *testing.T, n *bt.Network) {
			pe, one, other, _ := threeRoutes(n, mode)
			pe.VRFs[0].Multipath = l3vpn.Multipath{Customers: 2}
			pe.Apply()
			other.Announce(site, bt.Through(ceAS))
			one.Announce(bt.IP("10.3.0.0/16"), bt.Through(ceAS)) // which replaces a label
			pe.a.Announce(siteVPN, remote(100, ceAS))
			pe.Config.VRFs, pe.VRFs = nil, nil
			pe.Apply()
			bt.Want(t, pe.a.Routes())
			bt.Want(t, pe.Routes())
			if len(pe.State().Labels) != 0 || pe.Pool.InUse() != 0 {
				t.Errorf("mode %d: labels %v, %d in use", mode, pe.State().Labels, pe.Pool.InUse())
			}
		})
	}
}

func TestAnImportEditReachesLocalVRFs(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := startSites(n, red, blue)
		pe.SetPort("blue", 0)
		pe.Source = netip.Addr{} // it needs no core
		pe.SetLocal("red", "10.9.0.0/16 192.0.2.40")
		pe.dialCE(11, 1).Announce(site, bt.Through(ceAS))
		leaked := []string{
			"blue 10.1.0.0/16 192.0.2.11%p1", "blue 10.9.0.0/16 192.0.2.40%p1",
			"blue 192.0.2.0/24 in red", "blue 2001:db8:ce::/64 in red", "red 10.1.0.0/16 192.0.2.11%p1",
		}
		pe.SetVRFs(red, bt.VRF("blue", "1:2", "7:7", "8:8"))
		bt.Want(t, pe.Routes(), leaked...)
		pe.SetLocal("red", "10.9.0.0/16 192.0.2.41")
		leaked[1] = "blue 10.9.0.0/16 192.0.2.41%p1"
		bt.Want(t, pe.Routes(), leaked...)
		if got := len(pe.a.Routes()); got != 0 {
			t.Errorf("%d routes are advertised with no next hop", got)
		}
		pe.SetVRFs(red, blue)
		bt.Want(t, pe.Routes(), leaked[4])
		pe.SetVRFs(bt.VRF("red", "1:1", "7:7", "8:8"), blue)
		bt.Want(t, pe.Routes(), leaked...)
	})
}

// update wraps MP_REACH_NLRI for VPN routes with target 7:7.
func update(afi int, nextHop, nlri string) []byte {
	hop := labtest.Unhex(nextHop)
	size := 5 + len(hop) + len(labtest.Unhex(nlri))
	const format = "0000 %04x 400101 00 400200 c01008 0002000700000007 800e%02x %04x 80 %02x %x 00 %s"
	return bt.Message(wire.TypeUpdate, fmt.Sprintf(format, 21+size, size, afi, len(hop), hop, nlri))
}

func TestAWithdrawalWithAnyLabelKeepsTheSession(t *testing.T) {
	for _, label := range []string{"000000", "800000", "000641", "000640"} {
		bt.Run(t, func(t *testing.T, n *bt.Network) {
			pe, a, _ := start(n, red)
			a.Announce(bt.VPN("2:1", "10.2.0.0/16"), bt.Tagged(100, "7:7"))
			a.Announce(bt.VPN("2:1", "10.3.0.0/16"), bt.Tagged(100, "7:7"))
			nlri := "68" + label + "0000000200000001 0a02  68" + label + "0000000200000001 0a03"
			a.Send(bt.Message(wire.TypeUpdate, "0000 0022 800f1f 0001 80"+nlri))
			events := pe.Events()
			if len(events) != 4 || len(pe.Routes()) != 0 || pe.Neighbor(2).State != bgp.Established {
				t.Errorf("label %s: %q, and the peer saw %q", label, events, a.Events())
			}
		})
	}
}

func TestVPNv6NextHopsThatAreMappedOr48BytesLong(t *testing.T) {
	const rd = "0000000000000000"
	const global = "20010db8000000000000000000000002"
	const linkLocal = "fe800000000000000000000000000002"
	const mapped = "00000000000000000000ffffc0000202"
	for nextHop, want := range map[string]string{
		rd + mapped:                  "192.0.2.2",
		rd + mapped + rd + linkLocal: "192.0.2.2",
		rd + global + rd + linkLocal: "2001:db8::2",
	} {
		bt.Run(t, func(t *testing.T, n *bt.Network) {
			pe, a, _ := start(n, red)
			pe.Encapsulation = wire.MPLS // which reaches next hops of both families
			pe.Apply()
			a.Send(update(2, nextHop, "78 000641 0000000200000001 20010db8"))
			bt.Want(t, pe.Routes(), "red 2001:db8::/32 2:1@"+want)
		})
	}
}

func TestAnRDAbove2To31(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, a, _ := start(n, bt.VRF("red", "65000:4294967295", "7:7", "4200000000:7"))
		pe.SetLocal("red", "10.1.0.0/16")
		bt.Want(t, a.Routes(), "65000:4294967295 10.1.0.0/16")
		a.Send(update(1, "0000000000000000c0000202",
			"68 000641 0000fde880000001 0a02  68 000641 0002fa56ea00ffff 0a03"))
		bt.Want(t, pe.Routes(),
			"red 10.2.0.0/16 65000:2147483649@192.0.2.2", "red 10.3.0.0/16 4200000000:65535@192.0.2.2")
	})
}
