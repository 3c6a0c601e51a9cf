package vt_test

import (
	"net/netip"
	"testing"
	"time"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/vt"
	"vtpe/bgp/wire"
	"vtpe/internal/label"
)

// reflected starts PEs on hosts 1, 2 and 3, as clients of a reflector on host 9.
func reflected(n *bt.Network) (pe1, pe2, pe3 *bt.Router) {
	n.Router(9, bt.Client(1), bt.Client(2), bt.Client(3))
	return n.Router(1, bt.Neighbor(9)), n.Router(2, bt.Neighbor(9)), n.Router(3, bt.Neighbor(9))
}

// facing starts a PE on host 1 with VRF red, and a scripted peer on host 2.
func facing(n *bt.Network) (*bt.Router, *bt.Peer) {
	pe := n.Router(1, bt.Neighbor(2))
	pe.SetVRFs(bt.VRF("red", "1:1", "7:7", "7:7"))
	return pe, n.Dial(2, 1).Establish()
}

func tunnel(r *bt.Router, vrf, rd string, pe int) vt.Tunnel {
	return r.State().Tunnels[vt.Key{VRF: vrf, RemotePE: bt.Addr(pe), RemoteRD: bt.RD(rd)}]
}

func wantMirrored(t *testing.T, a, b vt.Tunnel) {
	t.Helper()
	if a.LocalLabel != b.RemoteLabel || a.RemoteLabel != b.LocalLabel || a.LocalLabel|a.RemoteLabel == 0 {
		t.Errorf("the two ends disagree: %+v and %+v", a, b)
	}
}

func wantInUse(t *testing.T, r *bt.Router, want int) {
	t.Helper()
	if got := r.Pool.InUse(); got != want {
		t.Errorf("%d labels in use, want %d", got, want)
	}
}

func TestEachPairOfVRFsHasItsOwnLabels(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe1, pe2, pe3 := reflected(n)
		pe1.SetVRFs(bt.VRF("red", "1:1", "7:7", "7:7"), bt.VRF("blue", "1:2", "8:8", "8:8"))
		pe2.SetVRFs(bt.VRF("red", "2:1", "7:7", "7:7"), bt.VRF("blue", "2:2", "8:8", "8:8"))
		pe3.SetVRFs(bt.VRF("red", "3:1", "7:7", "7:7"))
		bt.Want(t, pe1.Tunnels(), "blue 2:2@192.0.2.2 in out", "red 2:1@192.0.2.2 in out", "red 3:1@192.0.2.3 in out")
		wantMirrored(t, tunnel(pe1, "red", "2:1", 2), tunnel(pe2, "red", "1:1", 1))
		wantMirrored(t, tunnel(pe1, "blue", "2:2", 2), tunnel(pe2, "blue", "1:2", 1))
		wantMirrored(t, tunnel(pe1, "red", "3:1", 3), tunnel(pe3, "red", "1:1", 1))
		wantInUse(t, pe1, 2+3)
		// Four A-D routes, and only the two labeled routes that are meant for it.
		if got := pe3.Neighbor(9).Families[2].Received; got != 4+2 {
			t.Errorf("pe3 has %d VT routes, want 6", got)
		}
	})
}

func TestHubAndSpoke(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		hub, spoke2, spoke3 := reflected(n)
		hub.SetVRFs(bt.VRF("hub", "1:1", "7:2", "7:1"))
		spoke2.SetVRFs(bt.VRF("spoke", "2:1", "7:1", "7:2"))
		spoke3.SetVRFs(bt.VRF("spoke", "3:1", "7:1", "7:2"))
		bt.Want(t, hub.Tunnels(), "hub 2:1@192.0.2.2 in out", "hub 3:1@192.0.2.3 in out")
		bt.Want(t, spoke2.Tunnels(), "spoke 1:1@192.0.2.1 in out")
		bt.Want(t, spoke3.Tunnels(), "spoke 1:1@192.0.2.1 in out")
	})
}

func TestOneWayMembership(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe1, pe2, _ := reflected(n)
		pe1.SetVRFs(bt.VRF("red", "1:1", "", "7:7"))
		pe2.SetVRFs(bt.VRF("red", "2:1", "7:7", ""))
		// Routes go from 1 to 2, so traffic goes from 2 to 1, on a label of 1's.
		bt.Want(t, pe1.Tunnels(), "red 2:1@192.0.2.2 in (out)")
		bt.Want(t, pe2.Tunnels(), "red 1:1@192.0.2.1 (in) out")
		wantMirrored(t, tunnel(pe1, "red", "2:1", 2), tunnel(pe2, "red", "1:1", 1))
		wantInUse(t, pe2, 2)
	})
}

func TestTheSameRDOnEveryPE(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe1, pe2, pe3 := reflected(n)
		for _, pe := range []*bt.Router{pe1, pe2, pe3} {
			pe.SetVRFs(bt.VRF("red", "1:1", "7:7", "7:7"))
		}
		bt.Want(t, pe1.Tunnels(), "red 1:1@192.0.2.2 in out", "red 1:1@192.0.2.3 in out")
		wantMirrored(t, tunnel(pe2, "red", "1:1", 3), tunnel(pe3, "red", "1:1", 2))
	})
}

func TestWhatEndsATunnelFreesItsLabelAndTheNextIsNew(t *testing.T) {
	red1, red2 := bt.VRF("red", "1:1", "7:7", "7:7"), bt.VRF("red", "2:1", "7:7", "7:7")
	for name, end := range map[string]func(*bt.Network, *bt.Router){
		"target edit":  func(_ *bt.Network, pe *bt.Router) { pe.SetVRFs(bt.VRF("red", "2:1", "8:8", "8:8")) },
		"VRF deletion": func(_ *bt.Network, pe *bt.Router) { pe.SetVRFs() },
		"VT disabled":  func(_ *bt.Network, pe *bt.Router) { pe.NoVT = []string{"red"}; pe.Apply() },
		"no source":    func(_ *bt.Network, pe *bt.Router) { pe.Source = netip.Addr{}; pe.Apply() },
		"session loss": func(n *bt.Network, _ *bt.Router) { n.Cut(2, 9) },
	} {
		t.Run(name, func(t *testing.T) {
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				pe1, pe2, _ := reflected(n)
				pe1.SetVRFs(red1)
				pe2.SetVRFs(red2)
				before := tunnel(pe1, "red", "2:1", 2)

				end(n, pe2)
				bt.Pass(2 * label.HoldDown)
				bt.Want(t, pe1.Tunnels())
				bt.Want(t, pe2.Tunnels())
				wantInUse(t, pe1, 1)
				wantInUse(t, pe2, len(pe2.VRFs))

				n.Mend(2, 9)
				pe2.NoVT, pe2.Source = nil, bt.Addr(2)
				pe2.SetVRFs(red2)
				after := tunnel(pe1, "red", "2:1", 2)
				wantMirrored(t, after, tunnel(pe2, "red", "1:1", 1))
				if after.LocalLabel == before.LocalLabel || after.RemoteLabel == before.RemoteLabel {
					t.Errorf("%+v has a label of %+v", after, before)
				}
			})
		})
	}
}

func TestAnImportEditUpdatesTheADRouteAndKeepsTheTunnel(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, peer := facing(n)
		peer.Announce(bt.Discovery("2:1", 2), bt.Tagged(0, "7:7"))
		peer.Events()
		pe.Events()
		pe.SetVRFs(bt.VRF("red", "1:1", "7:7 8:8", "7:7 9:9"))
		bt.Want(t, peer.Events(), "+A-D 1:1@192.0.2.1")
		var targets []string
		route := peer.Route(bt.Discovery("1:1", 1))
		for rt := range route.Targets() {
			targets = append(targets, rt.String())
		}
		bt.Want(t, targets, "7:7", "8:8")
		bt.Want(t, pe.Events())
	})
}

func TestReceivedLabeledRoutes(t *testing.T) {
	elsewhere := bt.Tagged(500, "")
	elsewhere.NextHop = bt.Addr(77)
	for _, c := range []struct {
		name  string
		key   wire.VTKey
		route bt.Route
		want  []string
	}{
		{"without an A-D route", bt.Labeled("2:1", 2, "1:1", 1), bt.Tagged(16, ""),
			[]string{"red 2:1@192.0.2.2 (in) out"}},
		{"the next hop names no VRF", bt.Labeled("2:1", 5, "1:1", 1), elsewhere,
			[]string{"red 2:1@192.0.2.5 (in) out"}},
		{"a reserved label", bt.Labeled("2:1", 2, "1:1", 1), bt.Tagged(15, ""), []string{"red 2:1@192.0.2.2 (in)"}},
		{"for another PE", bt.Labeled("2:1", 2, "1:1", 3), bt.Tagged(500, ""), nil},
		{"for another RD", bt.Labeled("2:1", 2, "1:9", 1), bt.Tagged(500, ""), nil},
		{"our own label", bt.Labeled("2:1", 1, "1:1", 1), bt.Tagged(500, ""), nil},
		{"our own A-D route", bt.Discovery("2:1", 1), bt.Tagged(0, "7:7"), nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				pe, peer := facing(n)
				peer.Announce(c.key, c.route)
				bt.Want(t, pe.Tunnels(), c.want...)
				peer.Withdraw(c.key)
				bt.Want(t, pe.Tunnels())
			})
		})
	}
}

func TestALabelForAVRFThatComesLater(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, peer := facing(n)
		peer.Announce(bt.Labeled("2:1", 2, "1:2", 1), bt.Tagged(500, ""))
		peer.Announce(bt.Labeled("2:1", 2, "1:2", 1), bt.Tagged(501, "")) // the label is no part of the key
		pe.SetVRFs(bt.VRF("blue", "1:2", "", ""))
		if got := tunnel(pe, "blue", "2:1", 2).RemoteLabel; got != 501 {
			t.Errorf("remote label %d, want 501", got)
		}
		peer.Withdraw(bt.Labeled("2:1", 2, "1:2", 1))
		bt.Want(t, pe.Tunnels())
	})
}

func TestUnknownRouteTypesAreSkipped(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, peer := facing(n)
		peer.Send(bt.Message(wire.TypeUpdate, `0000 0031
			80 0e 1c  0001 f4 04 c0000202 00  09 03 aabbcc  01 0c 0000000200000001 c0000202
			40 01 01 00  40 02 00  c0 10 08 0002000700000007`))
		bt.Want(t, pe.Tunnels(), "red 2:1@192.0.2.2 in")
		if got := pe.Neighbor(2).Families[2].Received; got != 1 {
			t.Errorf("%d VT routes kept, want 1", got)
		}
	})
}

func TestIPv6RouterAddresses(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		var pes []*bt.Router
		for i, source := range []string{"2001:db8::1", "2001:db8::2"} {
			neighbor := bt.Neighbor(2 - i)
			neighbor.Families = []wire.Family{wire.VTv6}
			pe := n.Router(1+i, neighbor)
			pe.Source = netip.MustParseAddr(source)
			pe.SetVRFs(bt.VRF("red", "1:1", "7:7", "7:7"))
			pes = append(pes, pe)
		}
		bt.Want(t, pes[0].Tunnels(), "red 1:1@2001:db8::2 in out")
	})
}

func TestALabeledRouteFollowsTheBestADRoute(t *testing.T) {
	const ad, labeled = "A-D 1:1@192.0.2.1", "label from 1:1@192.0.2.1 for 2:1@192.0.2.2"
	for name, start := range map[string]func(*bt.Network) (host int){
		"at a PE": func(n *bt.Network) int {
			n.Router(1, bt.Neighbor(7), bt.Neighbor(8)).SetVRFs(bt.VRF("red", "1:1", "7:7", "7:7"))
			return 1
		},
		"at a reflector": func(n *bt.Network) int {
			n.Router(9, bt.Client(1), bt.Neighbor(7), bt.Neighbor(8))
			n.Router(1, bt.Neighbor(9)).SetVRFs(bt.VRF("red", "1:1", "7:7", "7:7"))
			return 9
		},
	} {
		t.Run(name, func(t *testing.T) {
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				host := start(n)
				a, b := n.Dial(7, host).Establish(), n.Dial(8, host).Establish()
				key, route := bt.Discovery("2:1", 2), bt.Tagged(0, "7:7")
				a.Announce(key, route)
				b.Announce(key, route)
				bt.Want(t, a.Routes(), ad, labeled)
				bt.Want(t, b.Routes(), ad)
				first := a.Route(bt.Labeled("1:1", 1, "2:1", 2)).Label

				route.LocalPref = 200
				b.Announce(key, route)
				bt.Want(t, a.Routes(), ad)
				bt.Want(t, b.Routes(), ad, labeled)

				b.Close()
				if got := a.Route(bt.Labeled("1:1", 1, "2:1", 2)).Label; got != first {
					t.Errorf("the label has changed from %d to %d", first, got)
				}
				a.Withdraw(key)
				bt.Want(t, a.Routes(), ad)
			})
		})
	}
}

func TestAReflectorKeepsALabeledRouteUntilThereIsAnADRoute(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		n.Router(9, bt.Client(1), bt.Client(2), bt.Client(3))
		from, to, other := n.Dial(1, 9).Establish(), n.Dial(2, 9).Establish(), n.Dial(3, 9).Establish()
		from.Announce(bt.Labeled("1:1", 1, "2:1", 2), bt.Tagged(500, ""))
		bt.Want(t, to.Routes())
		to.Announce(bt.Discovery("2:1", 2), bt.Tagged(0, "7:7"))
		bt.Want(t, to.Routes(), "label from 1:1@192.0.2.1 for 2:1@192.0.2.2")
		bt.Want(t, other.Routes(), "A-D 2:1@192.0.2.2")
	})
}

func TestTunnelsSurviveTheLossOfOneReflector(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		rr8 := n.Router(8, bt.Client(1), bt.Client(2), bt.Neighbor(9))
		rr9 := n.Router(9, bt.Client(1), bt.Client(2), bt.Neighbor(8))
		both := []bgp.Neighbor{bt.Neighbor(8), bt.Neighbor(9)}
		pe1, pe2 := n.Router(1, both...), n.Router(2, both...)
		pe1.SetVRFs(bt.VRF("red", "1:1", "7:7", "7:7"))
		pe2.SetVRFs(bt.VRF("red", "2:1", "7:7", "7:7"))
		want := tunnel(pe1, "red", "2:1", 2)
		check := func(via8, via9 int) {
			t.Helper()
			bt.Settle()
			wantMirrored(t, want, tunnel(pe2, "red", "1:1", 1))
			got := tunnel(pe1, "red", "2:1", 2)
			got.Neighbor = want.Neighbor // which is either reflector
			if got != want {
				t.Errorf("got %+v, want %+v", got, want)
			}
			if a, b := rr8.Neighbor(1).Families[2].Received, rr9.Neighbor(1).Families[2].Received; a != via8 ||
				b != via9 {
				t.Errorf("the reflectors have %d and %d VT routes from pe1, want %d and %d", a, b, via8, via9)
			}
		}
		check(2, 1)
		n.Cut(2, 8)
		check(1, 2)
		n.Cut(1, 9) // what is left is 1, 8, 9, 2
		check(2, 0)
		n.Mend(2, 8)
		n.Mend(1, 9)
		check(2, 1)
	})
}

func TestExhaustionIsLoggedOnceAndRecovers(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, peer := facing(n)
		var last []uint32
		for l, ok := pe.Pool.Allocate(); ok; l, ok = pe.Pool.Allocate() {
			if l > label.Max-2 {
				last = append(last, l)
			}
		}
		peer.Announce(bt.Discovery("2:1", 2), bt.Tagged(0, "7:7"))
		peer.Announce(bt.Discovery("2:2", 2), bt.Tagged(0, "7:7"))
		bt.Settle()
		bt.Want(t, pe.Tunnels(), "red 2:1@192.0.2.2", "red 2:2@192.0.2.2")
		bt.Want(t, peer.Routes(), "A-D 1:1@192.0.2.1")

		for _, l := range last {
			pe.Pool.Free(l)
			bt.Pass(label.HoldDown + 2*time.Second)
		}
		bt.Want(t, pe.Tunnels(), "red 2:1@192.0.2.2 in", "red 2:2@192.0.2.2 in")
		if routes := peer.Routes(); len(routes) != 3 {
			t.Errorf("the peer has %q, want both labels", routes)
		}
		if failed, mended := pe.Logged("no MPLS label"), pe.Logged("label again"); len(failed) != 1 ||
			len(mended) != 1 {
			t.Errorf("logged %q and %q, want one of each", failed, mended)
		}
	})
}
