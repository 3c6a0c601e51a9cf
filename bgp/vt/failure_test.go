package vt_test

import (
	"fmt"
	"testing"
	"time"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/wire"
)

// These failures look like edits for a while. They matter most where only the far VRF imports, because
// its A-D route is then all that calls for the tunnel.

var vtCode = wire.VTv4.Code(244)

func sendEndOfRIB(peer *bt.Peer) { peer.Send(wire.AppendUpdate(nil, vtCode, nil, nil, nil)) }

// importer is a VRF on host 2 that imports from the first PE's, and exports nothing to it.
type importer int

func (i importer) discovery() wire.VTKey { return bt.Discovery(fmt.Sprint("2:", i), 2) }
func (i importer) labeled() wire.VTKey   { return bt.Labeled(fmt.Sprint("2:", i), 2, "1:1", 1) }

// announce has originator zero for a direct session.
func (i importer) announce(peer *bt.Peer, originator uint32) {
	ad, channel := bt.Tagged(0, "7:7"), bt.Tagged(500+uint32(i), "")
	ad.AddExtCommunity(0x8f02000000000000)
	channel.AddExtCommunity(0x8f02000000000001)
	ad.OriginatorID, channel.OriginatorID = originator, originator
	peer.Announce(i.discovery(), ad)
	peer.Announce(i.labeled(), channel)
}

func TestWithdrawalsThatComeSlowlyDeleteNoTunnel(t *testing.T) {
	for _, c := range []struct {
		name        string
		constrained bool
		pace        time.Duration
	}{
		{"with RT constraint", true, time.Second},
		{"without", false, 10 * time.Second},
	} {
		t.Run(c.name, func(t *testing.T) {
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				const vrfs = importer(8)
				pe := n.Router(1, offering(bt.Neighbor(9), c.constrained))
				pe.SetVRFs(red(1, "", "7:7"))
				reflector := n.Dial(9, 1).Establish()
				for i := range vrfs {
					i.announce(reflector, 2)
				}
				sendEndOfRIB(reflector)
				for i := range vrfs {
					reflector.Withdraw(i.discovery())
				}
				for i := range vrfs {
					bt.Pass(c.pace)
					reflector.Withdraw(i.labeled())
				}
				bt.Settle()
				wantNoDeletion(t, pe)
				if got := pe.Tunnels(); len(got) != int(vrfs) {
					t.Errorf("%q are retained, of %d", got, vrfs)
				}
			})
		})
	}
}

func TestThePurgeOfStaleRoutesDeletesNoTunnel(t *testing.T) {
	for _, forwarding := range []bool{false, true} {
		t.Run(fmt.Sprint("forwarding ", forwarding), func(t *testing.T) {
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				neighbor := offering(bt.Neighbor(2), true)
				neighbor.Graceful = bgp.Graceful{Enabled: true, RestartTime: time.Minute, StaleTime: time.Minute}
				pe := n.Router(1, neighbor)
				pe.SetVRFs(red(1, "", "7:7"))
				dial := func() *bt.Peer {
					peer := n.Dial(2, 1)
					families := []wire.RestartFamily{{Code: vtCode, Forwarding: forwarding}}
					peer.Open.Restart = &wire.Restart{Time: time.Minute, Families: families}
					return peer.Establish()
				}
				peer := dial()
				importer(1).announce(peer, 0)
				sendEndOfRIB(peer)
				peer.Close()
				bt.Want(t, pe.Tunnels(), toSecond+" in (out)")

				peer = dial()
				sendEndOfRIB(peer) // before it has heard which targets we want
				importer(1).announce(peer, 0)
				bt.Want(t, pe.Tunnels(), toSecond+" in (out)")
				wantNoDeletion(t, pe)
			})
		})
	}
}

func TestMovingToAnotherTargetKeepsTheTunnel(t *testing.T) {
	everyPair(t, func(t *testing.T, _ *bt.Network, _ topology, m membership, pe1, pe2 *bt.Router) {
		if m.export1 == "" {
			return
		}
		pe2.SetVRFs(red(2, "7:7 8:8", m.export2))
		for _, export := range []string{"8:8", "7:7"} {
			pe1.SetVRFs(red(1, m.import1, export))
			m.wantUp(t, pe1, pe2)
		}
		wantNoDeletion(t, pe1, pe2)
	})
}

func TestAPEThatStartsAfreshDeletesNoTunnelAtTheOther(t *testing.T) {
	everyPair(t, func(t *testing.T, n *bt.Network, _ topology, m membership, pe1, pe2 *bt.Router) {
		config, vrfs := pe2.Config, pe2.VRFs
		pe2.Close()
		bt.Settle()
		pe2 = n.Router(2, config.Neighbors...)
		pe2.SetVRFs(vrfs...)
		bt.Pass(5 * time.Minute)
		m.wantUp(t, pe1, pe2)
		wantNoDeletion(t, pe1)
	})
}

func TestTwoReflectorsHandOverATunnelThatOnlyOneEndImports(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		with := func(neighbor bgp.Neighbor) bgp.Neighbor { return offering(neighbor, true) }
		n.Router(8, with(bt.Client(1)), with(bt.Client(2)))
		n.Router(9, with(bt.Client(1)), with(bt.Client(2)))
		both := []bgp.Neighbor{with(bt.Neighbor(8)), with(bt.Neighbor(9))}
		pe1, pe2 := n.Router(1, both...), n.Router(2, both...)
		m := memberships[1]
		pe1.SetVRFs(red(1, m.import1, m.export1))
		pe2.SetVRFs(red(2, m.import2, m.export2))
		for _, pe := range []int{1, 2} {
			pe1.Events()
			pe2.Events()
			n.Cut(pe, 8)
			bt.Settle()
			m.wantUp(t, pe1, pe2)
			n.Mend(pe, 8)
			bt.Pass(5 * time.Minute)
			m.wantUp(t, pe1, pe2)
			bt.Want(t, pe1.Events())
			bt.Want(t, pe2.Events())
		}
	})
}
