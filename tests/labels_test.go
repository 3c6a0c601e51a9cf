package tests

import (
	"slices"
	"testing"

	"vtpe/internal/lab"
)

func TestLabelModesCarryTTLAndTrafficClass(t *testing.T) {
	const ttl, tos, class = 40, 0xb8, 5 // expedited forwarding, 101110
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	n.start()
	connect(a, b)
	a.await(b, want{remoteLabel: uint64(b.vtLabel(a))})

	var lost uint64
	for _, mode := range []struct {
		name  string
		stack []uint32
	}{
		{"ADDITIONAL", []uint32{b.vtLabel(a), b.vpnLabel()}},
		{"REPLACE", []uint32{b.vtLabel(a)}},
	} {
		a.pe.set(lab.Update(a.path()+"/vt/config/label-mode", mode.name))
		a.awaitStack(b, mode.stack...)
		var wanted []lab.Label
		for _, value := range mode.stack {
			wanted = append(wanted, lab.Label{Value: value, TC: class, TTL: ttl - 1})
		}
		for _, family := range lab.Families {
			s := a.deliver(b, family, 1, lab.Shape{TTL: ttl, TOS: tos})
			if got := a.unmarked(b, a.pe.Out.Recorded(s.Carries)[0]); !slices.Equal(got, wanted) {
				t.Errorf("%s, %s: the stack is %+v, want %+v", mode.name, family, got, wanted)
			}
			if got := b.site.Arrived(s); got.TTL != ttl-2 || got.TOS != tos {
				t.Errorf("%s, %s: arrived as %+v, want TTL %d and TOS %d", mode.name, family, got, ttl-2, tos)
			}
			a.lose(b, a.pe.Out, family, 100, 11)
			lost += 11
		}
		a.transfer(b, 1<<20)
		awaitLoss(a, b, lost, 0)
	}
}

func TestWaitForLabelKeepsRoutesOutOfUse(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	a.VT["enabled"] = false
	n.start()
	a.awaitStack(b, b.vpnLabel())
	vtFamily := lab.NeighborPath(b.pe.Address) + "/afi-safis/afi-safi[afi-safi-name=VT_IPV4]/state"
	a.pe.await(vtFamily, want{"prefixes/received": 1})

	// While the far end cannot hear of our VRF, it gives no label.
	a.pe.Out.Drop(isUnderlay)
	a.pe.set(lab.Update(a.path()+"/vt/config/enabled", true))
	a.await(b, want{operStatus: "ONE_WAY", remoteLabel: nil})
	a.awaitStack(b, b.vpnLabel())
	a.transfer(b, 1<<20)

	a.pe.set(lab.Update(a.path()+"/vt/config/wait-for-label", true))
	a.awaitNoRoute(b)

	a.pe.Out.Drop(nil)
	connect(a, b)
	a.awaitStack(b, b.vtLabel(a), b.vpnLabel())

	// A label that is withdrawn leaves the routes on their VPN label
	// (draft-ni-bgp-ext-l3vpn-pm, section 5).
	b.pe.set(lab.Update(b.path()+"/vt/config/enabled", false))
	a.awaitTunnels()
	a.awaitStack(b, b.vpnLabel())
	a.transfer(b, 1<<20)
}
