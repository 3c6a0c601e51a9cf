package vt_test

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/vt"
	"vtpe/bgp/wire"
)

const (
	toSecond = "red 2:1@192.0.2.2"
	toFirst  = "red 1:1@192.0.2.1"
)

// red returns a VRF on host pe that retains its tunnels for an hour.
func red(pe int, imports, exports string) l3vpn.VRF {
	v := bt.VRF("red", fmt.Sprint(pe, ":1"), imports, exports)
	v.Retention, v.Marking = time.Hour, true
	return v
}

// A topology joins the PEs on hosts 1 and 2. Each has one neighbor.
type topology struct {
	name                   string
	reflected, constrained bool
}

var topologies = []topology{
	{"direct", false, false}, {"direct with RT constraint", false, true},
	{"reflected", true, false}, {"reflected with RT constraint", true, true},
}

func (o topology) neighborOf(pe int) int {
	if o.reflected {
		return 9
	}
	return 3 - pe
}

func (o topology) start(n *bt.Network) (pe1, pe2 *bt.Router) {
	with := func(neighbor bgp.Neighbor) bgp.Neighbor { return offering(neighbor, o.constrained) }
	if o.reflected {
		n.Router(9, with(bt.Client(1)), with(bt.Client(2)))
	}
	return n.Router(1, with(bt.Neighbor(o.neighborOf(1)))), n.Router(2, with(bt.Neighbor(o.neighborOf(2))))
}

// A membership is the targets that the two VRFs import and export.
type membership struct{ name, import1, export1, import2, export2, at1, at2 string }

var memberships = []membership{
	{"both import", "7:7", "7:7", "7:7", "7:7", " in out", " in out"},
	{"the first imports", "7:7", "", "", "7:7", " (in) out", " in (out)"},
	{"the second imports", "", "7:7", "7:7", "", " in (out)", " (in) out"},
}

// everyPair runs a test on a tunnel that is up, in each topology and with each membership.
func everyPair(t *testing.T, test func(t *testing.T, n *bt.Network, o topology, m membership, pe1, pe2 *bt.Router)) {
	for _, o := range topologies {
		for _, m := range memberships {
			t.Run(o.name+", "+m.name, func(t *testing.T) {
				bt.Run(t, func(t *testing.T, n *bt.Network) {
					pe1, pe2 := o.start(n)
					pe1.SetVRFs(red(1, m.import1, m.export1))
					pe2.SetVRFs(red(2, m.import2, m.export2))
					bt.Pass(10 * time.Second)
					m.wantUp(t, pe1, pe2)
					test(t, n, o, m, pe1, pe2)
				})
			})
		}
	}
}

func (m membership) wantUp(t *testing.T, pe1, pe2 *bt.Router) {
	t.Helper()
	bt.Want(t, pe1.Tunnels(), toSecond+m.at1)
	bt.Want(t, pe2.Tunnels(), toFirst+m.at2)
	wantMirrored(t, tunnel(pe1, "red", "2:1", 2), tunnel(pe2, "red", "1:1", 1))
}

func wantLost(t *testing.T, r *bt.Router, reason vt.Reason) {
	t.Helper()
	tunnels := slices.Collect(maps.Values(r.State().Tunnels))
	if len(tunnels) != 1 || tunnels[0].Lost != reason || tunnels[0].LocalLabel == 0 || tunnels[0].RemoteLabel != 0 {
		t.Errorf("got %+v, want one that keeps its label and is lost for reason %d", tunnels, reason)
	}
}

func wantNoDeletion(t *testing.T, routers ...*bt.Router) {
	t.Helper()
	for _, r := range routers {
		if events := r.Events(); slices.ContainsFunc(events, func(e string) bool { return e[:2] == "-t" }) {
			t.Errorf("a tunnel was deleted: %q", events)
		}
	}
}

func TestATunnelOutlastsItsSessionAndKeepsItsLabels(t *testing.T) {
	everyPair(t, func(t *testing.T, n *bt.Network, o topology, m membership, pe1, pe2 *bt.Router) {
		before := tunnel(pe1, "red", "2:1", 2)
		n.Cut(2, o.neighborOf(2))
		bt.Pass(50 * time.Minute)
		wantLost(t, pe2, vt.SessionDown)
		wantLost(t, pe1, map[bool]vt.Reason{false: vt.SessionDown, true: vt.Withdrawn}[o.reflected])

		n.Mend(2, o.neighborOf(2))
		bt.Pass(2 * time.Hour)
		m.wantUp(t, pe1, pe2)
		wantNoDeletion(t, pe1, pe2)
		if after := tunnel(pe1, "red", "2:1", 2); after != before {
			t.Errorf("it was %+v, and is %+v", before, after)
		}
	})
}

func TestAPEThatLosesItsUnderlayRouteDoesNotTakeItsLabelBack(t *testing.T) {
	everyPair(t, func(t *testing.T, _ *bt.Network, _ topology, m membership, pe1, pe2 *bt.Router) {
		pe2.Events()
		pe1.SetMetric(2, bt.Unreachable)
		pe1.ResolveAgain()
		bt.Pass(time.Minute)
		wantLost(t, pe1, vt.Withdrawn)
		pe1.SetMetric(2, 0)
		pe1.ResolveAgain()
		bt.Settle()
		m.wantUp(t, pe1, pe2)
		wantNoDeletion(t, pe1)
		bt.Want(t, pe2.Events())
	})
}

func TestALostTunnelGoesWhenItsTimeIsUp(t *testing.T) {
	everyPair(t, func(t *testing.T, n *bt.Network, o topology, m membership, pe1, pe2 *bt.Router) {
		n.Cut(2, o.neighborOf(2))
		bt.Pass(10 * time.Minute)
		pe1.VRFs[0].Retention = 5 * time.Minute
		pe1.Apply()
		bt.Pass(2 * time.Second)
		bt.Want(t, pe1.Tunnels())
		wantInUse(t, pe1, 1)
		wantLost(t, pe2, vt.SessionDown)

		n.Mend(2, o.neighborOf(2))
		bt.Pass(5 * time.Minute)
		m.wantUp(t, pe1, pe2)
		wantNoDeletion(t, pe2)
	})
}

func TestTheReasonFollowsTheSession(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe1, pe2, _ := reflected(n)
		pe1.SetVRFs(red(1, "7:7", "7:7"))
		pe2.SetVRFs(red(2, "7:7", "7:7"))
		for _, step := range []struct {
			change func(a, b int)
			pe     int
			want   vt.Reason
		}{{n.Cut, 2, vt.Withdrawn}, {n.Cut, 1, vt.SessionDown}, {n.Mend, 1, vt.Withdrawn}} {
			step.change(step.pe, 9)
			bt.Pass(5 * time.Minute)
			wantLost(t, pe1, step.want)
		}
	})
}

// edits each configure the second PE's end of a tunnel away.
var edits = map[string]func(*bt.Router){
	"other targets": func(pe *bt.Router) { pe.VRFs[0] = red(2, "8:8", "8:8") },
	"no VRF":        func(pe *bt.Router) { pe.VRFs = nil },
	"VT disabled":   func(pe *bt.Router) { pe.NoVT = []string{"red"} },
	"no source":     func(pe *bt.Router) { pe.Source = netip.Addr{} },
}

func TestATunnelThatIsConfiguredAwayGoesAtBothEnds(t *testing.T) {
	for name, edit := range edits {
		t.Run(name, func(t *testing.T) {
			everyPair(t, func(t *testing.T, _ *bt.Network, o topology, m membership, pe1, pe2 *bt.Router) {
				edit(pe2)
				pe2.Apply()
				bt.Pass(0)
				// where an A-D route that no longer matches looks like one that has failed
				if o.reflected && o.constrained {
					bt.Pass(5 * time.Second)
				}
				bt.Want(t, pe1.Tunnels())
				bt.Want(t, pe2.Tunnels())
				wantInUse(t, pe1, 1)

				pe2.NoVT, pe2.Source = nil, bt.Addr(2)
				pe2.SetVRFs(red(2, m.import2, m.export2))
				m.wantUp(t, pe1, pe2)
			})
		})
	}
}

func TestAFarEndThatCouldNotBeToldHearsBeforeTheTunnelIsMadeAgain(t *testing.T) {
	everyPair(t, func(t *testing.T, n *bt.Network, o topology, m membership, pe1, pe2 *bt.Router) {
		before := tunnel(pe1, "red", "2:1", 2)
		n.Cut(2, o.neighborOf(2))
		bt.Pass(5 * time.Minute)
		pe2.SetVRFs()
		pe2.SetVRFs(red(2, m.import2, m.export2))
		pe1.Events()
		n.Mend(2, o.neighborOf(2))
		bt.Pass(5 * time.Minute)
		m.wantUp(t, pe1, pe2)
		after := tunnel(pe1, "red", "2:1", 2)
		if !slices.Contains(pe1.Events(), "-tunnel "+toSecond) || after.LocalLabel == before.LocalLabel {
			t.Errorf("%+v goes on as %+v", before, after)
		}
	})
}

func TestAnEditEndsALostTunnelAtOnce(t *testing.T) {
	for name, edit := range edits {
		t.Run(name, func(t *testing.T) {
			everyPair(t, func(t *testing.T, n *bt.Network, o topology, _ membership, pe1, pe2 *bt.Router) {
				n.Cut(2, o.neighborOf(2))
				bt.Pass(5 * time.Minute)
				edit(pe2)
				pe2.Apply()
				bt.Want(t, pe2.Tunnels())
				n.Mend(2, o.neighborOf(2))
				bt.Pass(5 * time.Minute)
				if !o.constrained && name != "no source" { // else nothing leads the release to the far end
					bt.Want(t, pe1.Tunnels())
				}
			})
		})
	}
}

func TestChangingWhichWayAPairImportsKeepsItsTunnel(t *testing.T) {
	everyPair(t, func(t *testing.T, _ *bt.Network, _ topology, _ membership, pe1, pe2 *bt.Router) {
		both := memberships[0]
		for _, m := range []membership{both, memberships[1], both, memberships[2], both} {
			pe1.SetVRFs(red(1, m.import1, m.export1))
			pe2.SetVRFs(red(2, m.import2, m.export2))
			bt.Pass(5 * time.Second)
			m.wantUp(t, pe1, pe2)
		}
		wantNoDeletion(t, pe1, pe2)
	})
}

// A scripted peer sends no flags, like a PE of the first release.
func TestAPeerWithoutFlags(t *testing.T) {
	announce := func(peer *bt.Peer, label uint32) {
		peer.Announce(discovery, bt.Tagged(0, "7:7"))
		peer.Announce(labeled, bt.Tagged(label, ""))
	}
	run := func(name string, test func(*testing.T, *bt.Network, *bt.Router, *bt.Peer)) {
		t.Run(name, func(t *testing.T) {
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				pe, peer := facing(n)
				pe.SetVRFs(red(1, "7:7", "7:7"))
				announce(peer, 500)
				sendEndOfRIB(peer)
				bt.Pass(10 * time.Second)
				test(t, n, pe, peer)
			})
		})
	}
	run("fails, and gets a new label to count on", func(t *testing.T, n *bt.Network, pe *bt.Router, peer *bt.Peer) {
		before := tunnel(pe, "red", "2:1", 2)
		peer.Close()
		bt.Want(t, pe.Tunnels(), toSecond+" in session-down")
		announce(n.Dial(2, 1).Establish(), 500)
		if after := tunnel(pe, "red", "2:1", 2); after.LocalLabel == before.LocalLabel || after.Lost != 0 {
			t.Errorf("it was %+v, and is %+v", before, after)
		}
		wantNoDeletion(t, pe)
		wantInUse(t, pe, 3)
	})
	run("withdraws its own VRF", func(t *testing.T, _ *bt.Network, pe *bt.Router, peer *bt.Peer) {
		peer.Withdraw(labeled)
		peer.Withdraw(discovery)
		bt.Want(t, pe.Tunnels())
	})
	run("changes its targets", func(t *testing.T, _ *bt.Network, pe *bt.Router, peer *bt.Peer) {
		peer.Announce(discovery, bt.Tagged(0, "8:8"))
		peer.Withdraw(labeled)
		bt.Want(t, pe.Tunnels())
	})
	run("is sent no release", func(t *testing.T, _ *bt.Network, pe *bt.Router, peer *bt.Peer) {
		pe.SetVRFs()
		bt.Want(t, peer.Routes())
	})
}

func TestLostTunnelsGiveWayToNewOnes(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe1, pe2, pe3 := reflected(n)
		pe1.VT.LimitBy(func(vt.Key) bool { return len(pe1.State().Tunnels) == 1 })
		pe1.SetVRFs(red(1, "7:7", "7:7"))
		pe2.SetVRFs(red(2, "7:7", "7:7"))
		n.Cut(2, 9)
		bt.Pass(5 * time.Minute)
		pe3.SetVRFs(red(3, "7:7", "7:7"))
		bt.Want(t, pe1.Tunnels(), "red 3:1@192.0.2.3 in out")
		wantInUse(t, pe1, 3)
	})
}

type memoryStore map[string]string

func (s memoryStore) Entries() map[string]string { return maps.Clone(s) }
func (s memoryStore) Set(key, value string)      { s[key] = value }
func (s memoryStore) Delete(key string)          { delete(s, key) }

func TestAReleaseOutlastsTheDaemon(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe1, pe2, _ := reflected(n)
		store := memoryStore{}
		use := func() {
			if err := pe2.VT.UseStore(store); err != nil {
				t.Fatal(err)
			}
		}
		use()
		pe1.SetVRFs(red(1, "7:7", "7:7"))
		pe2.SetVRFs(red(2, "7:7", "7:7"))
		n.Cut(2, 9)
		bt.Pass(5 * time.Minute)
		pe2.SetVRFs()
		pe2.Close()

		pe2 = n.Router(2, bt.Neighbor(9))
		use()
		wantLost(t, pe1, vt.Withdrawn)
		n.Mend(2, 9)
		bt.Pass(5 * time.Minute)
		bt.Want(t, pe1.Tunnels())
		bt.Want(t, slices.Collect(maps.Keys(store)))

		if pe2.VT.UseStore(memoryStore{"2:1@192.0.2.2": "5"}) == nil {
			t.Error("half a key is accepted")
		}
	})
}

func TestTheFlagsOnTheWire(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, peer := facing(n)
		pe.SetVRFs(bt.VRF("red", "1:1", "7:7", ""))
		ours := labeled.Reverse()
		flagged := func(label uint32, community uint64) bt.Route {
			return bt.Route{Label: label, Attributes: wire.Attributes{ExtCommunities: []uint64{community}}}
		}
		want := func(step string, hasLabel bool, community uint64) {
			t.Helper()
			if r := peer.Route(ours); r.Label != 0 != hasLabel || !slices.Equal(r.ExtCommunities, []uint64{community}) {
				t.Errorf("%s: label %d with %x", step, r.Label, r.ExtCommunities)
			}
		}
		peer.Announce(labeled, flagged(500, 0x8f02000000000000))
		want("a way back", true, 0x8f02000000000001)
		peer.Announce(labeled, flagged(0, 0x8f02000000000002))
		want("an acknowledgement", false, 0x8f02000000000004)
		peer.Announce(labeled, flagged(501, 0x8f02000000000000))
		pe.SetVRFs()
		want("a release", false, 0x8f02000000000002)
		peer.Announce(labeled, flagged(0, 0x8f02000000000004))
		bt.Want(t, peer.Routes())
	})
}

// A reflector withdraws an acknowledgement when no route leads to its VRF, and sends it again when one does.
func TestAnAcknowledgementThatReturnsDoesNotEndTheNextTunnel(t *testing.T) {
	flagged := func(label uint32, targets string, flags uint64) bt.Route {
		r := bt.Tagged(label, targets)
		r.AddExtCommunity(0x8f02000000000000 | flags)
		return r
	}
	for _, editedAgain := range []bool{false, true} {
		bt.Run(t, func(t *testing.T, n *bt.Network) {
			pe, peer := facing(n)
			vrf, ack := red(1, "7:7", "7:7"), flagged(0, "", 4)
			pe.SetVRFs(vrf)
			peer.Announce(bt.Discovery("2:1", 2), flagged(0, "7:7", 0))
			peer.Announce(labeled, flagged(500, "", 0))
			pe.SetVRFs()
			peer.Announce(labeled, ack)
			peer.Withdraw(labeled)
			pe.SetVRFs(vrf)
			given := peer.Route(labeled.Reverse()).Label
			pe.Events()

			peer.Announce(labeled, ack)
			if now := peer.Route(labeled.Reverse()).Label; now != given || given == 0 {
				t.Fatalf("label %d has become %d", given, now)
			}
			wantNoDeletion(t, pe)
			if editedAgain { // a release would get no new answer, and so stand for an hour
				pe.SetVRFs()
				bt.Want(t, peer.Routes())
				return
			}
			peer.Announce(labeled, flagged(502, "", 0))
			if got := tunnel(pe, "red", "2:1", 2); got.LocalLabel != given || got.RemoteLabel != 502 {
				t.Errorf("got %+v, want labels %d and 502", got, given)
			}
		})
	}
}
