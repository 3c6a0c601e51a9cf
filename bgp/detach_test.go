package bgp_test

import (
	"net/netip"
	"slices"
	"testing"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/wire"
)

func TestACEIsToldBeforeAnEditCutsItOff(t *testing.T) {
	attached := func(port string, addresses ...string) map[string]bgp.Attachment {
		a := bgp.Attachment{Ports: []bgp.Port{{Name: port}}}
		for _, text := range addresses {
			own := netip.MustParsePrefix(text)
			a.Ports[0].Addresses = append(a.Ports[0].Addresses, own)
			a.Routes = append(a.Routes, bgp.LocalRoute{Prefix: own.Masked(), Hops: []bgp.Hop{{Port: port}}})
		}
		return map[string]bgp.Attachment{"red": a}
	}
	before := attached("p1", "192.0.2.1/24")
	for name, c := range map[string]struct {
		after   map[string]bgp.Attachment
		deleted bool // the neighbor is too
		want    wire.Cause
	}{
		"the VRF is deleted":     {nil, true, wire.PeerDeconfigured},
		"the port leaves":        {map[string]bgp.Attachment{"blue": before["red"]}, false, wire.ConfigurationChange},
		"the address moves":      {attached("p2", "192.0.2.1/24"), false, wire.ConfigurationChange},
		"the address is another": {attached("p1", "192.0.2.3/24"), false, wire.ConfigurationChange},
		"the subnet shrinks":     {attached("p1", "192.0.2.1/30"), false, wire.ConfigurationChange},
		"an address is added":    {attached("p1", "192.0.2.1/24", "198.51.100.1/24"), false, 0},
	} {
		t.Run(name, func(t *testing.T) {
			bt.Run(t, func(t *testing.T, net *bt.Network) {
				r := net.Router(1)
				r.Config.VRFs = []bgp.VRF{{Name: "red", Neighbors: []bgp.Neighbor{gracefully(bt.CE(9, 65009))}}}
				r.SetPort("red", 1)
				r.SetVRFs(bt.VRF("red", "1:1", "7:1", "7:1"))
				ce := net.DialPort(9, 1, 1)
				ce.Open.AS, ce.Open.Restart = 65009, capability(wire.IPv4)
				ce.Establish().Events()

				next := r.Config
				if c.deleted {
					next.VRFs = nil
				}
				reattach := r.Detach(next, before, c.after)
				net.Cut(1, 9) // as the edit does
				told := slices.Contains(ce.Events(), "NOTIFICATION 6/9")
				if sent := r.Neighbor(9).Sent.LastCause; told != (c.want != 0) || sent != c.want {
					t.Errorf("the CE had a Hard Reset: %v; its cause was %v, want %v", told, sent, c.want)
				}

				reattach() // the edit has failed
				net.Mend(1, 9)
				net.DialCE(9, 1, 1, 65009)
				if state := r.Neighbor(9).State; state != bgp.Established {
					t.Errorf("afterwards the neighbor is %v", state)
				}
			})
		})
	}
}
