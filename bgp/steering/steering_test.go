package steering_test

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"vtpe/bgp"
	"vtpe/bgp/bmp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/steering"
	"vtpe/bgp/wire"
)

// reported are the labels of the PE on host 2, which is connected while there are any.
type reported struct {
	sync.Mutex
	labels map[bmp.Mapping]uint32
}

func (r *reported) Label(router netip.Addr, m bmp.Mapping) (uint32, bool) {
	r.Lock()
	defer r.Unlock()
	if router != bt.Addr(2) {
		return 0, false
	}
	return r.labels[m], len(r.labels) > 0
}

var (
	exit   = bmp.Mapping{RD: bt.RD("2:2"), NextHop: bt.Addr(11)}
	key    = bt.VPN("2:2", "10.1.0.0/24")
	policy = steering.Policy{
		Name: "a", Prefix: key.Prefix.IP(), Targets: bt.Targets("7:7"),
		Egress: bt.Addr(2), Exit: exit, Routers: []netip.Addr{bt.Addr(3)},
	}
)

// control makes a controller of a router, and returns how to change its labels.
func control(t *testing.T, r *bt.Router) (*steering.Controller, func(map[bmp.Mapping]uint32)) {
	var labels reported
	c := steering.New(slog.New(slog.DiscardHandler), r.Speaker, &labels, func(string) {})
	t.Cleanup(c.Close)
	return c, func(now map[bmp.Mapping]uint32) {
		labels.Lock()
		labels.labels = now
		labels.Unlock()
		c.Review(bt.Addr(2))
		bt.Settle()
	}
}

func labelsAt(peers ...*bt.Peer) (labels []uint32) {
	bt.Settle()
	for _, p := range peers {
		labels = append(labels, 0)
		if slices.Contains(p.Routes(), key.String()) {
			labels[len(labels)-1] = p.Route(key).Label
		}
	}
	return labels
}

func TestTheRouteFollowsTheLabelAndGoesOnlyWhereItIsMeantTo(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		r := n.Router(1, bt.Client(2), bt.Client(3), bt.Client(4))
		c, report := control(t, r)
		egress, ingress, other := n.Dial(2, 1).Establish(), n.Dial(3, 1).Establish(), n.Dial(4, 1).Establish()
		want := func(s steering.State, labels ...uint32) {
			t.Helper()
			s.Name = "a"
			got := labelsAt(egress, ingress, other)
			if !slices.Equal(got, labels) || !slices.Equal(c.States("a"), []steering.State{s}) {
				t.Errorf("the labels are %v and the state %+v, want %v and %+v", got, c.States("a"), labels, s)
			}
		}
		c.Configure([]steering.Policy{policy})
		want(steering.State{Reason: "no BMP session from 192.0.2.2"}, 0, 0, 0)
		report(map[bmp.Mapping]uint32{exit: 100})
		want(steering.State{Label: 100, Active: true}, 0, 100, 0)
		if got := ingress.Route(key); got.NextHop != bt.Addr(2) || !got.Steers() || got.LocalPref != 1000 ||
			!slices.Equal(got.Communities, []uint32{wire.NoAdvertise}) ||
			!slices.Equal(slices.Collect(got.Targets()), policy.Targets) {
			t.Errorf("the route is %+v", got)
		}
		report(map[bmp.Mapping]uint32{exit: 101})
		want(steering.State{Label: 101, Active: true}, 0, 101, 0)

		// As a reflector, it hides an ordinary route with the same key from no one else.
		for _, label := range []uint32{50, 51} {
			egress.Announce(key, bt.Tagged(label, "7:7"))
			want(steering.State{Label: 101, Active: true}, 0, 101, label)
		}
		report(map[bmp.Mapping]uint32{{RD: exit.RD}: 16})
		want(steering.State{Reason: "192.0.2.2 reports no label for next hop 192.0.2.11 in 2:2"}, 0, 51, 51)
		egress.Withdraw(key)

		edited := policy
		edited.AtEgress, edited.Routers = true, []netip.Addr{bt.Addr(4), bt.Addr(9)}
		report(map[bmp.Mapping]uint32{exit: 102})
		c.Configure([]steering.Policy{edited})
		reason := "no internal BGP session for VPNv4 with 192.0.2.9"
		want(steering.State{Label: 102, Active: true, Reason: reason}, 102, 0, 102)
		c.Configure(nil)
		if got := labelsAt(egress, ingress, other); !slices.Equal(got, []uint32{0, 0, 0}) {
			t.Errorf("with no policy the labels are %v", got)
		}
	})
}

func TestSteeringRoutesAreNotKeptStale(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		graceful := func(id int) bgp.Neighbor {
			neighbor := bt.Neighbor(id)
			neighbor.Graceful = bgp.Graceful{Enabled: true, RestartTime: time.Hour, StaleTime: time.Hour}
			return neighbor
		}
		r, pe := n.Router(1, graceful(3)), n.Router(3, graceful(1))
		r.SetLocal("red", "10.9.0.0/16")
		r.SetVRFs(bt.VRF("red", "1:1", "7:7", "7:7"))
		pe.SetVRFs(bt.VRF("red", "3:3", "7:7", "7:7"))
		c, report := control(t, r)
		c.Configure([]steering.Policy{policy})
		report(map[bmp.Mapping]uint32{exit: 100})
		const ordinary = "red 10.9.0.0/16 1:1@192.0.2.1"
		bt.Want(t, pe.Routes(), "red 10.1.0.0/24 2:2@192.0.2.2", ordinary)
		bt.Want(t, r.Routes())
		r.Close()
		bt.Settle()
		bt.Want(t, pe.Routes(), ordinary)
	})
}

func steered(pe int, label uint32, targets string) bt.Route {
	r := bt.Tagged(label, targets)
	r.NextHop, r.LocalPref = bt.Addr(pe), 1000
	r.AddExtCommunity(wire.Steering)
	return r
}

func TestWhatAPEDoesWithASteeringRoute(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		abroad := bt.Neighbor(4)
		abroad.PeerAS = 65004
		pe := n.Router(1, bt.Client(2), bt.Client(3), abroad)
		pe.Config.VRFs = []bgp.VRF{{Name: "red", Neighbors: []bgp.Neighbor{bt.CE(11, 65101), bt.CE(12, 65102)}}}
		red := bt.VRF("red", "1:1", "7:7", "7:7")
		red.Labels = l3vpn.PerPrefix
		pe.SetPort("red", 1)
		pe.SetVRFs(red, bt.VRF("blue", "1:2", "8:8", "8:8"))
		controller, other, foreign := n.Dial(2, 1).Establish(), n.Dial(3, 1).Establish(), n.Dial(4, 1)
		foreign.Open.AS = abroad.PeerAS
		foreign.Establish()
		ce1, ce2 := n.DialCE(11, 1, 1, 65101), n.DialCE(12, 1, 1, 65102)
		ce1.Announce(bt.IP("10.1.0.0/16"), bt.Through(65101))
		ce2.Announce(bt.IP("10.1.0.0/17"), bt.Through(65102))
		label := other.Route(bt.VPN("1:1", "10.1.0.0/16")).Label
		half := bt.VPN("1:1", "10.1.0.0/17")
		own := bt.VPN("1:1", "10.1.0.0/24")
		want := func(routes ...string) {
			t.Helper()
			var got []string
			for key, vias := range pe.State().Routes {
				if v := vias[0]; v.Steered {
					got = append(got, fmt.Sprint(key.VRF, " ", key.Prefix, " ", v.Hop.Gateway, " ", v.PE, " ", v.Label))
				}
			}
			bt.Want(t, got, routes...)
		}
		listeners := []*bt.Peer{other, foreign, ce1, ce2}
		for _, p := range listeners {
			p.Events()
		}

		// Only the VRF that has the label and the RD may use it, whoever imports the route.
		controller.Announce(own, steered(1, label, "7:7 8:8"))
		want("red 10.1.0.0/24 192.0.2.11 invalid IP 0")
		vrfLabel, _ := pe.VPN.Label("red")
		unmarked := bt.Tagged(label, "7:7")
		unmarked.NextHop = bt.Addr(1)
		for _, useless := range []bt.Route{
			steered(1, label, "8:8"), steered(1, vrfLabel, "7:7"), steered(1, 999, "7:7"), unmarked,
		} {
			controller.Announce(own, useless)
			want()
		}
		controller.Announce(bt.VPN("1:2", "10.1.0.0/24"), steered(1, label, "7:7 8:8"))
		want()
		controller.Announce(key, steered(5, 500, "7:7"))
		want("red 10.1.0.0/24 invalid IP 192.0.2.5 500")
		controller.Withdraw(key)

		// A CE's own prefix can be steered, and is advertised as before.
		controller.Announce(half, steered(1, label, "7:7"))
		want("red 10.1.0.0/17 192.0.2.11 invalid IP 0")
		for _, p := range listeners {
			bt.Want(t, p.Events())
		}

		// It follows the label to another CE, and does not outlast it.
		ce2.Announce(bt.IP("10.1.0.0/16"), bt.Through(65102, 1))
		ce1.Withdraw(bt.IP("10.1.0.0/16"))
		want("red 10.1.0.0/17 192.0.2.12 invalid IP 0")
		ce2.Withdraw(bt.IP("10.1.0.0/16"))
		want()

		// From a CE or another AS, the mark counts for nothing.
		for from, forged := range map[*bt.Peer]bt.Key{
			ce1: bt.IP("10.2.0.0/16"), foreign: bt.VPN("4:4", "10.3.0.0/16"),
		} {
			route := steered(map[*bt.Peer]int{ce1: 11, foreign: 4}[from], 500, "7:7")
			route.ASPath = bt.Through(from.Open.AS).ASPath
			from.Announce(forged, route)
		}
		if route := other.Route(bt.VPN("1:1", "10.2.0.0/16")); route.Steers() {
			t.Error("a CE's route has kept its mark")
		}
		if !slices.Contains(pe.Routes(), "red 10.3.0.0/16 4:4@192.0.2.4") {
			t.Errorf("the other AS's route is not among %q; the PE logged %q", pe.Routes(), pe.Logged("192.0.2.4"))
		}
		want()
	})
}

func TestAnExitWhoseBGPSessionIsDownIsNotSteeredTo(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		r := n.Router(1, bt.Client(2), bt.Client(3))
		c, report := control(t, r)
		egress, ingress := n.Dial(2, 1).Establish(), n.Dial(3, 1).Establish()
		want := func(label uint32, reason string) {
			t.Helper()
			if got := labelsAt(ingress)[0]; got != label || c.States("a")[0].Reason != reason {
				t.Errorf("label %d and state %+v, want %d and %q", got, c.States("a"), label, reason)
			}
		}
		const down = "the BGP session with 192.0.2.2 is down"
		c.Configure([]steering.Policy{policy})
		report(map[bmp.Mapping]uint32{exit: 100})
		want(100, "")
		egress.Close()
		want(0, down)
		egress = n.Dial(2, 1).Establish()
		want(100, "")
		egress.Close()
		want(0, down)

		r.Config.Neighbors[0].Enabled = false // then BGP says nothing of it
		r.Apply()
		c.Configure([]steering.Policy{policy})
		want(100, "")
	})
}
