package bgp_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/wire"
)

func constrained(n bgp.Neighbor) bgp.Neighbor {
	n.Families = append(n.Families, wire.RTConstraint)
	return n
}

func member(target string) wire.Membership { return wire.Member(bt.AS, bt.Targets(target)[0]) }

func TestWithdrawingAMembershipLeavesNoRouteBehind(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		n.Router(1, bt.Client(2), constrained(bt.Client(3)))
		source, pe := n.Dial(2, 1).Establish(), n.Dial(3, 1).Establish()
		source.Announce(bt.VPN("2:1", "10.1.0.0/16"), bt.Tagged(100, "7:1"))
		source.Announce(bt.VPN("2:1", "2001:db8::/32"), bt.Tagged(100, "7:1 7:2"))
		source.Announce(bt.VPN("2:2", "10.2.0.0/16"), bt.Tagged(100, "8:1"))
		source.Announce(bt.Discovery("2:1", 2), bt.Tagged(0, "7:1"))
		const all = "all targets" // for the client that has no RT constraint
		bt.Want(t, pe.Routes(), all)

		fromElsewhere := wire.Member(65009, member("7:1").Target)
		for _, m := range []wire.Membership{member("7:1"), member("7:2"), fromElsewhere} {
			pe.Announce(m, bt.Route{})
		}
		pe.Withdraw(member("7:1"))
		bt.Want(t, pe.Routes(), "2:1 10.1.0.0/16", "2:1 2001:db8::/32", "A-D 2:1@192.0.2.2", all)
		pe.Withdraw(fromElsewhere)
		bt.Want(t, pe.Routes(), "2:1 2001:db8::/32", all)
		pe.Withdraw(member("7:2"))
		bt.Want(t, pe.Routes(), all)

		ofAS8 := wire.Membership{OriginAS: bt.AS, Target: 0x0002_0008 << 32, Bits: 64}
		pe.Announce(ofAS8, bt.Route{})
		bt.Want(t, pe.Routes(), "2:2 10.2.0.0/16", all)
		pe.Announce(wire.Membership{}, bt.Route{})
		pe.Withdraw(ofAS8)
		if got := pe.Routes(); len(got) != 5 {
			t.Errorf("the default membership brings %q", got)
		}
		source.Close()
		bt.Want(t, pe.Routes())
	})
}

func TestAReflectorTellsAClientOfItsOwnTargetOnceAnotherWantsIt(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		n.Router(1, constrained(bt.Client(2)), constrained(bt.Client(3)))
		a, b := n.Dial(2, 1).Establish(), n.Dial(3, 1).Establish()
		a.Announce(member("7:1"), bt.Route{})
		bt.Want(t, a.Routes())
		b.Announce(member("7:1"), bt.Route{})
		for _, p := range []*bt.Peer{a, b} {
			if r := p.Route(member("7:1")); r.OriginatorID != 0xc0000201 || r.NextHop != bt.Addr(1) {
				t.Errorf("reflected as %+v", r)
			}
		}
		b.Close()
		bt.Want(t, a.Routes())
	})
}

func TestAddingAVRFDoesNotLoopAtAReflector(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		// The worst case: each reflector is the others' client.
		var routers []*bt.Router
		for _, ids := range [][4]int{{7, 8, 9, 1}, {8, 7, 9, 2}, {9, 7, 8, 3}} {
			var clients []bgp.Neighbor
			for _, id := range ids[1:] {
				c := constrained(bt.Client(id))
				c.Passive = false
				clients = append(clients, c)
			}
			routers = append(routers, n.Router(ids[3], constrained(bt.Neighbor(ids[0]))), n.Router(ids[0], clients...))
		}
		one, two, idle := routers[0], routers[2], routers[4]
		updates := func() (sum uint64) {
			bt.Settle()
			for _, r := range routers {
				for _, neighbor := range r.Neighbors() {
					sum += neighbor.Sent.Updates
				}
			}
			return sum
		}
		before := updates()
		one.SetLocal("red", "10.1.0.0/16")
		one.SetVRFs(bt.VRF("red", "1:1", "7:2", "7:1"))
		two.SetVRFs(bt.VRF("red", "2:1", "7:1", "7:2"))
		bt.Want(t, two.Routes(), "red 10.1.0.0/16 1:1@192.0.2.1")
		bt.Want(t, two.Tunnels(), "red 1:1@192.0.2.1 in out")
		if added := updates(); added-before > 150 || updates() != added {
			t.Errorf("%d UPDATEs, and then %d more", added-before, updates()-added)
		}
		for _, f := range idle.Neighbor(9).Families {
			if f.Received != 0 && f.Family != wire.RTConstraint {
				t.Errorf("a PE with no VRF has %+v", f)
			}
		}
		one.SetVRFs()
		two.SetVRFs()
		for _, r := range routers {
			for _, neighbor := range r.Neighbors() {
				for _, f := range neighbor.Families {
					if f.Received != 0 {
						t.Errorf("%v still has from %v: %+v", r.Source, neighbor.Address, f)
					}
				}
			}
		}
	})
}

func TestEachPeerIsAskedOnlyForWhatItsFamiliesCarry(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		vpn, vt := bt.Neighbor(2), bt.Neighbor(3)
		vpn.Families, vt.Families = []wire.Family{wire.VPNv4}, []wire.Family{wire.VTv4}
		spoke := n.Router(1, constrained(vpn), constrained(vt))
		spoke.SetVRFs(bt.VRF("red", "1:1", "7:1", "7:2"))
		a, b := n.Dial(2, 1).Establish(), n.Dial(3, 1).Establish()
		bt.Want(t, a.Routes(), "AS 65000 wants 7:1")
		bt.Want(t, b.Routes(), "AS 65000 wants 7:2")
		spoke.SetVRFs(bt.VRF("red", "1:1", "7:2", "7:1"))
		bt.Want(t, a.Routes(), "AS 65000 wants 7:2")
		bt.Want(t, b.Routes(), "AS 65000 wants 7:1")
	})
}

// reflector starts one that dials its clients.
func reflector(n *bt.Network, id, cluster int, clients []int, others ...int) *bt.Router {
	var neighbors []bgp.Neighbor
	for _, client := range clients {
		c := constrained(bt.Client(client))
		c.Passive, c.ClusterID = false, bt.Addr(cluster)
		neighbors = append(neighbors, c)
	}
	for _, other := range others {
		neighbors = append(neighbors, constrained(bt.Neighbor(other)))
	}
	return n.Router(id, neighbors...)
}

// redPE starts a PE whose one VRF has the target 7:1 and the route 10.id.0.0/16.
func redPE(n *bt.Network, id int, reflectors ...int) *bt.Router {
	r := reflector(n, id, id, nil, reflectors...)
	r.SetLocal("red", fmt.Sprintf("10.%d.0.0/16", id))
	r.SetVRFs(bt.VRF("red", fmt.Sprint(id, ":1"), "7:1", "7:1"))
	return r
}

func TestAMembershipIsNotHiddenByOneFromTheReceiversCluster(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		reflector(n, 1, 1, []int{2, 3, 4})
		reflector(n, 2, 100, []int{10}, 1)
		reflector(n, 3, 100, []int{10}, 1)
		reflector(n, 4, 4, []int{20}, 1)
		a, b := redPE(n, 10, 2, 3), redPE(n, 20, 4)
		bt.Want(t, a.Routes(), "red 10.20.0.0/16 20:1@192.0.2.20")
		bt.Want(t, b.Routes(), "red 10.10.0.0/16 10:1@192.0.2.10")
	})
}

func TestAReflectorsOwnRoutesReachAClientByTheOtherOfItsCluster(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		one := reflector(n, 1, 100, []int{10}, 2)
		one.SetLocal("red", "10.1.0.0/16")
		one.SetVRFs(bt.VRF("red", "1:1", "", "7:1"))
		reflector(n, 2, 100, []int{10}, 1)
		bt.Want(t, redPE(n, 10, 2).Routes(), "red 10.1.0.0/16 1:1@192.0.2.1")
	})
}

func TestAMaskedMembershipDoesNotKeepItselfAlive(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		var reflectors []*bt.Router
		all := []int{1, 2, 3, 4, 5}
		for i, id := range all {
			reflectors = append(reflectors, reflector(n, id, id, slices.Concat(all[:i], all[i+1:], []int{10})))
		}
		redPE(n, 10, all...).SetVRFs()
		for _, r := range reflectors {
			for _, neighbor := range r.Neighbors() {
				if slices.ContainsFunc(neighbor.Families, func(f bgp.FamilyState) bool { return f.Received > 0 }) {
					t.Errorf("%v still has from %v: %+v", r.Source, neighbor.Address, neighbor.Families)
				}
			}
		}
	})
}

func TestTheDefaultMembershipOfOneASDoesNotHideAnothers(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		n.Router(1, constrained(bt.Client(2)), constrained(bt.Client(3)), constrained(bt.Client(4)))
		a, b, watcher := n.Dial(2, 1).Establish(), n.Dial(3, 1).Establish(), n.Dial(4, 1).Establish()
		a.Announce(wire.Membership{}, bt.Through(65001, 65002))
		b.Announce(wire.Membership{}, bt.Through(65001, 65003))
		path := func() []string { return []string{watcher.Route(wire.Membership{}).ASPath.String()} }
		bt.Want(t, path(), "65001 23456")
		b.Close()
		bt.Want(t, path(), "65001 65002")
	})
}

func TestOnlyEndOfRIBWaitsForMembershipsAndAMinuteAtMost(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		client := gracefully(bt.Client(3))
		client.Families = []wire.Family{wire.VPNv4, wire.RTConstraint}
		n.Router(1, bt.Client(2), client)
		n.Dial(2, 1).Establish().Announce(kept, bt.Tagged(100, "7:1"))
		pe := dialWith(n, 3, capability()) // a helper, which may have our routes though we have none of its own
		pe.Announce(member("7:1"), bt.Route{})
		bt.Pass(time.Minute - time.Millisecond)
		bt.Want(t, updates(pe), "+all targets", "End-of-RIB RTConstraint", "+"+kept.String())
		bt.Pass(time.Millisecond)
		bt.Want(t, updates(pe), "End-of-RIB VPNv4")
	})
}

func TestAfterARestartMembershipsWaitForAPeerThatMayLackRTConstraint(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		r, _ := restarted(n, wire.VPNv4, wire.RTConstraint)
		r.Config.Neighbors[1].Families, r.VRFs = []wire.Family{wire.VPNv4}, nil
		r.Apply()
		two := dialWith(n, 2, capability(coreFamilies...))
		sendEndOfRIBs(two, wire.RTConstraint)
		bt.Want(t, updates(two))
		dialWith(n, 3, capability(wire.VPNv4))
		bt.Want(t, updates(two), "+all targets", "End-of-RIB RTConstraint")
	})
}
