package bgp_test

import (
	"net/netip"
	"slices"
	"testing"

	bt "vtpe/bgp/internal/bgptest"
)

func TestAReceivedRouteSaysWhyItIsNotUsed(t *testing.T) {
	for fault, c := range map[string]struct {
		from int
		edit func(*bt.Route)
	}{
		"":                     {client, func(*bt.Route) {}},
		"INVALID_AS_LOOP":      {external, func(r *bt.Route) { r.ASPath = path(external, bt.AS) }},
		"INVALID_CLUSTER_LOOP": {internal, func(r *bt.Route) { r.ClusterList = []uint32{0xc0000201} }},
	} {
		bt.Run(t, func(t *testing.T, n *bt.Network) {
			r, peers := star(n)
			peers[c.from].Announce(key, route(c.edit))
			if got := slices.Collect(r.VPNRoutes(nil, key.Prefix.IP())); len(got) != 1 || got[0].Fault != fault {
				t.Errorf("got %+v, want one route with the fault %q", got, fault)
			}
			if got := slices.Collect(r.VPNRoutes(nil, netip.MustParsePrefix("0.0.0.0/0"))); len(got) > 0 {
				t.Errorf("another prefix finds %+v", got)
			}
		})
	}
}
