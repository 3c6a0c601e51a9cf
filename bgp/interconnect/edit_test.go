package interconnect

import (
	"errors"
	"net/netip"
	"slices"
	"testing"

	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

var (
	abroad, alsoAbroad = bt.VPN("2:2", "10.2.0.0/16"), bt.VPN("2:2", "10.3.0.0/16")
	atHome, alsoAtHome = bt.VPN("1:1", "10.2.0.0/16"), bt.VPN("1:1", "10.3.0.0/16")
)

// importing starts a border whose red has one route from the neighbor, and exports it to a PE.
func importing(t *testing.T, n *bt.Network, targets string) (b border, neighbor, pe *bt.Peer) {
	b = startBorder(t, n, memory{}, red)
	neighbor, pe = b.connect(), n.Dial(3, 1)
	pe.Open.Families = []wire.Code{wire.VPNv4.Code(0)}
	pe.Establish()
	neighbor.Announce(abroad, offer(targets, 100))
	bt.Want(t, pe.Routes(), atHome.String())
	pe.Events()
	return b, neighbor, pe
}

func TestAnEditExportsNoOldBorderRouteUnderNewTargets(t *testing.T) {
	moved := bt.VRF("red", "1:1", "9:9", "9:9")
	exporting := bt.VRF("red", "1:1", "7:7", "9:9")
	rival := bt.VRF("blue", "1:2", "7:7", "8:8")
	otherPeer := enabling(exporting)
	otherPeer.Links[0].Peer.Port = "e9"
	for name, c := range map[string]struct {
		border Config
		vrfs   []l3vpn.VRF
	}{
		"other imports":         {enabling(moved), []l3vpn.VRF{moved}},
		"interconnect disabled": {enabling(), []l3vpn.VRF{exporting}},
		"a second importer":     {enabling(exporting, rival), []l3vpn.VRF{exporting, rival}},
		"the link deleted":      {Config{VRFs: []l3vpn.VRF{exporting}}, []l3vpn.VRF{exporting}},
		"another far end":       {otherPeer, []l3vpn.VRF{exporting}},
	} {
		t.Run(name, func(t *testing.T) {
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				b, neighbor, pe := importing(t, n, "7:7")
				err := b.service.Configure(c.border, func() error {
					b.SetVRFs(c.vrfs...)
					neighbor.Announce(alsoAbroad, offer("7:7", 100))
					return nil
				})
				bt.Want(t, pe.Events(), "-"+atHome.String())
				if err != nil {
					t.Error(err)
				}
			})
		})
	}
}

func TestAnEditLeavesABorderRouteThatItsVRFKeeps(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		b, neighbor, pe := importing(t, n, "7:7 9:9")
		moved := bt.VRF("red", "1:1", "9:9", "9:9")
		err := b.service.Configure(enabling(moved), func() error {
			b.SetVRFs(moved)
			neighbor.Announce(alsoAbroad, offer("9:9", 100))
			return nil
		})
		bt.Want(t, pe.Events(), "+"+atHome.String(), "+"+alsoAtHome.String())
		if got := pe.Route(atHome); err != nil || !slices.Equal(slices.Collect(got.Targets()), moved.Export) {
			t.Errorf("exported as %+v, after %v", got, err)
		}
	})
}

func TestAnEditThatFailsGivesTheBorderRoutesBack(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		b, _, pe := importing(t, n, "7:7")
		refused := errors.New("no label is free")
		if err := b.service.Configure(enabling(), func() error { return refused }); !errors.Is(err, refused) {
			t.Errorf("got %v", err)
		}
		bt.Want(t, pe.Routes(), atHome.String())
	})
}

func TestAnEditOfImportPolicyAloneExportsBorderRoutesAgain(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		b, _, pe := importing(t, n, "7:7")
		setPolicy := func(chain *policy.Chain) {
			edited := red
			edited.ImportPolicy = chain
			b.SetVRFs(edited)
		}
		setPolicy(&policy.Chain{Statements: []policy.Statement{{LocalPref: new(uint32(300))}}, Accept: true})
		if got := pe.Route(atHome).LocalPref; got != 300 {
			t.Errorf("exported with LOCAL_PREF %d, want 300", got)
		}
		setPolicy(&policy.Chain{})
		bt.Want(t, pe.Routes())
		setPolicy(nil)
		bt.Want(t, pe.Routes(), atHome.String())
	})
}

// Otherwise another AS could say where our PEs send their tunnels.
func TestNewCodePointsLetNoTunnelPrefixInFromABorder(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		b, neighbor, pe := importing(t, n, "7:7")
		points := wire.CodePoints{PrefixAttribute: 252, PrefixSubtype: 0xf1}
		route := offer("7:7", 100)
		route.AddPrefixCommunity(points, netip.MustParsePrefix("198.51.100.0/24"))
		neighbor.Announce(abroad, route)

		b.CodePoints = points
		b.SetVRFs(red)
		exported := pe.Route(atHome)
		if got := exported.PrefixCommunity(points, bt.Addr(1)); got.IsValid() {
			t.Errorf("exported with the neighbor's tunnel address prefix %v", got)
		}
	})
}
