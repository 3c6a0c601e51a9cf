package vt_test

import (
	"slices"
	"testing"
	"time"

	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/wire"
	"vtpe/internal/label"
)

func TestLabelPairsAndEncapsulationsReachTheFarEnd(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe1, pe2, _ := reflected(n)
		v := bt.VRF("red", "1:1", "7:7", "7:7")
		pe2.SetVRFs(v)
		var labels []uint32
		for _, step := range []struct {
			marking bool
			offers  wire.Encapsulations
			isNew   bool
			inUse   int
		}{{true, wire.UDP, true, 3}, {true, wire.MPLS, false, 3}, {false, wire.MPLS, true, 2}, {true, 0, true, 3}} {
			v.Marking, pe1.Encapsulation = step.marking, step.offers
			pe1.SetVRFs(v)
			near, far := tunnel(pe1, "red", "1:1", 2), tunnel(pe2, "red", "1:1", 1)
			wantMirrored(t, near, far)
			if near.LocalPair != step.marking || far.RemotePair != step.marking || near.RemotePair ||
				far.Offers != step.offers ||
				slices.Contains(labels, near.LocalLabel) == step.isNew {
				t.Errorf("%+v: the ends are %+v and %+v, after labels %v", step, near, far, labels)
			}
			labels = append(labels, near.LocalLabel)
			wantInUse(t, pe1, step.inUse)
		}
		pe1.SetVRFs()
		wantInUse(t, pe1, 0)
	})
}

func TestTheLastLabelBeginsNoPair(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := n.Router(1, bt.Neighbor(2))
		pe.SetVRFs(bt.VRF("red", "1:1", "7:7", "7:7"))
		peer := n.Dial(2, 1).Establish()
		for l, want := range map[uint32]bool{label.Max - 1: true, label.Max: false, 3: false} {
			peer.Announce(bt.Labeled("2:1", 2, "1:1", 1),
				bt.Route{Label: l, Attributes: wire.Attributes{ExtCommunities: []uint64{0x8f01000000000000}}})
			if got := tunnel(pe, "red", "2:1", 2); got.RemotePair != want {
				t.Errorf("label %d: %+v", l, got)
			}
		}
	})
}

func TestALabelOutlastsItsMoveBetweenReflectors(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := n.Router(1, bt.Neighbor(8), bt.Neighbor(9))
		pe.SetVRFs(bt.VRF("red", "1:1", "7:7", "7:7"))
		old, next := n.Dial(8, 1).Establish(), n.Dial(9, 1).Establish()
		discovery, labeled := bt.Discovery("2:1", 2), bt.Labeled("2:1", 2, "1:1", 1)
		old.Announce(discovery, bt.Tagged(0, "7:7"))
		next.Announce(discovery, bt.Tagged(0, "7:7"))
		old.Announce(labeled, bt.Route{Label: 100})
		pe.Events()

		old.Withdraw(labeled)
		bt.Pass(time.Second)
		next.Announce(labeled, bt.Route{Label: 100})
		bt.Settle()
		bt.Want(t, pe.Events())

		next.Withdraw(labeled)
		bt.Pass(2 * time.Second)
		bt.Want(t, pe.Events(), "+tunnel red 2:1@192.0.2.2 in")

		// Nothing is kept for a VRF that has gone.
		next.Announce(labeled, bt.Route{Label: 101})
		next.Close()
		old.Withdraw(discovery)
		bt.Want(t, pe.Tunnels())
	})
}
