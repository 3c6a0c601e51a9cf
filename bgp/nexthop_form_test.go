package bgp_test

import (
	"bytes"
	"testing"

	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/wire"
	"vtpe/internal/lab/labtest"
)

func TestAReflectorKeepsTheFormOfAnIPv6NextHop(t *testing.T) {
	const (
		rd        = "0000000000000000"
		global    = "20010db8000000000000000000000002"
		linkLocal = "fe800000000000000000000000000002"
		mapped    = "00000000000000000000ffffc0000202"
	)
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		n.Router(1, bt.Client(2), bt.Client(3), bt.Client(4))
		source, capable, plain := n.Dial(2, 1).Establish(), n.Dial(3, 1), n.Dial(4, 1).Establish()
		capable.Open.IPv6NextHops = []wire.Code{wire.VPNv4.Code(0)}
		capable.Establish()
		key, attributes := bt.VPN("2:1", "10.2.0.0/16"), wire.Targeting(nil).Append(nil, wire.Peering{AS4: true})
		for _, c := range []struct {
			in, out string
			to      *bt.Peer
		}{
			{rd + global + rd + linkLocal, rd + global + rd + linkLocal, capable},
			{rd + global, rd + global, capable},
			{global, rd + global, capable},
			{rd + mapped, rd + mapped, capable},
			{rd + mapped, rd + "c0000202", plain},
		} {
			source.Send(wire.AppendUpdate(nil, wire.VPNv4.Code(0), labtest.Unhex(c.in), attributes, key.Append(nil, 3)))
			if got := c.to.LastNextHop(); !bytes.Equal(got, labtest.Unhex(c.out)) {
				t.Errorf("%s is reflected as %x, want %s", c.in, got, c.out)
			}
		}
	})
}
