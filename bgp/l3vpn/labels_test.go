package l3vpn_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/l3vpn"
)

// threeRoutes returns a PE with two routes by host 11 and one by host 12, and
// a function that gives their labels and that of the connected subnet.
func threeRoutes(n *bt.Network, mode l3vpn.LabelMode) (pe peWithCEs, one, other *bt.Peer, labels func() []uint32) {
	v := red
	v.Labels = mode
	pe = startSites(n, v)
	one, other = pe.dialCE(11, 1), pe.dialCE(12, 1)
	prefixes := []string{"10.1.0.0/16", "10.2.0.0/16", "10.3.0.0/16", subnets[0]}
	for i, ce := range []*bt.Peer{one, one, other} {
		ce.Announce(bt.IP(prefixes[i]), bt.Through(ceAS))
	}
	return pe, one, other, func() (labels []uint32) {
		for _, p := range prefixes {
			labels = append(labels, pe.a.Route(bt.VPN("1:1", p)).Label)
		}
		return labels
	}
}

func TestEachLabelModeChangesToEachWithoutAGap(t *testing.T) {
	// For each route: the first route with its label, and where that leads.
	modes := map[l3vpn.LabelMode]struct {
		leads []string
		inUse int
	}{
		l3vpn.PerInstance: {[]string{"0 lookup", "0 lookup", "0 lookup", "0 lookup"}, 1},
		l3vpn.PerNextHop:  {[]string{"0 192.0.2.11", "0 192.0.2.11", "2 192.0.2.12", "3 lookup"}, 3},
		l3vpn.PerPrefix:   {[]string{"0 192.0.2.11", "1 192.0.2.11", "2 192.0.2.12", "3 lookup"}, 6},
	}
	for from := range modes {
		for to, want := range modes {
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				pe, _, _, labels := threeRoutes(n, from)
				old := labels()
				pe.a.Events()
				pe.VRFs[0].Labels = to
				pe.Apply()
				var leads []string
				for _, l := range labels() {
					lead := "lookup"
					if hop, ok := pe.State().Hops[l]; ok {
						lead = hop.Gateway.String()
					}
					leads = append(leads, fmt.Sprint(slices.Index(labels(), l), " ", lead))
				}
				bt.Want(t, leads, want.leads...)
				if events := pe.a.Events(); slices.ContainsFunc(events, func(e string) bool { return e[0] != '+' }) {
					t.Errorf("from mode %d to %d the peer saw %q", from, to, events)
				}
				bt.Pass(l3vpn.Linger - time.Second)
				for _, l := range append(old, labels()...) {
					if pe.State().Labels[l] != "red" {
						t.Errorf("from mode %d to %d, label %d does not forward", from, to, l)
					}
				}
				bt.Pass(time.Second)
				if len(pe.State().Labels) != want.inUse || pe.Pool.InUse() != want.inUse {
					t.Errorf("from mode %d to %d: labels %v, %d in use", from, to, pe.State().Labels, pe.Pool.InUse())
				}
			})
		}
	}
}

func TestAPerPrefixLabelFollowsItsRoute(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, one, other, labels := threeRoutes(n, l3vpn.PerPrefix)
		label := labels()[0]
		other.Announce(site, bt.Through(ceAS))
		one.Withdraw(site)
		if hop := pe.State().Hops[label]; labels()[0] != label || hop != (bgp.Hop{Port: "p1", Gateway: bt.Addr(12)}) {
			t.Errorf("label %d leads to %v, and the route has %d", label, hop, labels()[0])
		}
		other.Withdraw(site)
		if pe.State().Labels[label] != "" {
			t.Error("the label outlives its route")
		}
	})
}

func TestNoLabelLingersTowardsAPortThatHasLeft(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, _, _, _ := threeRoutes(n, l3vpn.PerNextHop)
		pe.VRFs[0].Labels = l3vpn.PerInstance
		pe.Apply()
		pe.SetPort("red", 0)
		if len(pe.State().Hops) != 0 {
			t.Errorf("labels lead to %v", pe.State().Hops)
		}
	})
}

func TestRoutesShareTheVRFsLabelWhenNoOtherIsFree(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, _, _, labels := threeRoutes(n, l3vpn.PerInstance)
		for ok := true; ok; _, ok = pe.Pool.Allocate() {
			continue
		}
		before := labels()
		pe.VRFs[0].Labels = l3vpn.PerPrefix
		pe.Apply()
		if !slices.Equal(labels(), before) || len(pe.Logged("no MPLS label is free")) != 5 {
			t.Errorf("labels %v, and the log has %q", labels(), pe.Logged(""))
		}
	})
}

// Otherwise two PEs that each prefer the other's route would pass packets back and forth.
func TestARouteThatIsNotTheBestHasALabelThatSkipsTheLookup(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, _, _, labels := threeRoutes(n, l3vpn.PerInstance)
		before, better := labels(), remote(100, ceAS)
		better.LocalPref = 200
		pe.b.Announce(bt.VPN("3:1", "10.1.0.0/16"), better)
		if now := labels(); pe.State().Hops[now[0]].Gateway != bt.Addr(11) || !slices.Equal(now[1:], before[1:]) {
			t.Errorf("labels %v, which lead to %v", now, pe.State().Hops)
		}
		pe.b.Close()
		if !slices.Equal(labels(), before) || pe.Pool.InUse() != 1 {
			t.Errorf("labels %v, and %d in use", labels(), pe.Pool.InUse())
		}
	})
}
