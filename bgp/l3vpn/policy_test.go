package l3vpn_test

import (
	"net/netip"
	"slices"
	"testing"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

// on returns a chain that applies a statement to one prefix, and accepts the rest.
func on(t *testing.T, prefix string, s policy.Statement) *policy.Chain {
	s.Prefixes = new(policy.PrefixSet)
	if err := s.Prefixes.Add(netip.MustParsePrefix(prefix), "exact"); err != nil {
		t.Fatal(err)
	}
	return &policy.Chain{Statements: []policy.Statement{s}, Accept: true}
}

func TestANeighborsPolicyIsAppliedAgainWithoutAReset(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := startSites(n, red)
		ce, other := pe.dialCE(11, 1), bt.VPN("1:1", "10.2.0.0/16")
		ce.Announce(site, bt.Through(ceAS))
		ce.Announce(other.Prefix, bt.Through(ceAS))
		apply := func(r bgp.Rules) {
			pe.edit(func(c *bgp.Neighbor) { c.Rules = map[wire.Family]bgp.Rules{wire.IPv4: r} })
		}
		ce.Events()

		apply(bgp.Rules{Import: on(t, "10.1.0.0/16", policy.Statement{Result: policy.Reject})})
		bt.Want(t, pe.Routes(), "red 10.2.0.0/16 192.0.2.11%p1")
		if f := pe.Neighbor(11).Families[0]; f.Received != 1 || f.PrePolicy != 2 {
			t.Errorf("counts %+v", f)
		}
		prefer := policy.Statement{LocalPref: new(uint32(300)), Prepends: 1, PrependAS: 9}
		apply(bgp.Rules{Import: on(t, "10.1.0.0/16", prefer)})
		got, rest := pe.a.Route(siteVPN), pe.a.Route(other)
		if got.LocalPref != 300 || got.ASPath.String() != "9 65101" || rest.LocalPref != 100 {
			t.Errorf("exported %+v and %+v", got, rest)
		}
		apply(bgp.Rules{})
		if got := pe.a.Route(siteVPN); got.LocalPref != 100 || got.ASPath.String() != "65101" {
			t.Errorf("without the policy: %+v", got)
		}
		bt.Want(t, ce.Events())

		prepend := policy.Statement{MED: &policy.MED{Value: 7}, Prepends: 2, PrependAS: bt.AS}
		apply(bgp.Rules{Export: on(t, subnets[0], prepend)})
		if got := ce.Route(bt.IP(subnets[0])); got.MED != 7 || got.ASPath.String() != "65000 65000 65000" {
			t.Errorf("the CE has %+v", got)
		}
		ce.Events()
		apply(bgp.Rules{Export: &policy.Chain{}})
		bt.Want(t, ce.Events(), "-"+subnets[0])
		apply(bgp.Rules{Export: &policy.Chain{}})
		bt.Want(t, ce.Events())
	})
}

func TestAVRFsPoliciesAreAppliedAgain(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := startSites(n, red)
		pe.SetLocal("red", "10.1.0.0/16")
		pe.a.Announce(bt.VPN("2:1", "10.2.0.0/16"), remote(100, 1))
		pe.b.Announce(bt.VPN("3:1", "10.2.0.0/16"), remote(100, 1, 2))
		long := new(policy.PathSet)
		if err := long.Add("_2$"); err != nil {
			t.Fatal(err)
		}
		v := red
		preferLong := policy.Statement{Paths: long, LocalPref: new(uint32(200))}
		v.ImportPolicy = &policy.Chain{Statements: []policy.Statement{preferLong}, Accept: true}
		v.ExportPolicy = &policy.Chain{Statements: []policy.Statement{
			{Protocol: policy.Static, Community: &policy.CommunityChange[uint32]{Add: []uint32{77}},
				Result: policy.Accept},
		}}
		pe.SetVRFs(v)
		bt.Want(t, pe.Routes(), "red 10.2.0.0/16 3:1@192.0.2.3 else 2:1@192.0.2.2")
		bt.Want(t, pe.a.Routes(), "1:1 10.1.0.0/16")
		if !slices.Equal(pe.a.Route(siteVPN).Communities, []uint32{77}) {
			t.Errorf("exported %+v", pe.a.Route(siteVPN))
		}
		v.ImportPolicy = &policy.Chain{}
		pe.SetVRFs(v)
		bt.Want(t, pe.Routes())
		pe.SetVRFs(red)
		bt.Want(t, pe.Routes(), "red 10.2.0.0/16 2:1@192.0.2.2 else 3:1@192.0.2.3")
		bt.Want(t, pe.a.Routes(), "1:1 10.1.0.0/16", "1:1 "+subnets[0], "1:1 "+subnets[1])
	})
}
