package vt_test

import (
	"testing"

	bt "vtpe/bgp/internal/bgptest"
)

const remoteRoute = "red 10.2.0.0/24 2:1@192.0.2.2"

var (
	prefix    = bt.VPN("2:1", "10.2.0.0/24")
	discovery = bt.Discovery("2:1", 2)
	labeled   = bt.Labeled("2:1", 2, "1:1", 1)
)

// waiting returns a PE that is holding back remoteRoute.
func waiting(t *testing.T, n *bt.Network) (*bt.Router, *bt.Peer) {
	pe, peer := facing(n)
	pe.VRFs[0].WaitForLabel = true
	pe.Apply()
	peer.Announce(discovery, bt.Tagged(0, "7:7"))
	peer.Announce(prefix, bt.Tagged(100, "7:7"))
	bt.Want(t, pe.Routes())
	pe.Events()
	return pe, peer
}

func TestRoutesFollowTheLabelAndOutlastIt(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, peer := waiting(t, n)
		peer.Announce(labeled, bt.Tagged(500, ""))
		bt.Want(t, pe.Events(), "+tunnel red 2:1@192.0.2.2 in out", "+route "+remoteRoute)

		peer.Withdraw(labeled)
		peer.Announce(discovery, bt.Tagged(0, "8:8"))
		peer.Announce(bt.VPN("2:1", "10.3.0.0/24"), bt.Tagged(100, "7:7"))
		bt.Want(t, pe.Routes(), remoteRoute, "red 10.3.0.0/24 2:1@192.0.2.2")

		// A VRF that goes and comes back is waited for again.
		peer.Withdraw(discovery)
		peer.Announce(discovery, bt.Tagged(0, "7:7"))
		bt.Want(t, pe.Routes())
	})
}

func TestWhatElseEndsTheWait(t *testing.T) {
	for name, end := range map[string]func(*bt.Router, *bt.Peer){
		"the A-D route goes": func(_ *bt.Router, p *bt.Peer) { p.Withdraw(discovery) },
		"an unusable label":  func(_ *bt.Router, p *bt.Peer) { p.Announce(labeled, bt.Tagged(3, "")) },
		"the option goes":    func(r *bt.Router, _ *bt.Peer) { r.VRFs[0].WaitForLabel = false; r.Apply() },
		"VT is disabled":     func(r *bt.Router, _ *bt.Peer) { r.NoVT = []string{"red"}; r.Apply() },
	} {
		t.Run(name, func(t *testing.T) {
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				pe, peer := waiting(t, n)
				end(pe, peer)
				bt.Want(t, pe.Routes(), remoteRoute)
			})
		})
	}
}

func TestAVRFWithoutVTIsNotWaitedFor(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, peer := waiting(t, n)
		worse := bt.Tagged(100, "7:7")
		worse.LocalPref = 50
		peer.Announce(bt.VPN("2:2", "10.2.0.0/24"), worse)
		bt.Want(t, pe.Routes(), "red 10.2.0.0/24 2:2@192.0.2.2")
		peer.Announce(labeled, bt.Tagged(500, ""))
		bt.Want(t, pe.Routes(), remoteRoute)
	})
}

func TestTurningTheOptionOnHoldsWhatHasNoLabel(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, peer := facing(n)
		peer.Announce(discovery, bt.Tagged(0, "7:7"))
		peer.Announce(prefix, bt.Tagged(100, "7:7"))
		bt.Want(t, pe.Routes(), remoteRoute)
		pe.VRFs[0].WaitForLabel = true
		pe.Apply()
		bt.Want(t, pe.Routes())
		peer.Announce(labeled, bt.Tagged(500, ""))
		bt.Want(t, pe.Routes(), remoteRoute)
	})
}

func TestASessionLossLetsNoHeldRouteThrough(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, peer := waiting(t, n)
		peer.Close()
		bt.Want(t, pe.Events(), "-tunnel red 2:1@192.0.2.2")
	})
}

func TestVTRoutesAreSentAheadOfVPNRoutes(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := n.Router(1, bt.Neighbor(2))
		pe.SetLocal("red", "10.1.0.0/24")
		pe.SetVRFs(bt.VRF("red", "1:1", "7:7", "7:7"))
		bt.Want(t, n.Dial(2, 1).Establish().Events(), "OPEN", "KEEPALIVE",
			"+A-D 1:1@192.0.2.1", "End-of-RIB VTv4", "+1:1 10.1.0.0/24", "End-of-RIB VPNv4", "End-of-RIB VPNv6")
	})
}
