package bgp_test

import (
	"slices"
	"testing"
	"time"

	"vtpe/bgp"
	"vtpe/bgp/internal/bgptest"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
)

const deferral = 15 * time.Second

// restarted returns a PE that reflects for clients 2, 3 and 4, and had the first two before its restart.
func restarted(net *bgptest.Network, families ...wire.Family) (r *bgptest.Router, selected func() bool) {
	r = net.Router(1)
	configured, done := r.Restart(bgp.Restart{
		Awaited: []bgp.NeighborID{
			{Address: bgptest.Addr(2)}, {Address: bgptest.Addr(3)}, {VRF: "gone", Address: bgptest.Addr(5)},
		},
		Deferral: deferral,
	})
	for n := 2; n <= 4; n++ {
		c := gracefully(bgptest.Client(n))
		c.Families = families
		r.Config.Neighbors = append(r.Config.Neighbors, c)
	}
	r.VRFs = []l3vpn.VRF{bgptest.VRF("red", "65000:1", "65000:1", "65000:1")}
	r.Apply()
	configured()
	return r, func() bool {
		select {
		case <-done:
			return true
		default:
			return false
		}
	}
}

// updates leaves out the opening of a session.
func updates(p *bgptest.Peer) []string {
	return slices.DeleteFunc(p.Events(), func(e string) bool { return e == "OPEN" || e == "KEEPALIVE" })
}

func TestSelectionIsDeferred(t *testing.T) {
	for name, last := range map[string]func(*bgptest.Network, *bgptest.Router){
		"until End-of-RIB": func(net *bgptest.Network, _ *bgptest.Router) {
			sendEndOfRIBs(dialWith(net, 3, capability(wire.VPNv4)), wire.VPNv4)
		},
		"until a peer turns out to have no graceful restart": func(net *bgptest.Network, _ *bgptest.Router) {
			dialWith(net, 3, nil)
		},
		"until it is disabled": func(_ *bgptest.Network, r *bgptest.Router) {
			r.Config.Neighbors[1].Enabled = false
			r.Apply()
		},
		"until the timer": func(*bgptest.Network, *bgptest.Router) { bgptest.Pass(time.Millisecond) },
	} {
		t.Run(name, func(t *testing.T) {
			bgptest.Run(t, func(t *testing.T, net *bgptest.Network) {
				r, selected := restarted(net, wire.VPNv4)
				two, four := dialWith(net, 2, capability(wire.VPNv4)), dialWith(net, 4, capability(wire.VPNv4))
				two.Announce(kept, bgptest.Tagged(100, "65000:1"))
				sendEndOfRIBs(two, wire.VPNv4)
				bgptest.Pass(deferral - time.Millisecond)
				expectStrings(t, "while deferring", updates(four))
				if selected() || len(r.Routes()) != 0 || !r.Neighbor(2).Graceful.LocalRestarting {
					t.Fatal("selection has not been deferred")
				}

				last(net, r)
				expectStrings(t, "afterwards", updates(four), "+"+kept.String(), "End-of-RIB VPNv4")
				if !selected() || len(r.Routes()) != 1 || r.Neighbor(2).Graceful.LocalRestarting {
					t.Error("selection is still deferred")
				}
			})
		})
	}
}

func TestTwoThatRestartDoNotWaitForEachOther(t *testing.T) {
	bgptest.Run(t, func(t *testing.T, net *bgptest.Network) {
		_, selected := restarted(net, wire.VPNv4)
		again := capability(wire.VPNv4)
		again.Restarting = true
		two, three := dialWith(net, 2, capability(wire.VPNv4)), dialWith(net, 3, again)
		expectStrings(t, "before the helper's End-of-RIB", updates(three))
		sendEndOfRIBs(two, wire.VPNv4)
		expectStrings(t, "the peer that restarts", updates(three), "End-of-RIB VPNv4")
		// End-of-RIB now would cost the helper the routes of the other.
		expectStrings(t, "the helper", updates(two))
		three.Announce(kept, bgptest.Tagged(100, "65000:1"))
		sendEndOfRIBs(three, wire.VPNv4)
		expectStrings(t, "the helper", updates(two), "+"+kept.String(), "End-of-RIB VPNv4")
		if !selected() {
			t.Error("selection is still deferred")
		}
	})
}

func TestAPeerThatRestartsTooWaitsForOthersLikeItForHalfTheDeferral(t *testing.T) {
	bgptest.Run(t, func(t *testing.T, net *bgptest.Network) {
		restarted(net, wire.VPNv4)
		again := capability(wire.VPNv4)
		again.Restarting = true
		two, three := dialWith(net, 2, again), dialWith(net, 3, again)
		bgptest.Pass(deferral/2 - time.Millisecond)
		expectStrings(t, "while each lacks the other's routes", append(updates(two), updates(three)...))
		bgptest.Pass(time.Millisecond)
		expectStrings(t, "at half time", updates(two), "End-of-RIB VPNv4")
	})
}

func TestMembershipsGoBeforeTheRoutesThatTheyAskFor(t *testing.T) {
	bgptest.Run(t, func(t *testing.T, net *bgptest.Network) {
		restarted(net, wire.VPNv4, wire.RTConstraint)
		two, three := dialWith(net, 2, capability(coreFamilies...)), dialWith(net, 3, capability(coreFamilies...))
		sendEndOfRIBs(two, wire.RTConstraint)
		expectStrings(t, "before all memberships", updates(two))
		sendEndOfRIBs(three, wire.RTConstraint)
		member := wire.Member(bgptest.AS, bgptest.Targets("65000:1")[0])
		expectStrings(t, "after them", updates(two), "+"+member.String(), "End-of-RIB RTConstraint")

		// As a helper we do not tell a restarting peer that it has all, before it has asked.
		two.Announce(kept, bgptest.Tagged(100, "65000:1"))
		sendEndOfRIBs(two, wire.VPNv4)
		sendEndOfRIBs(three, wire.VPNv4)
		again := capability(coreFamilies...)
		again.Restarting = true
		four := dialWith(net, 4, again)
		four.Announce(member, bgptest.Route{})
		expectStrings(t, "before its End-of-RIB", updates(four),
			"+"+member.String(), "End-of-RIB RTConstraint", "+"+member.String(), "+"+kept.String())
		sendEndOfRIBs(four, wire.RTConstraint)
		expectStrings(t, "after it", updates(four), "End-of-RIB VPNv4")
	})
}

func TestWhatOurCapabilitySaysAndHowWeStop(t *testing.T) {
	bgptest.Run(t, func(t *testing.T, net *bgptest.Network) {
		observer := net.Router(2, gracefully(bgptest.Client(1)))
		expect := func(when string, restarting, forwarding, stale bool) {
			t.Helper()
			bgptest.Pass(time.Second)
			g := observer.Neighbor(1).Graceful
			if _, f := g.Peer.Family(wire.VPNv4.Code(0)); g.Peer == nil || g.Peer.Restarting != restarting ||
				f != forwarding || !g.Peer.Notification || g.PeerRestarting != stale {
				t.Fatalf("%s: %+v, %+v", when, g, g.Peer)
			}
		}
		r := net.Router(1, gracefully(bgptest.Neighbor(2)))
		expect("at a cold start", false, false, false)
		net.Cut(1, 2)
		net.Mend(1, 2)
		expect("after a reset", false, true, false)
		r.Close()
		expect("stopped", false, true, true)
		if observer.Neighbor(1).Received.Notifications != 0 {
			t.Error("a NOTIFICATION came")
		}

		r = net.Router(1)
		awaited := []bgp.NeighborID{{Address: bgptest.Addr(2)}}
		configured, _ := r.Restart(bgp.Restart{Awaited: awaited, Deferral: deferral})
		r.Config.Neighbors = []bgp.Neighbor{gracefully(bgptest.Neighbor(2))}
		r.Apply()
		configured()
		expect("after a restart", true, true, false)

		r.Config.Neighbors[0].Graceful.HelperOnly = true
		r.Apply()
		bgptest.Pass(time.Second)
		r.Close()
		hardReset := "the peer sent code 6(cease) subcode 9(hard reset): code 6(cease) subcode 2"
		n := observer.Neighbor(1)
		if n.Graceful.PeerRestarting || n.Received.LastCause != wire.AdministrativeShutdown ||
			len(observer.Logged(hardReset)) != 1 {
			t.Errorf("after a helper has stopped: %+v", n)
		}
	})
}

func TestALabelIsNotAdvertisedUntilItIsStored(t *testing.T) {
	bgptest.Run(t, func(t *testing.T, net *bgptest.Network) {
		r := net.Router(1, bgptest.Client(2))
		p := dialWith(net, 2, nil)
		p.Events()
		r.Disk <- struct{}{}
		r.SetLocal("red", "10.1.0.0/16")
		r.SetVRFs(bgptest.VRF("red", "65000:2", "65000:1", "65000:1"))
		early := p.Routes()
		<-r.Disk
		expectStrings(t, "before", early)
		if !slices.Contains(p.Routes(), kept.String()) {
			t.Errorf("afterwards: %q", p.Routes())
		}
	})
}
