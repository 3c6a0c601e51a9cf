package interop

import (
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"syscall"
	"testing"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// A gracefulStock starts a stock router with graceful restart, which lasts as long as the test.
// Again says that it is restarting.
type gracefulStock struct {
	ce        func(t *testing.T, c ce, again bool)
	reflector func(t *testing.T, on *lab.Node, again bool, clients ...netip.Addr)
	// reflectorOnlyHelps is for FRR. Set to restart too, version 8.4 never selects a VPN route.
	reflectorOnlyHelps bool
}

func gracefulBIRD(t *testing.T, on *lab.Host, config string, again bool) {
	config = strings.ReplaceAll(config, "protocol bgp {", "protocol bgp { graceful restart on; error wait time 1, 1;")
	if again {
		startBIRD(t, on, config, "-R")
	} else {
		startBIRD(t, on, config)
	}
}

func gracefulFRR(t *testing.T, on *lab.Host, config string) {
	const next = " no bgp default ipv4-unicast\n"
	const graceful = " bgp graceful-restart\n bgp graceful-restart preserve-fw-state\n"
	startFRR(t, on, "bgpd", strings.Replace(config, next, graceful+next, 1))
}

func forEachGracefulStock(t *testing.T, test func(*testing.T, gracefulStock)) {
	t.Parallel()
	for name, s := range map[string]gracefulStock{
		"BIRD": {
			func(t *testing.T, c ce, again bool) { gracefulBIRD(t, c.Site.Host, expand(t, birdCEConfig, c), again) },
			func(t *testing.T, on *lab.Node, again bool, clients ...netip.Addr) {
				gracefulBIRD(t, on.Host, expand(t, birdReflectorConfig, clients), again)
			},
			false,
		},
		"FRR": {
			func(t *testing.T, c ce, _ bool) { gracefulFRR(t, c.Site.Host, expand(t, frrCEConfig, c)) },
			func(t *testing.T, on *lab.Node, _ bool, clients ...netip.Addr) {
				frrReflector(t, on, clients...)
			},
			true,
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, s)
		})
	}
}

// A restartablePE is a PE whose daemon can be restarted.
type restartablePE struct {
	rig.PE
	node   *lab.Node
	daemon *lab.Daemon
}

func startRestartablePE(t *testing.T, n *lab.Node) *restartablePE {
	site, err := n.AddSite(rig.Red, lab.Subnet(n.Number()))
	rig.Must(t, err)
	m := &restartablePE{PE: rig.PE{Site: site}, node: n}
	m.start(t)
	m.Set(t, lab.Replace("/", rig.Config(n.Address, rig.Red)))
	t.Cleanup(func() { rig.Finish(t, n, m.daemon) })
	return m
}

func (m *restartablePE) start(t *testing.T) {
	t.Helper()
	daemon, err := m.node.Start(rig.Context(t))
	rig.Must(t, err)
	m.daemon, m.Router = daemon, rig.Router{Address: m.node.Address, Client: daemon.Client}
}

// restartBothWays ends the daemon by SIGKILL and then by SIGTERM, and each time waits for the next to sweep.
func (m *restartablePE) restartBothWays(t *testing.T) {
	t.Helper()
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} {
		rig.Must(t, m.daemon.Signal(signal))
		<-m.daemon.Done()
		await := rig.ExpectRestart(t, m.node)
		m.start(t)
		await()
	}
	if strings.Contains(m.node.Log(), "selection-deferral-time") {
		t.Error("a neighbor sent no End-of-RIB")
	}
}

// steady sends between two sites until the returned function, which wants every packet to have arrived.
func steady(t *testing.T, a *lab.Site, atA []netip.Addr, b *lab.Site, atB []netip.Addr) (check func()) {
	t.Helper()
	for i := range atA {
		rig.Must(t, a.Reach(rig.Context(t), b, atB[i]), b.Reach(rig.Context(t), a, atA[i]))
	}
	there, errThere := a.Flows(len(atB), atB...)
	back, errBack := b.Flows(len(atA), atA...)
	rig.Must(t, errThere, errBack)
	stopThere, stopBack := there.Steady(), back.Steady()
	stop, talked := make(chan struct{}), make(chan error, 1)
	go func() { talked <- a.Converse(t.Context(), b, atB[0], stop) }()
	t.Cleanup(func() { _, _ = stopThere(), stopBack() })
	return func() {
		t.Helper()
		close(stop)
		rig.Must(t, stopThere(), stopBack(), <-talked)
		rig.Eventually(t, func() error {
			lostThere, lostBack := there.Sent()-there.Arrived(b), back.Sent()-back.Arrived(a)
			if lostThere+lostBack != 0 {
				return fmt.Errorf("%d of %d packets are lost one way, and %d of %d the other",
					lostThere, there.Sent(), lostBack, back.Sent())
			}
			return nil
		})
		t.Logf("all of %d packets arrived", there.Sent()+back.Sent())
	}
}

func awaitRestarting(t *testing.T, pe rig.PE, neighbor string, restarting bool) {
	t.Helper()
	pe.Await(t, neighbor, rig.Want{
		"state/established":                      !restarting,
		"graceful-restart/state/peer-restarting": restarting,
		"graceful-restart/state/mode":            "BILATERAL",
	})
}

func vpnRoutes(t *testing.T, pe rig.PE) lab.Leaves { return pe.Read(t, lab.BGPPath+"/rib/vpn-routes") }

func addresses(s *lab.Site) []netip.Addr { return []netip.Addr{s.Addr(lab.IPv4), s.Addr(lab.IPv6)} }

func TestGracefulRestartWithAStockCE(t *testing.T) {
	forEachGracefulStock(t, func(t *testing.T, s gracefulStock) {
		l := rig.NewLab(t, vtpe)
		pe1 := startRestartablePE(t, rig.AddNode(t, l, 1, lab.Veth))
		pe2 := rig.StartPE(t, rig.AddNode(t, l, 2, lab.Veth))
		pe1.Peer(t, pe2.Address, rig.VPNv4, rig.VPNv6, rig.VT, rig.RTConstraint)
		pe2.Peer(t, pe1.Address, rig.VPNv4, rig.VPNv6, rig.VT, rig.RTConstraint)
		replace := lab.Update(lab.InstancePath(rig.Red)+"/vt/config/label-mode", "REPLACE")
		pe1.Set(t, lab.Update(lab.InstancePath(rig.Red)+"/encapsulation/config/label-allocation-mode", "PER_PREFIX"))
		pe1.Set(t, replace) // the other PE goes on sending the per-prefix labels
		c := newCE(t, pe1.PE, "")
		lan := []netip.Addr{c.V4.LAN.Addr().Next().Next(), c.V6.LAN.Addr().Next().Next()}
		await := func(t *testing.T, restarting bool) {
			for _, session := range c.Sessions() {
				awaitRestarting(t, pe1.PE, redNeighbor(session.Own), restarting)
			}
		}

		var check func()
		var routes lab.Leaves
		t.Run("ItHelps", func(t *testing.T) {
			s.ce(t, c, false)
			await(t, false)
			for _, f := range lab.Families {
				awaitRoute(t, c.Site.Host, pe2.Site.Subnet.Prefix(f), true)
			}
			check = steady(t, c.Site, lan, pe2.Site, addresses(pe2.Site))
			routes = vpnRoutes(t, pe2)
			pe1.restartBothWays(t)
			check()
		})
		// The CE has been killed. Whether it keeps its own forwarding is not ours to test.
		for _, session := range c.Sessions() {
			rig.Must(t, c.Site.Route(netip.PrefixFrom(session.PE, 0).Masked(), session.PE, netip.Addr{}))
		}
		await(t, true)
		check = steady(t, c.Site, lan, pe2.Site, addresses(pe2.Site))
		s.ce(t, c, true)
		await(t, false)
		check()
		if now := vpnRoutes(t, pe2); !reflect.DeepEqual(now, routes) {
			t.Errorf("the other PE had %v, and has %v", routes, now)
		}
		pe2.Await(t, rig.Tunnel(pe1.PE), rig.Want{
			"loss/state/forward-lost-pkts": 0, "loss/state/backward-lost-pkts": 0,
		})
	})
}

func TestGracefulRestartWithAStockReflector(t *testing.T) {
	forEachGracefulStock(t, func(t *testing.T, s gracefulStock) {
		l := rig.NewLab(t, vtpe)
		pe1 := startRestartablePE(t, rig.AddNode(t, l, 1, lab.Veth))
		pe2 := rig.StartPE(t, rig.AddNode(t, l, 2, lab.Veth))
		theirs := rig.AddNode(t, l, stockNumber, lab.Veth)
		pe1.Peer(t, theirs.Address, rig.VPNv4, rig.VPNv6)
		pe2.Peer(t, theirs.Address, rig.VPNv4, rig.VPNv6)
		await := func(t *testing.T, restarting bool) {
			awaitRestarting(t, pe1.PE, lab.NeighborPath(theirs.Address), restarting)
			awaitRestarting(t, pe2, lab.NeighborPath(theirs.Address), restarting)
		}

		t.Run("ItHelps", func(t *testing.T) {
			s.reflector(t, theirs, false, pe1.Address, pe2.Address)
			if !s.reflectorOnlyHelps {
				await(t, false)
			}
			check := steady(t, pe1.Site, addresses(pe1.Site), pe2.Site, addresses(pe2.Site))
			pe1.restartBothWays(t)
			check()
		})
		if s.reflectorOnlyHelps {
			pe1.Await(t, lab.NeighborPath(theirs.Address), rig.Want{
				"state/established": false, rig.Family(rig.VPNv4) + "prefixes/received": 0,
			})
			return
		}
		await(t, true)
		check := steady(t, pe1.Site, addresses(pe1.Site), pe2.Site, addresses(pe2.Site))
		s.reflector(t, theirs, true, pe1.Address, pe2.Address)
		await(t, false)
		check()
	})
}
