package l3vpn_test

import (
	"net/netip"
	"slices"
	"testing"

	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
	"vtpe/internal/lab/labtest"
	"vtpe/internal/label"
)

func TestFlappingRoutesPutOnlyTheirQuotaOfLabelsInHoldDown(t *testing.T) {
	const restingQuota = 8192
	// In the first mode the route needs a label because another PE's is better.
	for _, mode := range []l3vpn.LabelMode{l3vpn.PerInstance, l3vpn.PerNextHop, l3vpn.PerPrefix} {
		bt.Run(t, func(t *testing.T, n *bt.Network) {
			flapping, quiet := red, blue
			flapping.Labels, quiet.Labels = mode, l3vpn.PerPrefix
			pe, better := startSites(n, flapping, quiet), remote(100, ceAS)
			better.LocalPref = 200
			pe.b.Announce(bt.VPN("3:1", "10.1.0.0/16"), better)
			ce, route := pe.dialCE(11, 1), bt.Through(ceAS)
			before, _ := pe.Pool.Usage()

			code, nlri := wire.IPv4.Code(0), wire.PrefixFrom(netip.MustParsePrefix("10.1.0.0/16")).Append(nil, 0)
			attributes := route.Append(nil, wire.Peering{AS4: true, External: true})
			flap := wire.AppendUpdate(nil, code, bt.Addr(11).AsSlice(), attributes, nlri)
			ce.Send(slices.Repeat(wire.AppendUpdate(flap, code, nil, nil, nlri), restingQuota+100))
			ce.Announce(site, route)
			own, _ := pe.VPN.Label("red")
			if used, _ := pe.Pool.Usage(); used-before > restingQuota+3 || pe.a.Route(siteVPN).Label != own {
				t.Errorf("mode %d: %d labels are used up, and the route has %d",
					mode, used-before, pe.a.Route(siteVPN).Label)
			}
			if logged := pe.Logged("labels are in hold-down"); len(logged) != 5 {
				t.Errorf("mode %d: the log has %q", mode, logged)
			}

			inUse := pe.Pool.InUse()
			pe.dialCE(11, 2).Announce(site, route)
			if pe.Pool.InUse() != inUse+1 {
				t.Errorf("mode %d: another VRF's route has no label of its own", mode)
			}
			ce.Withdraw(site)
			bt.Pass(label.HoldDown)
			ce.Announce(site, route)
			if pe.a.Route(siteVPN).Label == own {
				t.Errorf("mode %d: the route has the VRF's label after the others' hold-down", mode)
			}
		})
	}
}

func TestACEsSegmentsColorsAndAttributeSetsStayOut(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		const (
			prefixSID = "c0 28 0a 01 0007 00 0000 00000064"
			attrSet   = "c0 80 0f 0000fde8 c01008 0002000700000007"
			unknown   = "e0 f0 01 07"
			color     = 0x030b000000000064
		)
		pe, r := startSites(n, red), bt.Through(ceAS)
		r.Opaque, r.ExtCommunities = labtest.Unhex(prefixSID+attrSet+unknown), []uint64{color}
		pe.dialCE(11, 1).Announce(site, r)
		if got := pe.a.Route(siteVPN); !slices.Equal(got.Opaque, labtest.Unhex(unknown)) ||
			!slices.Equal(got.ExtCommunities, []uint64{uint64(red.Export[0])}) {
			t.Errorf("exported with attributes %x and communities %x", got.Opaque, got.ExtCommunities)
		}
	})
}

func TestDuringAHoldRoutesGoButDoNotCome(t *testing.T) {
	for _, configured := range []bool{true, false} {
		bt.Run(t, func(t *testing.T, n *bt.Network) {
			pe := startSites(n, red)
			ce := pe.dialCE(11, 1)
			pe.SetLocal("red", "10.8.0.0/16")
			exported, told := pe.a.Routes(), ce.Routes()

			release := pe.VPN.Hold()
			pe.SetLocal("red", "10.9.0.0/16")
			ce.Announce(site, bt.Through(ceAS))
			if len(pe.a.Routes()) != len(exported)-1 || len(ce.Routes()) != len(told)-1 {
				t.Errorf("a PE has %q, and the CE %q", pe.a.Routes(), ce.Routes())
			}

			if configured {
				pe.VRFs[0].Export = blue.Export
				pe.Apply()
			} else {
				release()
			}
			for _, key := range []string{"10.1.0.0/16", "10.9.0.0/16"} {
				got := pe.a.Route(bt.VPN("1:1", key))
				if !slices.Equal(slices.Collect(got.Targets()), pe.VRFs[0].Export) {
					t.Errorf("%s is exported as %+v", key, got)
				}
			}
		})
	}
}

func TestAnEditJoinsNoNewImportToAnOldExport(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := n.Router(1)
		pe.SetVRFs(bt.VRF("red", "1:1", "", "7:7"), bt.VRF("blue", "1:2", "", ""))
		pe.SetLocal("red", "10.1.0.0/16")
		pe.Events()
		next := []l3vpn.VRF{bt.VRF("red", "1:1", "", "8:8"), bt.VRF("blue", "1:2", "7:7", "")}
		pe.SetVRFs(next...)
		bt.Want(t, pe.Events())

		// The exporter is edited again, but in nothing that its route shows.
		next[0].Labels, next[1].Import = l3vpn.PerNextHop, next[0].Export
		pe.SetVRFs(next...)
		if len(pe.Routes()) != 1 {
			t.Errorf("blue has %q", pe.Routes())
		}
	})
}
