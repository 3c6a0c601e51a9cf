package border

import (
	"bytes"
	"slices"
	"testing"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

func (b *border) wantFirstSession() {
	b.t.Helper()
	b.Await(b.t, lab.NeighborPath(b.link.Peer)+"/state", want{
		"established": true, "established-transitions": 1, "messages/sent/NOTIFICATION": 0,
	})
}

func TestAMalformedAttributeWithdrawsItsRoute(t *testing.T) {
	a, n := withNeighbor(t)
	n.announce(subnet(20), offer(100), "red")
	n.endOfRIB()
	ours := []byte{0xc0, attributeCode, 19, 0, 1, 4, 192, 0, 2, 1, 6, 'b', 'o', 'r', 'd', 'e', 'r', 4, 0x81, 0, 0, 100}
	n.await(func(m bgp.BGPBody) bool { return bytes.Equal(attributeOf(m), ours) })

	for _, bad := range [][]byte{{}, offer(100)[:11], append(offer(100), 0), offer(4095)} {
		n.announce(subnet(21), offer(100), "red")
		a.awaitRoute("red", subnet(21), true)
		n.announce(subnet(21), bad, "red")
		a.awaitRoute("red", subnet(21), false)
		a.Await(t, lab.NeighborPath(a.link.Peer), want{rig.Family(rig.VPNv4) + "prefixes/received": 1})
	}
	a.awaitRoute("red", subnet(20), true)
	a.wantFirstSession()
}

func TestANeighborCanAttachOnlyWhatWeAllow(t *testing.T) {
	a, n := withNeighbor(t)
	a.set(a.vrf("green", numbers["green"]).Add())
	otherPort := offer(102)
	otherPort[8] = 'q'
	n.announce(subnet(20), offer(100), "green")
	n.announce(subnet(21), offer(101), "red", "blue")
	n.announce(subnet(22), otherPort, "red")
	n.announce(subnet(23), nil, "red")
	n.endOfRIB()
	a.awaitLink(want{
		"unused-routes/no-vrf":         1,
		"unused-routes/several-vrfs":   1,
		"unused-routes/wrong-endpoint": 1,
		"unused-routes/no-attribute":   1,
	})
	a.awaitAttachment("green", want{"up": nil})
	for _, vrf := range []string{"red", "blue"} {
		a.awaitAttachment(vrf, want{"vlan": nil, "reason": "SEVERAL_VRFS"})
	}

	// An attachment does not let in the routes that made none.
	n.announce(subnet(24), offer(104), "red")
	a.awaitRoute("red", subnet(24), true)
	for i, vrf := range []string{"green", "red", "red", "red"} {
		a.awaitRoute(vrf, subnet(uint8(20+i)), false)
	}
	a.set(lab.Interconnect("green", true))
	a.awaitRoute("green", subnet(20), true)
	a.set(lab.Interconnect("green", false))
	a.awaitRoute("green", subnet(20), false)

	tagged := slices.Concat([]byte{0x81, 0, 0, 100, 8, 0, 0x45}, make([]byte, 45))
	sendFrame(t, n.host, link(t, a.node.Host, a.link.Interface).Attrs().HardwareAddr, tagged)
	a.Await(t, "/transport/state/drops", want{"unknown-vlan": 1})
	a.wantFirstSession()
}

// The neighbor has no graceful restart, which this must not depend on.
func TestARefusalCarriesTheAttributeAndSparesTheRest(t *testing.T) {
	a, n := withNeighbor(t)
	for _, refused := range []uint16{100, 99, 200} { // red's, and either side of the range
		n.announce(subnet(20), offer(100), "red")
		a.awaitRoute("red", subnet(20), true)
		n.announce(subnet(21), offer(refused), "blue")
		n.endOfRIB()
		n.await(func(m bgp.BGPBody) bool {
			got, ok := m.(*bgp.BGPNotification)
			data := append([]byte{0xc0, attributeCode, 14}, offer(refused)...)
			if ok && (got.ErrorCode != 3 || got.ErrorSubcode != 254 || !bytes.Equal(got.Data, data)) {
				t.Errorf("NOTIFICATION %d/%d with %x, want 3/254 with %x",
					got.ErrorCode, got.ErrorSubcode, got.Data, data)
			}
			return ok
		})
		n.conn.Close()
		a.awaitLink(want{"reason": "SESSION_DOWN"})
		a.awaitAttachment("blue", want{"vlan": nil})
		a.awaitAttachment("red", want{"vlan": 100, "up": true})
		a.awaitRoute("red", subnet(20), true)
		n.connect()
	}
	n.announce(subnet(21), offer(101), "blue")
	n.endOfRIB()
	a.awaitRoute("blue", subnet(21), true)
	a.awaitRoute("red", subnet(20), false) // it was not sent again
}
