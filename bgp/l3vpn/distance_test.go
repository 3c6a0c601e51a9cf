package l3vpn_test

import (
	"net/netip"
	"testing"
	"time"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/l3vpn"
	"vtpe/internal/label"
)

// setStatic gives red a static route to the site, by host 12.
func (s peWithCEs) setStatic(preference uint32) {
	port := bgp.Port{Name: "p1", Index: 1, Addresses: []netip.Prefix{netip.PrefixFrom(bt.Addr(1), 24)}}
	s.VPN.Attach("red", bgp.Attachment{Ports: []bgp.Port{port}, Routes: []bgp.LocalRoute{
		{Prefix: port.Addresses[0].Masked(), Hops: []bgp.Hop{{Port: "p1"}}},
		{Prefix: site.IP(), Static: true, Preference: preference, Hops: []bgp.Hop{{Port: "p1", Gateway: bt.Addr(12)}}},
	}})
	bt.Pass(0)
}

func TestAStaticRouteCompetesByDistance(t *testing.T) {
	usual := l3vpn.Distances{External: 20, Internal: 200}
	for name, c := range map[string]struct {
		distances      l3vpn.Distances
		preference     uint32
		remotePref     uint32 // of another PE's route; with zero, a CE has one instead
		overridden     bool
		exportedPref   uint32
		exportedASPath string
	}{
		"no distances":           {l3vpn.Distances{}, 250, 0, false, 100, ""},
		"a tie with a CE":        {usual, 20, 0, false, 100, ""},
		"a CE":                   {usual, 21, 0, true, 100, "65101"},
		"a tie with a PE":        {usual, 200, 100, false, 100, ""},
		"a PE":                   {usual, 201, 100, true, 1, ""},
		"another floating route": {usual, 201, 1, false, 1, ""},
	} {
		t.Run(name, func(t *testing.T) {
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				pe := startSites(n, red)
				pe.setStatic(c.preference)
				from, key, route := pe.dialCE(11, 1), bt.Key(site), bt.Through(ceAS)
				if c.remotePref != 0 {
					from, key, route = pe.b, bt.VPN("2:1", "10.1.0.0/16"), remote(100, ceAS)
					route.LocalPref = c.remotePref
				}
				from.Announce(key, route)
				pe.VRFs[0].Distances = c.distances
				pe.Apply()
				if got := pe.Routes(); len(got) > 0 != c.overridden {
					t.Errorf("the forwarder has %q", got)
				}
				exported := pe.a.Route(siteVPN)
				if exported.LocalPref != c.exportedPref || exported.ASPath.String() != c.exportedASPath {
					t.Errorf("exported as %+v", exported)
				}
				// A lookup would send the packet on to the other PE.
				if hop := pe.State().Hops[exported.Label]; (hop.Gateway == bt.Addr(12)) != (name == "a PE") {
					t.Errorf("its label leads to %v", hop)
				}
				from.Withdraw(key)
				bt.Want(t, pe.Routes())
				if got := pe.a.Route(siteVPN); got.ASPath.String() != "" {
					t.Errorf("alone, it is exported as %+v", got)
				}
			})
		})
	}
}

func TestAFixedLabelPassesToAnotherVRFOnlyAfterItsHoldDown(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		const fixed = 42
		pe := startSites(n, red, blue)
		check := func(when, owner string) {
			t.Helper()
			for _, v := range pe.VRFs {
				got := pe.a.Route(bt.VPN(v.RD.String(), subnets[0])).Label
				if (got == fixed) != (v.Name == owner) || pe.State().Labels[got] != v.Name {
					t.Errorf("%s: %s has label %d, which leads to %q", when, v.Name, got, pe.State().Labels[got])
				}
			}
		}
		first, _ := pe.VPN.Label("red")
		pe.VRFs[0].FixedLabel = fixed
		pe.Apply()
		check("at first", "red")
		if pe.State().Labels[first] != "red" {
			t.Error("the label that was replaced does not linger")
		}

		both := pe.VRFs
		pe.SetVRFs(both[1])
		pe.Reissue(fixed)
		pe.SetVRFs(both...)
		check("when the VRF is back", "red")

		pe.VRFs[0].FixedLabel, pe.VRFs[1].FixedLabel = 0, fixed
		pe.Apply()
		pe.Reissue(fixed)
		bt.Pass(label.HoldDown - time.Second)
		check("in the hold-down", "")
		bt.Pass(time.Minute)
		check("after it", "blue")
	})
}
