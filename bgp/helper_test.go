package bgp_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"vtpe/bgp"
	"vtpe/bgp/internal/bgptest"
	"vtpe/bgp/wire"
)

const (
	restartTime = 20 * time.Second
	staleTime   = 50 * time.Second
)

var coreFamilies = []wire.Family{
	wire.VPNv4, wire.VPNv6, wire.VTv4, wire.VTv6, wire.EncapV4, wire.EncapV6, wire.RTConstraint,
}

func gracefully(n bgp.Neighbor) bgp.Neighbor {
	n.Graceful = bgp.Graceful{Enabled: true, RestartTime: restartTime, StaleTime: staleTime}
	return n
}

// capability has the N bit, and the F bit for each family.
func capability(families ...wire.Family) *wire.Restart {
	c := &wire.Restart{Notification: true, Time: restartTime}
	for _, f := range families {
		c.Families = append(c.Families, wire.RestartFamily{Code: f.Code(244), Forwarding: true})
	}
	return c
}

func dialWith(net *bgptest.Network, from int, c *wire.Restart) *bgptest.Peer {
	p := net.Dial(from, 1)
	p.Open.Restart = c
	return p.Establish()
}

func sendEndOfRIBs(p *bgptest.Peer, families ...wire.Family) {
	for _, f := range families {
		p.Send(wire.AppendUpdate(nil, f.Code(244), nil, nil, nil))
	}
}

func notify(p *bgptest.Peer, n *wire.Notification) { p.Send(n.Append(nil)) }

func expectStrings(t *testing.T, what string, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("%s: got %q, want %q", what, got, want)
	}
}

// helped is a reflector with a client that has two routes, and one that watches.
type helped struct {
	*testing.T
	net           *bgptest.Network
	router        *bgptest.Router
	peer, watcher *bgptest.Peer
}

var kept, gone = bgptest.VPN("65000:2", "10.1.0.0/16"), bgptest.VPN("65000:2", "10.2.0.0/16")

func help(t *testing.T, net *bgptest.Network, c *wire.Restart) *helped {
	h := &helped{T: t, net: net, router: net.Router(1, gracefully(bgptest.Client(2)), bgptest.Client(3))}
	h.peer, h.watcher = dialWith(net, 2, c), dialWith(net, 3, nil)
	h.peer.Announce(kept, bgptest.Tagged(100, "65000:1"))
	h.peer.Announce(gone, bgptest.Tagged(101, "65000:1"))
	h.peer.Events()
	h.watcher.Events()
	return h
}

func (h *helped) expectWithdrawn(keys ...wire.VPNKey) {
	h.Helper()
	var want []string
	for _, key := range keys {
		want = append(want, "-"+key.String())
	}
	expectStrings(h.T, "the other client heard", slices.Sorted(slices.Values(h.watcher.Events())), want...)
}

func (h *helped) edit(change func(*bgp.Neighbor)) {
	change(&h.router.Config.Neighbors[0])
	h.router.Apply()
}

func TestWhichEndingsKeepTheRoutes(t *testing.T) {
	cease := &wire.Notification{Cause: wire.ConfigurationChange}
	malformed := bgptest.Message(wire.TypeUpdate, "ffff 0000")
	for name, test := range map[string]struct {
		end      func(*helped)
		withoutN bool
		keeps    bool
		sent     string
	}{
		"closed":                      {end: func(h *helped) { h.peer.Close() }, keeps: true},
		"closed, without N":           {end: func(h *helped) { h.peer.Close() }, withoutN: true, keeps: true},
		"its NOTIFICATION":            {end: func(h *helped) { notify(h.peer, cease) }, keeps: true},
		"its NOTIFICATION, without N": {end: func(h *helped) { notify(h.peer, cease) }, withoutN: true},
		"its Hard Reset":              {end: func(h *helped) { notify(h.peer, cease.Hard()) }},
		"our UPDATE error":            {end: func(h *helped) { h.peer.Send(malformed) }, keeps: true, sent: "3/1"},
		"our UPDATE error, without N": {end: func(h *helped) { h.peer.Send(malformed) }, withoutN: true, sent: "3/1"},
		"another hold time": {
			end: func(h *helped) { h.edit(func(n *bgp.Neighbor) { n.HoldTime = 0 }) }, keeps: true, sent: "6/6",
		},
		"another AS": {
			end:  func(h *helped) { h.edit(func(n *bgp.Neighbor) { n.PeerAS, n.ReflectorClient = 7, false }) },
			sent: "6/9",
		},
		"graceful restart is disabled": {
			end: func(h *helped) { h.edit(func(n *bgp.Neighbor) { n.Graceful.Enabled = false }) }, sent: "6/9",
		},
		"disabled": {
			end: func(h *helped) { h.edit(func(n *bgp.Neighbor) { n.Enabled = false }) }, sent: "6/9",
		},
		"disabled, without N": {
			end: func(h *helped) { h.edit(func(n *bgp.Neighbor) { n.Enabled = false }) }, withoutN: true, sent: "6/2",
		},
		"deconfigured": {
			end: func(h *helped) { h.edit(func(n *bgp.Neighbor) { n.Address = bgptest.Addr(9) }) }, sent: "6/9",
		},
		"disabled while stale": {end: func(h *helped) {
			h.peer.Close()
			h.edit(func(n *bgp.Neighbor) { n.Enabled = false })
		}},
		"family removed while stale": {end: func(h *helped) {
			h.peer.Close()
			h.edit(func(n *bgp.Neighbor) { n.Families = []wire.Family{wire.VPNv6} })
		}},
		"prefix limit": {sent: "6/9", end: func(h *helped) {
			h.edit(func(n *bgp.Neighbor) {
				n.Rules = map[wire.Family]bgp.Rules{wire.VPNv4: {Received: bgp.Limit{Max: 1}}}
			})
		}},
	} {
		t.Run(name, func(t *testing.T) {
			bgptest.Run(t, func(t *testing.T, net *bgptest.Network) {
				c := capability(wire.VPNv4)
				c.Notification = !test.withoutN
				h := help(t, net, c)
				test.end(h)
				if test.sent != "" {
					expectStrings(t, "the peer heard", h.peer.Events(), "NOTIFICATION "+test.sent, "closed")
				}
				if test.keeps {
					bgptest.Pass(restartTime - time.Millisecond)
					h.expectWithdrawn()
					bgptest.Pass(time.Millisecond)
				}
				h.expectWithdrawn(kept, gone)
			})
		})
	}
}

func TestWhatTheNextSessionDoesToStaleRoutes(t *testing.T) {
	back := func(h *helped, c *wire.Restart) {
		h.peer = dialWith(h.net, 2, c)
		h.peer.Announce(kept, bgptest.Tagged(100, "65000:1"))
	}
	flushed := func(c *wire.Restart) func(*helped) {
		return func(h *helped) {
			dialWith(h.net, 2, c)
			h.expectWithdrawn(kept, gone)
		}
	}
	for name, test := range map[string]func(*helped){
		"End-of-RIB removes what was not repeated": func(h *helped) {
			back(h, capability(wire.VPNv4))
			sendEndOfRIBs(h.peer, wire.VPNv6)
			h.expectWithdrawn()
			if n := h.router.Neighbor(2); !n.Graceful.PeerRestarting || n.Families[0].Stale != 1 {
				h.Errorf("before End-of-RIB: %+v", n)
			}
			sendEndOfRIBs(h.peer, wire.VPNv4)
			h.expectWithdrawn(gone)
			bgptest.Pass(time.Hour)
			if h.router.Neighbor(2).Graceful.PeerRestarting {
				h.Error("the peer is still restarting")
			}
			h.expectWithdrawn()
		},
		"so does the stale timer": func(h *helped) {
			back(h, capability(wire.VPNv4))
			bgptest.Pass(staleTime - time.Millisecond)
			h.expectWithdrawn()
			bgptest.Pass(time.Millisecond)
			h.expectWithdrawn(gone)
		},
		"more resets do not put that off": func(h *helped) {
			for range 5 {
				h.expectWithdrawn()
				back(h, capability(wire.VPNv4))
				h.peer.Close()
				bgptest.Pass(staleTime / 5)
			}
			h.expectWithdrawn(kept, gone)
		},
		"without N a second reset removes what is still stale": func(h *helped) {
			c := capability(wire.VPNv4)
			c.Notification = false
			back(h, c)
			h.peer.Close()
			h.expectWithdrawn(gone)
		},
		"no F bit": flushed(&wire.Restart{
			Time: restartTime, Families: []wire.RestartFamily{{Code: wire.VPNv4.Code(0)}},
		}),
		"no family":     flushed(capability(wire.VPNv6)),
		"no capability": flushed(nil),
		"another router": func(h *helped) {
			p := h.net.Dial(2, 1)
			p.Open.Restart, p.Open.ID = capability(wire.VPNv4), bgptest.Addr(77)
			p.Establish()
			h.expectWithdrawn(kept, gone)
		},
	} {
		t.Run(name, func(t *testing.T) {
			bgptest.Run(t, func(t *testing.T, net *bgptest.Network) {
				h := help(t, net, capability(wire.VPNv4))
				h.peer.Close()
				test(h)
			})
		})
	}
}

func TestANewConnectionMeansThatThePeerHasRestarted(t *testing.T) {
	bgptest.Run(t, func(t *testing.T, net *bgptest.Network) {
		h := help(t, net, capability(wire.VPNv4))
		expectStrings(t, "the loser of a collision", net.Dial(2, 1).Events(), "NOTIFICATION 6/7", "closed")
		bgptest.Settle()
		dialWith(net, 2, capability(wire.VPNv4))
		expectStrings(t, "the old connection", h.peer.Events(), "closed")
		h.expectWithdrawn()
		if n := h.router.Neighbor(2); n.State != bgp.Established || n.Transitions != 2 {
			t.Errorf("%+v", n)
		}
	})
}

func TestEveryFamilyIsKeptAndLeaves(t *testing.T) {
	bgptest.Run(t, func(t *testing.T, net *bgptest.Network) {
		core := gracefully(bgptest.Client(2))
		core.Families = []wire.Family{wire.VPNv4, wire.VPNv6, wire.VTv4, wire.EncapV4, wire.RTConstraint}
		r := net.Router(1, core)
		r.Config.VRFs = []bgp.VRF{{Name: "red", Neighbors: []bgp.Neighbor{gracefully(bgptest.CE(4, 64512))}}}
		r.SetPort("red", 1)
		r.SetVRFs(bgptest.VRF("red", "65000:1", "65000:1", "65000:1"))

		pe, ce := dialWith(net, 2, capability(coreFamilies...)), net.DialPort(4, 1, 1)
		ce.Open.AS, ce.Open.Restart = 64512, capability(wire.IPv4, wire.IPv6)
		ce.Establish()
		for _, key := range []bgptest.Key{
			kept, bgptest.VPN("65000:2", "2001:db8::/32"), bgptest.Discovery("65000:2", 2),
			bgptest.EndpointOf(bgptest.Addr(2)), wire.Member(bgptest.AS, bgptest.Targets("65000:1")[0]),
		} {
			pe.Announce(key, bgptest.Tagged(100, "65000:1"))
		}
		ce.Announce(bgptest.IP("10.4.0.0/16"), bgptest.Through(64512))
		v6 := bgptest.Route{
			Attributes: bgptest.Through(64512).Attributes,
			NextHop:    netip.MustParseAddr("2001:db8:ce::4"),
		}
		ce.Announce(bgptest.IP("2001:db8:4::/48"), v6)
		expect := func(stale, routes, labels int) {
			t.Helper()
			for _, f := range append(r.Neighbor(2).Families, r.Neighbor(4).Families...) {
				if f.Stale != stale || f.Received != stale {
					t.Errorf("%+v, want %d stale", f, stale)
				}
			}
			entries := slices.Collect(r.VPN.Entries("red", netip.Prefix{}))
			if len(entries) != routes || r.Pool.InUse() != labels {
				t.Errorf("%d labels and the routes %v, want %d and %d", r.Pool.InUse(), entries, labels, routes)
			}
		}
		pe.Close()
		ce.Close()
		expect(1, 6, 2)
		bgptest.Pass(restartTime)
		expect(0, 2, 1)
	})
}

func TestARefusalIsFollowedByANewSessionAtOnce(t *testing.T) {
	bgptest.Run(t, func(t *testing.T, net *bgptest.Network) {
		net.Router(1, gracefully(bgptest.Neighbor(2)))
		began := time.Now()
		for range 30 {
			p := net.Accept(2)
			p.Open.Restart = capability(wire.VPNv4)
			notify(p.Establish(), &wire.Notification{Cause: 0x03fe})
		}
		if took := time.Since(began); took > 4*time.Second {
			t.Errorf("30 sessions took %v", took)
		}
	})
}
