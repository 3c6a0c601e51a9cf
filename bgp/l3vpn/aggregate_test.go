package l3vpn_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
	"vtpe/internal/lab/labtest"
	"vtpe/internal/policy"
)

func aggregating(v l3vpn.VRF, prefixes ...string) l3vpn.VRF {
	v.Aggregates = l3vpn.Aggregates{AS: bt.AS, RouterID: bt.Addr(1)}
	for _, p := range prefixes {
		v.Aggregates.Prefixes = append(v.Aggregates.Prefixes, netip.MustParsePrefix(p))
	}
	return v
}

func TestAnAggregateLastsAsLongAsAContributorOfTheVRFsOwn(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		v := aggregating(red, "10.0.0.0/8")
		summaryOnly := policy.Statement{Protocol: policy.Aggregate, Result: policy.Accept}
		v.ExportPolicy = &policy.Chain{Statements: []policy.Statement{summaryOnly}}
		pe := startSites(n, v)
		ce, other := pe.dialCE(11, 1), pe.dialCE(12, 1)
		pe.a.Announce(bt.VPN("2:1", "10.2.0.0/16"), remote(100, 7))
		pe.a.Announce(bt.VPN("2:1", "10.0.0.0/8"), remote(100, 7))
		imported := []string{"red 10.0.0.0/8 2:1@192.0.2.2", "red 10.2.0.0/16 2:1@192.0.2.2"}
		bt.Want(t, pe.Routes(), imported...)
		bt.Want(t, pe.a.Routes())

		ce.Announce(site, bt.Through(ceAS))
		bt.Want(t, pe.Routes(), "red 10.0.0.0/8 ", "red 10.1.0.0/16 192.0.2.11%p1", imported[1])
		bt.Want(t, pe.a.Routes(), "1:1 10.0.0.0/8")
		got := other.Route(bt.IP("10.0.0.0/8"))
		atomicAndAggregator := labtest.Unhex("400600 c00708 0000fde8 c0000201")
		if !bytes.Contains(got.Append(nil, wire.Peering{AS4: true}), atomicAndAggregator) {
			t.Errorf("the CE is told %+v", got)
		}

		pe.a.Events()
		pe.SetLocal("red", "10.9.0.0/16")
		ce.Close()
		bt.Want(t, pe.a.Events())
		pe.SetLocal("red")
		bt.Want(t, pe.a.Routes())
		bt.Want(t, pe.Routes(), imported...)
	})
}

func TestAggregatesFollowRandomChanges(t *testing.T) {
	prefixes := []string{"10.0.0.0/8", "10.0.0.0/9", "10.1.0.0/16", "10.1.1.0/24", "10.128.0.0/16", "11.0.0.0/8"}
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		random := rand.New(rand.NewPCG(1, 2))
		some := func() []string {
			return slices.DeleteFunc(slices.Clone(prefixes), func(string) bool { return random.IntN(3) > 0 })
		}
		pe := startSites(n, red)
		ce := pe.dialCE(11, 1)
		var aggregates, statics, announced []string
		for step := range 300 {
			switch p := prefixes[random.IntN(len(prefixes))]; {
			case step%5 == 0:
				aggregates = some()
				v := aggregating(red, aggregates...)
				v.Labels, v.Multipath.PEs = l3vpn.LabelMode(random.IntN(3)), random.IntN(2)
				pe.SetVRFs(v)
			case step%7 == 0:
				statics = some()
				pe.SetLocal("red", statics...)
			case slices.Contains(announced, p):
				announced = slices.DeleteFunc(announced, func(other string) bool { return other == p })
				ce.Withdraw(bt.IP(p))
			default:
				announced = append(announced, p)
				ce.Announce(bt.IP(p), bt.Through(ceAS))
			}
			exported, forwarded := expectedWithAggregates(prefixes, aggregates, statics, announced)
			isSubnet := func(route string) bool { return slices.Contains(subnets, strings.TrimPrefix(route, "1:1 ")) }
			bt.Want(t, slices.DeleteFunc(pe.a.Routes(), isSubnet), exported...)
			bt.Want(t, pe.Routes(), forwarded...)
			if t.Failed() {
				t.Fatalf("step %d: aggregates %v, statics %v, the CE's %v", step, aggregates, statics, announced)
			}
		}
	})
}

func expectedWithAggregates(prefixes, aggregates, statics, announced []string) (exported, forwarded []string) {
	for _, text := range prefixes {
		p := netip.MustParsePrefix(text)
		contributes := func(other string) bool {
			longer := netip.MustParsePrefix(other)
			return longer.Bits() > p.Bits() && p.Overlaps(longer)
		}
		switch {
		case slices.Contains(statics, text):
		case slices.Contains(aggregates, text) && slices.ContainsFunc(slices.Concat(statics, announced), contributes):
			forwarded = append(forwarded, fmt.Sprintf("red %v ", p))
		case slices.Contains(announced, text):
			forwarded = append(forwarded, fmt.Sprintf("red %v 192.0.2.11%%p1", p))
		default:
			continue
		}
		exported = append(exported, "1:1 "+text)
	}
	return exported, forwarded
}
