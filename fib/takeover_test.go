package fib

import (
	"io"
	"maps"
	"slices"
	"strings"
	"testing"
)

func (r *rig) redReceives(labels ...uint32) {
	r.Helper()
	r.core.send(fromPeer(stack(0, 64, labels...), inbound[0].bytes()).frame())
	r.red.expect("to red", inbound[0].withTTL(63).bytes())
}

func TestForwardingGoesOnThroughEveryStepOfARestart(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		vt := VT{LocalLabel: localVT, RemoteLabel: remoteVT, LocalPair: true, RemotePair: true}
		r.SetVT(redTunnel, vt)
		r.SetLabel(300, "red", ce("red", "198.18.1.2"))
		r.SetRoute("red", prefixes("10.1.0.0/16")[0], []Via{{PE: theirPE, RD: 8, Label: 9}})
		r.SetVT(otherTunnel, VT{LocalLabel: 400})
		r.flush()

		steps := []func(){
			r.Close,
			r.open,
			func() { r.must(r.Configure(twoCustomers())) },
			func() {
				vts, kept := r.Inherited()
				want := map[TunnelKey]VT{redTunnel: vt, otherTunnel: {LocalLabel: 400}}
				if !kept || !maps.Equal(vts, want) {
					r.Errorf("inherited %+v, %t", vts, kept)
				}
			},
			func() { r.SetLabel(redLabel, "red", Hop{}) },
			func() { r.SetVT(redTunnel, VT{LocalLabel: localVT, LocalPair: true}) },
			func() { r.redSite(Via{PE: theirPE, RD: 7, Label: remoteVPN}) },
			func() { r.SetVT(redTunnel, vt) },
			func() { r.redReceives(300) },
			func() { r.Sweep() },
		}
		for _, step := range steps {
			step()
			r.redForwards()
			r.redReceives(localVT+1, redLabel)
		}
		r.hasCounted("after all steps", redTunnel, uint64(2*len(steps)), uint64(len(steps)))

		for _, label := range []uint32{blueLabel, 300, 400} {
			r.drops("a label that was not set again", "unknown-label", r.core, inTunnel(inbound[0], label))
		}
		r.drops("a route that was not", "no-route", r.red, outbound[0].towards("10.1.0.1").frame())
		for _, resource := range r.Resources() {
			if want := map[string]int{"tunnels": 1, "peers": 1}[resource.Name]; resource.Used != want {
				r.Errorf("%+v, want %d used", resource, want)
			}
		}
		if nexthops := r.ip("nexthop"); strings.Count(nexthops, "\n") != 1 {
			r.Errorf("next hops:\n%s", nexthops)
		}
	})
}

func TestAnAttachmentOutlivesARestart(t *testing.T) {
	isolated(t, func(r *rig) {
		border := r.newBorder()
		r.start()
		r.must(r.Configure(withBorder()))
		r.redSite(Via{Border: "border"})
		to := Attachment{Neighbor: borderNeighbor, VLAN: 100}
		r.SetAttachment(redBorder, to)
		for _, step := range []func(){
			r.Close,
			func() { r.open(); r.must(r.Configure(withBorder())) },
			func() { r.SetAttachment(redBorder, to); r.redSite(Via{Border: "border"}) },
			func() { r.Sweep() },
			func() { r.Close(); r.open(); r.must(r.Configure(withBorder())) },
		} {
			step()
			r.crossesBorder(border, 100)
		}
		r.Sweep()
		r.drops("not set again", "unknown-vlan", border, tagged(inbound[0].frame(), 100))
	})
}

func TestANewVRFInheritsNothingWithAnOldTable(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		table, _ := r.Table("red")
		r.Close()
		r.open()
		c := twoCustomers()
		c.VRFs[0].Name, c.VRFs[0].Table = "green", table
		r.must(r.Configure(c))
		r.drops("red's route", "no-route", r.red, outbound[0].frame())
		for _, label := range []uint32{redLabel, localVT} {
			r.drops("red's label", "unknown-label", r.core, inTunnel(inbound[0], label))
		}
		r.core.send(fromPeer(stack(0, 64, blueLabel), inbound[0].bytes()).frame())
		r.blue.expect("blue goes on", inbound[0].withTTL(63).bytes())
	})
}

func TestARestartThatCannotKeepForwardingKeepsNothing(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		r.log = io.Discard
		moved := twoCustomers()
		moved.VRFs[1].Table = 77
		for _, restart := range []func(){
			func() { r.open(); r.must(r.Configure(moved)) },
			func() { r.capacity.Tunnels = 5; r.open(); r.must(r.Configure(moved)) },
		} {
			r.Close()
			restart()
			if vts, kept := r.Inherited(); kept || len(vts) > 0 {
				r.Errorf("inherited %v, %t", vts, kept)
			}
			r.drops("the old label", "unknown-label", r.core, inTunnel(inbound[0], localVT))
			r.drops("the old route", "no-route", r.red, outbound[0].frame())
			r.red.next()
			r.SetVT(redTunnel, VT{LocalLabel: localVT, RemoteLabel: remoteVT})
			r.redSite(Via{PE: theirPE, RD: 7, Label: remoteVPN})
			r.redForwards()
		}
	})
}

func TestAFullDatapathSaysSoAndStillForwards(t *testing.T) {
	isolated(t, func(r *rig) {
		r.log, r.capacity = io.Discard, Capacity{Tunnels: 1}
		r.start()
		r.SetVT(otherTunnel, VT{LocalLabel: 400, RemoteLabel: 401})
		r.SetRoute("red", prefixes("10.1.0.0/16")[0], []Via{{PE: theirPE, RD: 8, Label: 9}})
		r.flush()
		if got := r.Resources()[0]; got != (Resource{Name: "tunnels", Used: 1, Capacity: 1, Refused: 1}) {
			r.Errorf("%+v", got)
		}
		p := outbound[0].towards("10.1.0.1")
		r.red.send(p.frame())
		r.core.expect("on the VPN label", toPeer(0xb8, stack(5, 63, 9), p.withTTL(63).bytes()).bytes())
		r.redReceives(400, redLabel)

		r.DeleteVT(otherTunnel)
		r.DeleteRoute("red", prefixes("10.1.0.0/16")[0])
		r.flush()
		if got := r.Resources()[0]; got.Refused != 0 {
			r.Errorf("%+v", got)
		}
	})
}

func TestADaemonThatDiesWhileTakingOverLeavesTheVRFsKnown(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		r.Close()
		r.open()
		c := twoCustomers()
		r.must(r.takeover.Begin(r.owners(), c, r.takeover.Tables(c.VRFs))) // it gets no further
		r.Close()

		r.open()
		slices.Reverse(c.VRFs)
		r.must(r.Configure(c))
		r.redReceives(redLabel)
		r.redForwards()
	})
}

func TestOneRefusedPortAtARestartStopsNoOther(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		r.Close()
		r.ip("tuntap add bare mode tun")
		r.open()
		c := twoCustomers()
		c.VRFs[1].Ports = append(c.VRFs[1].Ports, Port{Name: "bare"})
		c.Interfaces = []Interface{{Name: "bare", Enabled: true}}
		if err := r.Configure(c); err == nil || !strings.Contains(err.Error(), "needs an Ethernet interface") {
			r.Errorf("got %v", err)
		}
		r.redForwards()
		if r.Link("bare").Enabled {
			r.Error("a port without the datapath was set up")
		}
	})
}
