package bgp_test

import (
	"net/netip"
	"testing"
	"time"

	"vtpe/bgp"
	"vtpe/bgp/internal/bgptest"
	"vtpe/bgp/wire"
)

// dynamicClients are hosts 0 to 7.
func dynamicClients(most int) []bgp.DynamicPrefix {
	template := gracefully(bgptest.Client(0))
	template.Families = []wire.Family{wire.VPNv4}
	return []bgp.DynamicPrefix{{Prefix: netip.PrefixFrom(bgptest.Addr(0), 29), Max: most, Template: template}}
}

func expectNeighbors(t *testing.T, r *bgptest.Router, want ...string) {
	t.Helper()
	bgptest.Pass(0)
	var got []string
	for _, n := range r.Neighbors() {
		got = append(got, n.Address.String()+" "+n.State.String())
	}
	bgptest.Want(t, got, want...)
}

func TestDynamicNeighborsComeAndGoWithinTheirLimit(t *testing.T) {
	bgptest.Run(t, func(t *testing.T, net *bgptest.Network) {
		r := net.Router(1)
		r.Config.Dynamic = dynamicClients(2)
		r.Apply()
		net.Dial(8, 1) // outside the prefix
		net.Dial(2, 1) // which its second connection replaces
		two, three := dialWith(net, 2, nil), dialWith(net, 3, nil)
		net.Dial(4, 1)
		expectNeighbors(t, r, "192.0.2.2 ESTABLISHED", "192.0.2.3 ESTABLISHED")
		if len(r.Logged("max-neighbors")) != 1 {
			t.Error("the refusal was not logged")
		}
		two.Announce(kept, bgptest.Tagged(100, "65000:1"))
		if len(three.Routes()) != 1 {
			t.Errorf("reflected: %q", three.Routes())
		}

		three.Close()
		four := dialWith(net, 4, capability(wire.VPNv4))
		four.Announce(bgptest.VPN("4:1", "10.4.0.0/16"), bgptest.Tagged(100, "65000:1"))
		four.Close()
		expectNeighbors(t, r, "192.0.2.2 ESTABLISHED", "192.0.2.4 ACTIVE")
		bgptest.Pass(time.Hour) // its stale routes go; the first has no hold timer
		expectNeighbors(t, r, "192.0.2.2 ESTABLISHED")

		dialWith(net, 5, nil)
		r.Config.Dynamic = dynamicClients(1)
		r.Apply()
		expectNeighbors(t, r, "192.0.2.2 ESTABLISHED")
		r.Config.Dynamic = nil
		r.Apply()
		expectNeighbors(t, r)
	})
}

func TestARestartWaitsForDynamicNeighbors(t *testing.T) {
	bgptest.Run(t, func(t *testing.T, net *bgptest.Network) {
		r := net.Router(1)
		configured, _ := r.Restart(bgp.Restart{
			Awaited: []bgp.NeighborID{{Address: bgptest.Addr(2)}, {Address: bgptest.Addr(3)}}, Deferral: deferral,
		})
		r.Config.Dynamic = dynamicClients(2)
		r.Apply()
		configured()
		two := dialWith(net, 2, capability(wire.VPNv4))
		sendEndOfRIBs(two, wire.VPNv4)
		bgptest.Pass(deferral - time.Second)
		expectStrings(t, "while deferring", updates(two))
		bgptest.Pass(time.Second)
		if len(updates(two)) == 0 {
			t.Error("no End-of-RIB after the deferral")
		}
		expectNeighbors(t, r, "192.0.2.2 ESTABLISHED")
	})
}
