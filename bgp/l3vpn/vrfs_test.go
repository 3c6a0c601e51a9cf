package l3vpn_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
)

var (
	red  = bt.VRF("red", "1:1", "7:7", "7:7")
	blue = bt.VRF("blue", "1:2", "8:8", "8:8")
)

// start returns a PE on host 1, and scripted peers without VT on hosts 2 and 3.
func start(n *bt.Network, vrfs ...l3vpn.VRF) (pe *bt.Router, a, b *bt.Peer) {
	pe = n.Router(1, bt.Neighbor(2), bt.Neighbor(3))
	pe.NoVT = []string{"red", "blue"}
	pe.SetVRFs(vrfs...)
	a, b = n.Dial(2, 1).Establish(), n.Dial(3, 1).Establish()
	pe.Events()
	a.Events()
	return pe, a, b
}

func TestExport(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, peer, _ := start(n)
		want := func(vrf, rd, prefix, targets string) {
			t.Helper()
			r := peer.Route(bt.VPN(rd, prefix))
			label, _ := pe.VPN.Label(vrf)
			if got := slices.Collect(r.Targets()); r.Label != label || pe.State().Labels[label] != vrf ||
				r.NextHop != pe.Source || !slices.Equal(got, bt.Targets(targets)) {
				t.Errorf("%s %s: got label %d via %v with %v", rd, prefix, r.Label, r.NextHop, got)
			}
		}
		pe.SetLocal("red", "10.0.0.1/24", "2001:db8::/64") // before there is such a VRF
		pe.SetVRFs(red, blue)
		pe.SetLocal("blue", "10.0.0.0/24")
		want("red", "1:1", "10.0.0.0/24", "7:7")
		want("red", "1:1", "2001:db8::/64", "7:7")
		want("blue", "1:2", "10.0.0.0/24", "8:8")

		peer.Events()
		pe.SetLocal("red", "10.0.0.0/24")
		pe.SetVRFs(blue, red)
		bt.Want(t, peer.Events(), "-1:1 2001:db8::/64")

		pe.SetVRFs(bt.VRF("red", "1:1", "7:7", "9:9 7:7"), blue)
		bt.Want(t, peer.Events(), "+1:1 10.0.0.0/24")
		want("red", "1:1", "10.0.0.0/24", "7:7 9:9")

		pe.Source = bt.Addr(11)
		pe.SetVRFs(bt.VRF("red", "1:2", "", "7:7"), bt.VRF("blue", "1:1", "", "8:8")) // they swap RDs
		want("red", "1:2", "10.0.0.0/24", "7:7")
		want("blue", "1:1", "10.0.0.0/24", "8:8")

		pe.Source = netip.Addr{}
		pe.Apply()
		bt.Want(t, peer.Routes())
	})
}

func TestImportFollowsTheRoutesTargets(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, peer, _ := start(n, bt.VRF("red", "1:1", "7:7 9:9", ""), blue)
		key := bt.VPN("2:1", "2001:db8::/64")
		peer.Announce(key, bt.Tagged(100, "7:7 9:9"))
		bt.Want(t, pe.Events(), "+route red 2001:db8::/64 2:1@192.0.2.2")
		peer.Announce(key, bt.Tagged(100, "8:8 9:9"))
		bt.Want(t, pe.Events(), "+route blue 2001:db8::/64 2:1@192.0.2.2")
		peer.Announce(key, bt.Tagged(100, "8:8"))
		bt.Want(t, pe.Events(), "-route red 2001:db8::/64")
		peer.Announce(key, bt.Tagged(101, "8:8"))
		if got := pe.State().Routes[bt.RouteKey{VRF: "blue", Prefix: key.Prefix.IP()}]; got[0].Label != 101 {
			t.Errorf("got %+v, want label 101", got)
		}
		peer.Withdraw(key)
		bt.Want(t, pe.Routes())
	})
}

func TestAnImportEditNeedsNothingFromThePeer(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, peer, _ := start(n, red)
		peer.Announce(bt.VPN("2:1", "10.1.0.0/24"), bt.Tagged(100, "7:7"))
		peer.Announce(bt.VPN("2:1", "10.2.0.0/24"), bt.Tagged(100, "7:7 8:8"))
		peer.Announce(bt.VPN("2:1", "10.3.0.0/24"), bt.Tagged(100, "8:8"))
		pe.Events()
		pe.SetVRFs(bt.VRF("red", "1:1", "8:8", "7:7"))
		bt.Want(t, slices.Sorted(slices.Values(pe.Events())),
			"+route red 10.3.0.0/24 2:1@192.0.2.2", "-route red 10.1.0.0/24")
		bt.Want(t, peer.Events())
	})
}

func TestBestPathAcrossRDs(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, a, b := start(n, red)
		better := bt.Tagged(100, "7:7")
		better.LocalPref = 200
		a.Announce(bt.VPN("2:2", "10.0.0.0/8"), bt.Tagged(100, "7:7"))
		a.Announce(bt.VPN("2:1", "10.0.0.0/8"), bt.Tagged(100, "7:7")) // all else equal, the lower RD
		b.Announce(bt.VPN("3:1", "10.0.0.0/8"), better)
		b.Close()
		bt.Want(t, pe.Events(),
			"+route red 10.0.0.0/8 2:2@192.0.2.2", "+route red 10.0.0.0/8 2:1@192.0.2.2",
			"+route red 10.0.0.0/8 3:1@192.0.2.3 else 2:1@192.0.2.2", "+route red 10.0.0.0/8 2:1@192.0.2.2")
	})
}

func TestOneRDOnSeveralPEsHidesNoPath(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, a, b := start(n, bt.VRF("red", "1:1", "", ""), blue, bt.VRF("green", "1:3", "9:9", ""))
		pe.SetLocal("red", "10.0.0.0/8")
		a.Announce(bt.VPN("1:1", "10.0.0.0/8"), bt.Tagged(100, "8:8"))
		b.Announce(bt.VPN("1:1", "10.0.0.0/8"), bt.Tagged(100, "9:9"))
		bt.Want(t, pe.Routes(), "blue 10.0.0.0/8 1:1@192.0.2.2", "green 10.0.0.0/8 1:1@192.0.2.3")
		bt.Want(t, a.Routes(), "1:1 10.0.0.0/8", "A-D 1:3@192.0.2.1")
	})
}

func TestALocalRouteWins(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, peer, _ := start(n, red)
		peer.Announce(bt.VPN("2:1", "10.0.0.0/8"), bt.Tagged(100, "7:7"))
		pe.SetLocal("red", "10.0.0.0/8")
		bt.Want(t, pe.Routes())
		pe.SetLocal("red")
		bt.Want(t, pe.Routes(), "red 10.0.0.0/8 2:1@192.0.2.2")
	})
}

func TestARouteThroughOurselvesIsIgnored(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, peer, _ := start(n, red)
		route := bt.Tagged(100, "7:7")
		route.NextHop = bt.Addr(1)
		peer.Announce(bt.VPN("2:1", "10.0.0.0/8"), route)
		bt.Want(t, pe.Routes())
		pe.Source = bt.Addr(11)
		pe.Apply()
		bt.Want(t, pe.Routes(), "red 10.0.0.0/8 2:1@192.0.2.1")
	})
}

func TestRoutesFollowTheUnderlay(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, a, b := start(n, red)
		a.Announce(bt.VPN("2:1", "10.0.0.0/8"), bt.Tagged(100, "7:7"))
		a.Announce(bt.VPN("2:1", "2001:db8::/32"), bt.Tagged(100, "8:8"))
		b.Announce(bt.VPN("3:1", "10.0.0.0/8"), bt.Tagged(100, "7:7"))
		if got := pe.Resolved(); got != 2 {
			t.Errorf("%d questions about two next hops", got)
		}
		for _, step := range []struct {
			host, metric int
			want         []string
		}{
			{2, 10, []string{"red 10.0.0.0/8 3:1@192.0.2.3 else 2:1@192.0.2.2"}},
			{3, bt.Unreachable, []string{"red 10.0.0.0/8 2:1@192.0.2.2"}},
			{2, bt.Unreachable, nil},
			{3, 5, []string{"red 10.0.0.0/8 3:1@192.0.2.3"}},
		} {
			pe.SetMetric(step.host, step.metric)
			pe.ResolveAgain()
			bt.Want(t, pe.Routes(), step.want...)
		}
	})
}

func TestADeletedVRFLeavesNothing(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, a, b := start(n, red)
		pe.SetLocal("red", "10.1.0.0/16")
		a.Announce(bt.VPN("1:1", "10.1.0.0/16"), bt.Tagged(100, "7:7"))
		a.Announce(bt.VPN("2:1", "10.0.0.0/8"), bt.Tagged(100, "7:7"))
		b.Announce(bt.VPN("2:1", "10.0.0.0/8"), bt.Tagged(100, "7:7"))
		pe.Events()
		pe.SetVRFs()
		bt.Want(t, pe.Events(), "-label red", "-route red 10.0.0.0/8")
		bt.Want(t, b.Routes())
		if _, ok := pe.VPN.Label("red"); ok || pe.Pool.InUse() != 0 {
			t.Errorf("%d labels are in use", pe.Pool.InUse())
		}
	})
}

func TestCloseLeavesForwardingAlone(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, peer, _ := start(n, red)
		peer.Announce(bt.VPN("2:1", "10.0.0.0/8"), bt.Tagged(100, "7:7"))
		pe.Events()
		pe.Close()
		bt.Want(t, pe.Events())
	})
}

func manyTargets(n int) (targets []wire.RouteTarget) {
	for i := range n {
		targets = append(targets, bt.Targets(fmt.Sprint("1:", i))...)
	}
	return targets
}

func TestTheMostTargetsPassThroughAReflector(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		n.Router(9, bt.Client(1), bt.Client(2))
		pe1, pe2 := n.Router(1, bt.Neighbor(9)), n.Router(2, bt.Neighbor(9))
		big := l3vpn.VRF{
			Name: "red", RD: 1, Import: manyTargets(l3vpn.MaxTargets), Export: manyTargets(l3vpn.MaxTargets),
		}
		pe1.SetLocal("red", "2001:db8::1/128")
		pe1.SetVRFs(big)
		pe2.SetVRFs(big)
		bt.Want(t, pe2.Routes(), "red 2001:db8::1/128 0:1@192.0.2.1")
		bt.Want(t, pe2.Tunnels(), "red 0:1@192.0.2.1 in out")
	})
}

func TestARefusedConfigurationChangesNothing(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, _, _ := start(n, red)
		for pe.Pool.InUse() < 1<<20-16-1 {
			pe.Pool.Allocate()
		}
		inUse := pe.Pool.InUse()
		for want, vrfs := range map[string][]l3vpn.VRF{
			`"blue" is given twice`:       {blue, blue},
			`1:2 belongs to vrf "blue"`:   {blue, bt.VRF("green", "1:2", "", "")},
			"401 route targets":           {{Name: "big", Import: manyTargets(401)}},
			`"green": no MPLS label is f`: {blue, bt.VRF("green", "1:3", "", "")},
		} {
			if err := pe.VPN.Configure(pe.Transport, vrfs); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %s", err, want)
			}
			bt.Want(t, pe.Events())
			if pe.Pool.InUse() != inUse {
				t.Errorf("%d labels leaked", pe.Pool.InUse()-inUse)
			}
		}
	})
}
