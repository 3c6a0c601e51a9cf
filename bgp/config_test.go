package bgp_test

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/wire"
)

func TestOnlyAnEditOfItsParametersResetsASession(t *testing.T) {
	for name, c := range map[string]struct {
		edit  func(*bgp.Config, *bgp.Neighbor)
		cease string
	}{
		"nothing": {func(*bgp.Config, *bgp.Neighbor) {}, ""},
		"another neighbor": {func(c *bgp.Config, _ *bgp.Neighbor) {
			c.Neighbors = append(c.Neighbors, bt.Client(3))
		}, ""},
		"the listening port": {func(c *bgp.Config, _ *bgp.Neighbor) { c.ListenPort = 1179 }, ""},
		"an unused VT SAFI":  {func(c *bgp.Config, _ *bgp.Neighbor) { c.VTSAFI = 250 }, ""},
		"passive":            {func(_ *bgp.Config, n *bgp.Neighbor) { n.Passive = false }, ""},
		"local timers": {func(_ *bgp.Config, n *bgp.Neighbor) {
			n.ConnectRetry, n.KeepaliveInterval = time.Hour, time.Second
		}, ""},
		"order of families": {func(_ *bgp.Config, n *bgp.Neighbor) {
			n.Families = []wire.Family{wire.VPNv6, wire.VPNv4}
		}, ""},
		"defaults spelt out": {func(c *bgp.Config, n *bgp.Neighbor) { n.Port, n.ClusterID = 179, c.RouterID }, ""},
		"router-id":          {func(c *bgp.Config, _ *bgp.Neighbor) { c.RouterID = bt.Addr(11) }, "6/6"},
		"families":           {func(_ *bgp.Config, n *bgp.Neighbor) { n.Families = n.Families[:1] }, "6/6"},
		"hold time":          {func(_ *bgp.Config, n *bgp.Neighbor) { n.HoldTime = time.Minute }, "6/6"},
		"client":             {func(_ *bgp.Config, n *bgp.Neighbor) { n.ReflectorClient = false }, "6/6"},
		"disabled":           {func(_ *bgp.Config, n *bgp.Neighbor) { n.Enabled = false }, "6/2"},
		"deleted":            {func(c *bgp.Config, _ *bgp.Neighbor) { c.Neighbors = nil }, "6/3"},
		"BGP off":            {func(c *bgp.Config, _ *bgp.Neighbor) { c.AS = 0 }, "6/3"},
	} {
		t.Run(name, func(t *testing.T) {
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				neighbor := bt.Client(2)
				neighbor.Families = []wire.Family{wire.VPNv4, wire.VPNv6}
				r, p := n.Router(1, neighbor), n.Dial(2, 1).Establish()
				p.Events()
				c.edit(&r.Config, &r.Config.Neighbors[0])
				r.Apply()
				bt.Settle()
				if c.cease == "" {
					bt.Want(t, p.Events())
				} else {
					bt.Want(t, p.Events(), "NOTIFICATION "+c.cease, "closed")
				}
			})
		})
	}
}

func TestCloseSendsCease(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		r := n.Router(1, bt.Client(2), bt.Client(3), bt.Neighbor(4))
		p, deaf := n.Dial(2, 1).Establish(), n.Dial(3, 1).Establish()
		p.Events()
		deaf.Stall()
		start := time.Now()
		r.Close()
		bt.Want(t, p.Events(), "NOTIFICATION 6/2", "closed")
		if took := time.Since(start); took > time.Second {
			t.Errorf("a peer that does not read held Close up for %v", took)
		}
		if err := r.Configure(r.Config); err == nil {
			t.Error("a closed speaker took a configuration")
		}
	})
}

func TestBothEndsMustAgreeOnTheVTSAFI(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		a, b := n.Router(1, bt.Neighbor(2)), n.Router(2, bt.Neighbor(1))
		red := bt.VRF("red", "1:1", "7:7", "7:7")
		a.Config.VTSAFI = 250
		a.SetVRFs(red)
		b.SetVRFs(red)
		wantState(t, a, 2, bgp.Established)
		bt.Want(t, a.Tunnels())
		b.Config.VTSAFI = 250
		b.SetVRFs(red)
		bt.Want(t, a.Tunnels(), "red 1:1@192.0.2.2 in out")
	})
}

func TestBadConfigurations(t *testing.T) {
	v6 := netip.MustParseAddr("2001:db8::1")
	for want, edit := range map[string]func(*bgp.Config, *bgp.Neighbor){
		"AS_TRANS":                  func(c *bgp.Config, _ *bgp.Neighbor) { c.AS = 23456 },
		"router-id: want":           func(c *bgp.Config, _ *bgp.Neighbor) { c.RouterID = v6 },
		"vt-safi 128":               func(c *bgp.Config, _ *bgp.Neighbor) { c.VTSAFI = 128 },
		"192.0.2.2 is given twice":  func(c *bgp.Config, n *bgp.Neighbor) { c.Neighbors = append(c.Neighbors, *n) },
		"want a unicast address":    func(_ *bgp.Config, n *bgp.Neighbor) { n.Address = netip.IPv4Unspecified() },
		"peer-as is missing":        func(_ *bgp.Config, n *bgp.Neighbor) { n.PeerAS = 0 },
		"in our own AS":             func(_ *bgp.Config, n *bgp.Neighbor) { n.PeerAS = 1 },
		"cluster ID":                func(_ *bgp.Config, n *bgp.Neighbor) { n.ClusterID = v6 },
		"the neighbor's IP version": func(_ *bgp.Config, n *bgp.Neighbor) { n.LocalAddress = v6 },
		"hold-time 2s":              func(_ *bgp.Config, n *bgp.Neighbor) { n.HoldTime = 2 * time.Second },
		"Family(99)":                func(_ *bgp.Config, n *bgp.Neighbor) { n.Families = []wire.Family{99} },
	} {
		c := bgp.Config{AS: bt.AS, RouterID: bt.Addr(1), Neighbors: []bgp.Neighbor{bt.Client(2)}}
		edit(&c, &c.Neighbors[0])
		if err := c.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
