package l3vpn_test

import (
	"slices"
	"testing"
	"time"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

func isShuttingDown(r bt.Route) bool { return slices.Contains(r.Communities, 0xffff0000) }

func TestADrainedRouterMarksJustTheRoutesThatLeadThroughIt(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := startSites(n, red)
		pe.Config.Neighbors[1].ReflectorClient = true
		prefer := on(t, "10.1.0.0/16", policy.Statement{LocalPref: new(uint32(300))})
		pe.setRules(bgp.Rules{DefaultRoute: true, Import: prefer})
		ce, client, far := pe.dialCE(11, 1), n.Dial(3, 1).Establish(), bt.VPN("2:1", "10.2.0.0/16")
		ce.Announce(site, bt.Through(ceAS))
		pe.a.Announce(far, remote(100, 7))
		pe.Events()
		for _, drained := range []bool{true, false} {
			pe.Config.Drain.Enabled = drained
			pe.Apply()
			for _, r := range []bt.Route{client.Route(siteVPN), ce.Route(far.Prefix), ce.Route(bt.IP("::/0"))} {
				if isShuttingDown(r) != drained {
					t.Errorf("drained is %t, and a neighbor has %+v", drained, r)
				}
			}
			if got := client.Route(siteVPN).LocalPref; drained && got != 0 || !drained && got != 300 {
				t.Errorf("drained is %t, and LOCAL_PREF %d", drained, got)
			}
			if r := client.Route(far); isShuttingDown(r) || r.LocalPref != 100 {
				t.Errorf("a reflected route is %+v", r)
			}
			bt.Want(t, pe.Events())
		}
	})
}

func TestARouteThatIsShuttingDownIsTheLastResort(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		v, prefer := red, on(t, "10.1.0.0/16", policy.Statement{LocalPref: new(uint32(300))})
		v.ImportPolicy = prefer
		pe := startSites(n, v)
		pe.setRules(bgp.Rules{Import: prefer})
		leaving, worse := remote(100, ceAS), remote(100, ceAS, ceAS)
		leaving.Communities = []uint32{wire.GracefulShutdown}
		pe.a.Announce(bt.VPN("2:1", "10.1.0.0/16"), leaving)
		bt.Want(t, pe.Routes(), "red 10.1.0.0/16 2:1@192.0.2.2")
		pe.b.Announce(bt.VPN("3:1", "10.1.0.0/16"), worse)
		const rerouted = "red 10.1.0.0/16 3:1@192.0.2.3 else 2:1@192.0.2.2"
		bt.Want(t, pe.Routes(), rerouted)

		pe.dialCE(11, 1).Announce(site, leaving)
		bt.Want(t, pe.Routes(), rerouted)
		if got := pe.a.Route(siteVPN); got.LocalPref != 0 || !isShuttingDown(got) {
			t.Errorf("the CE's route is exported as %+v", got)
		}
	})
}

func TestStoppingADrainedRouterTellsItsMessageAndLeavesItsRoutes(t *testing.T) {
	for message, notifications := range map[string]uint64{"": 0, "back at noon": 1} {
		bt.Run(t, func(t *testing.T, n *bt.Network) {
			one, two := bt.Neighbor(1), bt.Neighbor(2)
			one.Graceful = bgp.Graceful{Enabled: true, RestartTime: time.Minute}
			two.Graceful = one.Graceful
			pe, far := n.Router(1, two), n.Router(2, one)
			pe.Config.Drain = bgp.Drain{Enabled: true, Message: message}
			pe.SetLocal("red", "10.1.0.0/16")
			pe.SetVRFs(red)
			far.SetVRFs(bt.VRF("red", "2:1", "7:7", "7:7"))
			before := far.Neighbor(1).Received.Notifications
			pe.Close()
			bt.Pass(time.Second)
			bt.Want(t, far.Routes(), "red 10.1.0.0/16 1:1@192.0.2.1")
			got := far.Neighbor(1).Received.Notifications - before
			if got != notifications || len(far.Logged(message)) == 0 {
				t.Errorf("%d NOTIFICATIONs, and the log has %q", got, far.Logged(""))
			}
		})
	}
}
