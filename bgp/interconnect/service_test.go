package interconnect

import (
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"vtpe/bgp"
	"vtpe/bgp/interconnect/internal/vlan"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

const otherAS, code, holdDown = 65002, 253, 30 * time.Second

var (
	red, blue = bt.VRF("red", "1:1", "7:7", "7:7"), bt.VRF("blue", "1:2", "8:8", "8:8")
	otherEnd  = Endpoint{bt.Addr(2), "e2"}
)

type memory map[string]string

func (m memory) Entries() map[string]string { return maps.Clone(m) }
func (m memory) Set(key, value string)      { m[key] = value }
func (m memory) Delete(key string)          { delete(m, key) }

type noKernel struct{}

func (noKernel) Interface(string) (int, bool)                             { return 0, true }
func (noKernel) SetAttachment(string, string, netip.Addr, uint16, uint16) {}
func (noKernel) DeleteAttachment(string, string)                          {}

// border is an active end with VLAN 100 alone. Host 2 is across the link, and host 3 in its own AS.
type border struct {
	*bt.Router
	service *Service
	network *bt.Network
}

func startBorder(t *testing.T, n *bt.Network, store memory, vrfs ...l3vpn.VRF) border {
	abroad := bgp.Neighbor{
		Address: bt.Addr(2), PeerAS: otherAS, Enabled: true, Passive: true, Border: "e1", Families: families,
	}
	b := border{Router: n.Router(1, bt.Client(3)), network: n}
	b.Config.Neighbors = append(b.Config.Neighbors, abroad)
	b.Config.Border = bgp.BorderCodePoints{Attribute: code, InvalidVLAN: 254}
	b.service = New(b.Speaker, b.VPN, Options{
		Log: slog.New(slog.DiscardHandler), Forwarder: noKernel{}, Store: store, Changed: func(string, string) {},
	})
	t.Cleanup(b.service.Close)
	b.SetVRFs(vrfs...)
	b.enable(vrfs...)
	return b
}

func enabling(vrfs ...l3vpn.VRF) Config {
	return Config{
		SystemID: bt.Addr(1), Attribute: code, CodePoints: wire.DefaultCodePoints, VRFs: vrfs,
		Links: []Link{{
			Interface: "e1", Neighbor: bt.Addr(2), Active: true,
			MinVLAN: 100, MaxVLAN: 100, HoldDown: holdDown, Peer: otherEnd,
		}},
	}
}

func (b border) configure(c Config) {
	_ = b.service.Configure(c, func() error { return nil }) // only that function can fail
	bt.Pass(time.Second)
}

func (b border) enable(vrfs ...l3vpn.VRF) { b.configure(enabling(vrfs...)) }

// offer returns a route of the neighbor's.
func offer(targets string, id uint16) bt.Route {
	r := bt.Tagged(implicitNull, targets)
	r.ASPath = bt.Through(otherAS).ASPath
	r.SetTransitive(code, attribute{otherEnd, vlan.Tags{Inner: id}}.marshal())
	return r
}

func (b border) connect() *bt.Peer {
	p := b.network.Dial(2, 1)
	p.Open.AS = otherAS
	return p.Establish()
}

func (b border) attached(vrf string) bool { return b.service.Attachments("e1", vrf)[0].Attached }

func TestAVLANIsHeldDownUntilTheNeighborHasHeardThatItsVRFIsGone(t *testing.T) {
	const stored = "e1/192.0.2.2/vrf/red"
	for name, start := range map[string]func(*testing.T, *bt.Network, memory) border{
		"gone at a restart": func(t *testing.T, n *bt.Network, m memory) border { return startBorder(t, n, m, blue) },
		"gone at the restart before": func(t *testing.T, n *bt.Network, m memory) border {
			startBorder(t, n, m, blue).Close()
			return startBorder(t, n, m, blue)
		},
		"deleted with no session": func(t *testing.T, n *bt.Network, m memory) border {
			b := startBorder(t, n, m, red, blue)
			b.enable(blue)
			return b
		},
		"gone with its link": func(t *testing.T, n *bt.Network, m memory) border {
			b := startBorder(t, n, m, red, blue)
			b.configure(Config{})
			b.enable(blue)
			return b
		},
		"gone with its link, before a restart": func(t *testing.T, n *bt.Network, m memory) border {
			b := startBorder(t, n, m, red, blue)
			b.configure(Config{})
			b.Close()
			return startBorder(t, n, m, blue)
		},
		"gone as the neighbor changes": func(t *testing.T, n *bt.Network, m memory) border {
			b, moved := startBorder(t, n, m, red, blue), enabling(blue)
			moved.Links[0].Neighbor = bt.Addr(9)
			b.configure(moved)
			b.enable(blue)
			return b
		},
		"deleted as the session ends": func(t *testing.T, n *bt.Network, m memory) border {
			b := startBorder(t, n, m, red, blue)
			defer b.connect().Close()
			b.enable(blue)
			return b
		},
	} {
		t.Run(name, func(t *testing.T) {
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				store := memory{stored: "0.100"}
				b := start(t, n, store)
				b.SetLocal("blue", "10.2.0.0/16")
				bt.Pass(2 * holdDown)
				b.connect()
				bt.Pass(holdDown - time.Second)
				if b.attached("blue") {
					t.Fatal("blue has red's VLAN before the hold-down is over")
				}
				bt.Pass(2 * time.Second)
				if !b.attached("blue") {
					t.Fatal("blue has no VLAN after the hold-down")
				}
				bt.Want(t, slices.Sorted(maps.Keys(store)), "e1/192.0.2.2/peer", "e1/192.0.2.2/vrf/blue")
			})
		})
	}
}

func TestNothingIsStoredForLongOfALinkThatIsGone(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		store := memory{"e1/192.0.2.2/vrf/red": "0.100", "e7/192.0.2.7/vrf/red": "0.107"}
		b := startBorder(t, n, store, red)
		b.configure(Config{})
		bt.Pass(keepTime)
		b.Do(func(*rib.RIB) { bt.Want(t, slices.Collect(maps.Keys(store))) })
	})
}

func TestDuringAnEditTheBorderOnlyWithdraws(t *testing.T) {
	for _, outcome := range []string{"new targets", "disabled", "failed"} {
		bt.Run(t, func(t *testing.T, n *bt.Network) {
			b := startBorder(t, n, memory{}, red)
			b.SetLocal("red", "10.1.0.0/16", "10.2.0.0/16")
			peer, edited := b.connect(), red
			kept, added := bt.VPN("1:1", "10.1.0.0/16"), bt.VPN("1:1", "10.3.0.0/16")
			peer.Events()

			release := b.service.Hold()
			b.SetLocal("red", "10.1.0.0/16", "10.3.0.0/16")
			bt.Settle()
			bt.Want(t, peer.Events(), "-"+bt.VPN("1:1", "10.2.0.0/16").String())
			switch outcome {
			case "disabled":
				b.enable()
				bt.Want(t, peer.Events(), "-"+kept.String())
				return
			case "failed":
				release()
				bt.Settle()
			default:
				edited.Export = blue.Export
				b.enable(edited)
			}
			for _, key := range []wire.VPNKey{kept, added} {
				if got := peer.Route(key); !slices.Equal(slices.Collect(got.Targets()), edited.Export) {
					t.Errorf("%s: %v crosses as %+v", outcome, key, got)
				}
			}
		})
	}
}

func TestARouteThatCannotCrossTakesNoVLAN(t *testing.T) {
	steering, confined := bt.Tagged(500, "7:7"), bt.Tagged(500, "7:7")
	steering.AddExtCommunity(wire.Steering)
	confined.Communities = []uint32{wire.NoExport}
	for _, c := range []struct {
		route bt.Route
		vrf   l3vpn.VRF
	}{{steering, red}, {steering, stripping(red)}, {confined, red}, {bt.Tagged(500, "7:7"), retargeting(red)}} {
		bt.Run(t, func(t *testing.T, n *bt.Network) {
			b := startBorder(t, n, memory{}, c.vrf)
			peer := b.connect()
			n.Dial(3, 1).Establish().Announce(bt.VPN("3:3", "10.3.0.0/16"), c.route)
			bt.Want(t, b.Routes(), "red 10.3.0.0/16 3:3@192.0.2.3")
			bt.Want(t, peer.Routes())
			if b.attached("red") {
				t.Error("red has a VLAN, with nothing to send")
			}
		})
	}
}

func TestOffersAreBoundedAndNoneIsLost(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		b := startBorder(t, n, memory{}, red)
		peer := b.connect()
		key := func(id uint16) wire.VPNKey { return bt.VPN("2:2", fmt.Sprintf("10.%d.0.0/16", id)) }
		for id := uint16(1); id <= 100; id++ {
			peer.Announce(key(id), offer("7:7", id))
		}
		b.Do(func(*rib.RIB) {
			if m := b.service.links["e1"].members["red"]; len(m.offers) != 100 || len(m.selected) != maxOffers {
				t.Errorf("%d of %d offers are considered, want %d of 100", len(m.selected), len(m.offers), maxOffers)
			}
		})
		for id := uint16(1); id < 100; id++ {
			peer.Withdraw(key(id))
		}
		got := b.service.Attachments("e1", "red")[0]
		if got != (AttachmentState{VRF: "red", Attached: true, VLAN: 100}) {
			t.Errorf("red is %+v", got)
		}
	})
}

// stripping gives a VRF an export policy that removes every community.
func stripping(v l3vpn.VRF) l3vpn.VRF {
	strip := policy.Statement{Community: &policy.CommunityChange[uint32]{Replace: true}}
	v.ExportPolicy = &policy.Chain{Statements: []policy.Statement{strip}, Accept: true}
	return v
}

// retargeting gives a VRF an export policy that replaces its route targets.
func retargeting(v l3vpn.VRF) l3vpn.VRF {
	change := &policy.CommunityChange[uint64]{Replace: true, Add: []uint64{uint64(bt.Targets("9:9")[0])}}
	v.ExportPolicy = &policy.Chain{Statements: []policy.Statement{{ExtCommunity: change}}, Accept: true}
	return v
}
