package l3vpn_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

func (s peWithCEs) setRules(r bgp.Rules) {
	s.edit(func(c *bgp.Neighbor) { c.Rules = map[wire.Family]bgp.Rules{wire.IPv4: r, wire.IPv6: r} })
}

func TestExportPolicyGivesAPrefixItsOwnTargets(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := startSites(n, red, blue)
		pe.SetPort("blue", 0)
		pe.dialCE(11, 1).Announce(site, bt.Through(ceAS))
		v, change := red, policy.CommunityChange[uint64]{Replace: true, Add: []uint64{uint64(blue.Import[0])}}
		v.ExportPolicy = on(t, "10.1.0.0/16", policy.Statement{ExtCommunity: &change})
		pe.SetVRFs(v, blue)
		shared, rest := pe.a.Route(siteVPN), pe.a.Route(bt.VPN("1:1", subnets[0]))
		if !slices.Equal(slices.Collect(shared.Targets()), blue.Import) ||
			!slices.Equal(slices.Collect(rest.Targets()), red.Export) {
			t.Errorf("exported %+v and %+v", shared, rest)
		}
		bt.Want(t, pe.Routes(), "blue 10.1.0.0/16 192.0.2.11%p1", "red 10.1.0.0/16 192.0.2.11%p1")
		pe.SetVRFs(red, blue)
		bt.Want(t, pe.Routes(), "red 10.1.0.0/16 192.0.2.11%p1")
	})
}

func TestPolicySetsTheNextHopFromAndToACE(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := startSites(n, red)
		ce, other := pe.dialCE(11, 1), pe.dialCE(12, 1)
		r := bt.Through(ceAS)
		r.NextHop = netip.MustParseAddr("203.0.113.1")
		ce.Announce(site, r)
		ce.Announce(bt.IP("10.2.0.0/16"), r)
		bt.Want(t, pe.Routes())

		firewall, peer := policy.Statement{NextHop: policy.NextHop{Addr: bt.Addr(40)}}, policy.NextHop{Peer: true}
		rules := bgp.Rules{Import: on(t, "10.1.0.0/16", firewall), Export: on(t, "10.1.0.0/16", firewall)}
		rules.Import.Statements = slices.Insert(rules.Import.Statements, 0, policy.Statement{NextHop: peer})
		pe.setRules(rules)
		bt.Want(t, pe.Routes(), "red 10.1.0.0/16 192.0.2.40%p1", "red 10.2.0.0/16 192.0.2.11%p1")
		changed, rest := other.Route(site).NextHop, other.Route(bt.IP("10.2.0.0/16")).NextHop
		if changed != bt.Addr(40) || rest != bt.Addr(1) {
			t.Errorf("the next hops are %v and %v", changed, rest)
		}
		pe.setRules(bgp.Rules{})
		bt.Want(t, pe.Routes())
	})
}

func TestADefaultRouteIsSentWhateverTheVRFHas(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := startSites(n, red)
		ce, anywhere := pe.dialCE(11, 1), bt.VPN("2:1", "0.0.0.0/0")
		pe.setRules(bgp.Rules{DefaultRoute: true, Export: &policy.Chain{}})
		bt.Want(t, ce.Routes(), "0.0.0.0/0", "::/0")
		pe.a.Announce(anywhere, remote(100, 7))
		if got := ce.Route(anywhere.Prefix); got.ASPath.String() != "65000" || got.NextHop != bt.Addr(1) {
			t.Errorf("the CE is told %+v", got)
		}
		pe.a.Withdraw(anywhere)
		bt.Want(t, ce.Routes(), "0.0.0.0/0", "::/0")
		bt.Want(t, pe.dialCE(12, 1).Routes(), "0.0.0.0/0", "::/0")
		bt.Want(t, pe.a.Routes(), "1:1 "+subnets[0], "1:1 "+subnets[1])
		if sent := pe.Neighbor(11).Families[0].Sent; sent != 1 {
			t.Errorf("%d routes count as sent", sent)
		}

		pe.a.Announce(anywhere, remote(100, 7))
		pe.setRules(bgp.Rules{})
		bt.Want(t, ce.Routes(), "0.0.0.0/0", subnets[0], subnets[1])
		if got := ce.Route(anywhere.Prefix).ASPath.String(); got != "65000 7" {
			t.Errorf("the VRF's own default route has the path %s", got)
		}
		pe.a.Withdraw(anywhere)
		bt.Want(t, ce.Routes(), subnets...)
	})
}

func TestLocalASIsAllThatACESees(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := startSites(n, red)
		pe.edit(func(c *bgp.Neighbor) { c.LocalAS = 100 })
		ce := pe.dialCE(11, 1)
		if got := ce.Route(bt.IP(subnets[0])).ASPath.String(); got != "100" {
			t.Errorf("the CE is sent the path %s", got)
		}
		ce.Announce(site, bt.Through(ceAS))
		ce.Announce(bt.IP("10.2.0.0/16"), bt.Through(ceAS, 100))
		ce.Announce(bt.IP("10.3.0.0/16"), bt.Through(ceAS, bt.AS))
		bt.Want(t, pe.Routes(), "red 10.1.0.0/16 192.0.2.11%p1")
		if got := pe.a.Route(siteVPN).ASPath.String(); got != "65101" {
			t.Errorf("exported with the path %s", got)
		}
	})
}

func TestPrivateASNsAreRemovedBeforeExportPolicy(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := startSites(n, red)
		ce, key := pe.dialCE(11, 1), bt.VPN("2:1", "10.2.0.0/16")
		r := remote(100, 64511, 64512, 65534, 65535, ceAS, 4199999999, 4200000000)
		r.ASPath = append(r.ASPath, wire.Segment{Set: true, ASNs: []uint32{4294967294}})
		pe.a.Announce(key, r)
		pe.setRules(bgp.Rules{Export: on(t, "10.2.0.0/16", policy.Statement{Prepends: 1, PrependAS: 65009})})
		for want, replace := range map[string]bool{
			"65000 65009 64511 65535 65101 4199999999":                           false,
			"65000 65009 64511 65000 65000 65535 65101 4199999999 65000 {65000}": true,
		} {
			pe.edit(func(c *bgp.Neighbor) { c.RemovePrivateAS, c.ReplacePrivateAS = true, replace })
			if got := ce.Route(key.Prefix).ASPath.String(); got != want {
				t.Errorf("got %s, want %s", got, want)
			}
		}
	})
}

func TestANeighborStaysDownAfterAPrefixLimit(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := startSites(n, red)
		pe.setRules(bgp.Rules{Accepted: bgp.Limit{Max: 1}})
		for name, release := range map[string]func(*bgp.Neighbor){
			"disabling it":         func(c *bgp.Neighbor) { c.Enabled = false },
			"editing restart-time": func(c *bgp.Neighbor) { c.StayDown = false },
		} {
			pe.edit(func(c *bgp.Neighbor) { c.StayDown = true })
			ce := pe.dialCE(11, 1)
			ce.Announce(site, bt.Through(ceAS))
			ce.Announce(bt.IP("10.2.0.0/16"), bt.Through(ceAS))
			bt.Pass(100 * time.Hour)
			pe.Apply()
			if got := pe.Neighbor(11); got.State != bgp.Idle || !got.Families[0].OverLimit {
				t.Errorf("after 100 hours: %+v", got)
			}
			pe.edit(release)
			pe.edit(func(c *bgp.Neighbor) { c.Enabled = true })
			if got := pe.Neighbor(11).State; got != bgp.Active {
				t.Errorf("after %s the neighbor is %v", name, got)
			}
		}
	})
}
