package border

import (
	"reflect"
	"testing"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// addPE starts a PE in the border's own AS, with a site of red.
func (b *border) addPE(l *lab.Lab, n uint8) *border {
	b.t.Helper()
	pe := newBorder(b.t, l, n)
	pe.run()
	config := lab.Config{Address: pe.Address, Neighbors: []lab.Neighbor{{Address: b.Address}}}
	pe.set(config.InAS(b.as()), pe.vrf("red", numbers["red"]).Add())
	b.set(lab.Update(lab.NeighborPath(pe.Address), lab.Neighbor{Address: pe.Address}),
		lab.Update(lab.NeighborPath(pe.Address)+"/config/peer-as", b.as()))
	return pe
}

// crash kills the daemons at once, starts them again, and waits until each has swept.
func crash(ends ...*border) {
	var restarts []func()
	for _, b := range ends {
		b.daemon.Kill()
		restarts = append(restarts, rig.ExpectRestart(b.t, b.node))
	}
	for _, b := range ends {
		b.run()
	}
	for _, await := range restarts {
		await()
	}
}

func TestACrashKeepsTheVLANsAndLosesNoPacket(t *testing.T) {
	t.Parallel()
	l := rig.NewLab(t, vtpe)
	a, b := newPair(t, l, lab.Veth)
	// A fresh start would give these out in the other order.
	startPair(a, b, role("ACTIVE", 100, 199), role("PASSIVE", 100, 199), "red")
	agreed(a, b, "red")
	a.set(a.vrfs("blue"))
	b.set(b.vrfs("blue"))
	agreed(a, b, "blue")
	pe := a.addPE(l, 3)
	tunnel := lab.TunnelPath("red", a.Address, a.vrf("red", numbers["red"]).RD)
	lossless := want{"state/up": true, "loss/state/forward-lost-pkts": 0, "loss/state/backward-lost-pkts": 0}
	pe.Await(t, tunnel, lossless)
	transfer(pe, b, "red")
	transfer(a, b, "blue")
	const vpnRoutes = lab.BGPPath + "/rib/vpn-routes"
	routes := pe.Read(t, vpnRoutes)

	checkRed, checkBlue := steady(pe, b, "red"), steady(a, b, "blue")
	for i, ends := range [][]*border{{a}, {b}, {a, b}} {
		crash(ends...)
		red, blue := agreed(a, b, "red"), agreed(a, b, "blue")
		if red != 100 || blue != 101 {
			t.Errorf("after crash %d, red has VLAN %d and blue %d", i, red, blue)
		}
		if now := pe.Read(t, vpnRoutes); !reflect.DeepEqual(now, routes) {
			t.Errorf("after crash %d, the PE has %v, and had %v", i, now, routes)
		}
	}
	checkRed()
	checkBlue()
	lossless["loss/state/forward-sent-pkts"] = rig.AtLeast(pe.Number(t, tunnel, "state/counters/out-pkts"))
	pe.Await(t, tunnel, lossless)
}
