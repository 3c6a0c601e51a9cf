package tests

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

const gracefulRestart = lab.BGPPath + "/global/graceful-restart/config"

// restart starts a daemon that has ended, and waits until it has swept.
func (p *node) restart(flags ...string) {
	p.net.Helper()
	await := rig.ExpectRestart(p.net, p.Node)
	p.start(flags...)
	await()
}

func (p *node) awaitStale(of *node, stale bool) {
	p.net.Helper()
	p.await(lab.NeighborPath(of.Address), want{
		"graceful-restart/state/peer-restarting": stale, "state/established": !stale,
	})
}

// learned returns the label of each VPN route that the node has been sent.
func (p *node) learned() map[string]any {
	labels := map[string]any{}
	for leaf, value := range p.read(lab.BGPPath + "/rib/vpn-routes") {
		if strings.HasSuffix(leaf, "/state/label") {
			labels[leaf] = value
		}
	}
	return labels
}

// transferring keeps TCP going from v's site to far's until stopTraffic.
func (v *vrf) transferring(far *vrf) {
	stop, done := make(chan struct{}), make(chan error, 1)
	go func() { done <- v.site.Converse(v.net.Context(), far.site, far.site.Addr(lab.IPv4), stop) }()
	v.net.senders = append(v.net.senders, func() error {
		close(stop)
		return <-done
	})
}

func TestNoPacketIsLostToARestartOrAnUpgrade(t *testing.T) {
	modes := map[string]string{"INSTANCE_LABEL": "ADDITIONAL", "PER_NEXTHOP": "REPLACE", "PER_PREFIX": "ADDITIONAL"}
	for mode, vt := range modes {
		t.Run(mode+" "+vt, func(t *testing.T) {
			n := newNetwork(t)
			pes := n.reflected(2)
			reflector, a, b := n.nodes[0], pes[0].addVRF("red", redTarget), pes[1].addVRF("red", redTarget)
			a.VT["label-mode"], b.VT["label-mode"], a.Static = vt, vt, map[netip.Prefix]string{}
			hosts := a.addresses()
			for _, family := range lab.Families {
				host := lab.Subnet(101).Host(family).Addr()
				a.Static[lab.Subnet(101).Prefix(family)], hosts = a.site.Addr(family).String(), append(hosts, host)
				n.must(a.site.Up("lo", hostPrefix(host)))
			}
			n.start()
			a.pe.set(lab.Update(a.path()+"/encapsulation/config/label-allocation-mode", mode))
			connect(a, b)
			inUse := map[string]uint64{"INSTANCE_LABEL": 1, "PER_NEXTHOP": 3, "PER_PREFIX": 5}[mode] + vtLabels
			a.pe.await("/transport/state", want{"labels-in-use": inUse})
			n.eventually(func() error {
				distinct := map[any]bool{}
				for _, label := range b.pe.learned() {
					distinct[label] = true
				}
				wanted := []int{4, min(int(inUse-vtLabels), 4)}
				return differ("routes and labels", wanted, []int{len(b.pe.learned()), len(distinct)})
			})
			for _, host := range hosts {
				n.must(b.site.Reach(n.ctx(), a.site, host))
			}
			labels, vtLabel, farEnd := b.pe.learned(), a.vtLabel(b), b.pe.watch(b.path())

			there, back := a.flows(2, b.addresses()...), b.flows(len(hosts), hosts...)
			n.steady(there)
			n.steady(back)
			a.transferring(b)
			var checkUpgrade func()
			upgrade := func(p *node) { checkUpgrade = p.upgrade() }
			for _, step := range []struct {
				end          func(*node)
				node, helper *node
			}{
				{(*node).kill, a.pe, reflector}, {upgrade, a.pe, reflector},
				{(*node).kill, reflector, b.pe}, {(*node).stop, reflector, b.pe},
			} {
				step.end(step.node)
				step.helper.awaitStale(step.node, true)
				step.node.restart()
				step.helper.awaitStale(step.node, false)
				n.must(differ("VPN labels", labels, b.pe.learned()), differ("the VT label", vtLabel, a.vtLabel(b)))
				a.pe.await("/transport/state", want{"labels-in-use": inUse})
			}
			checkUpgrade()
			n.stopTraffic()
			n.awaitArrivals(b.site, there, there.Sent())
			n.awaitArrivals(a.site, back, back.Sent())
			for _, path := range farEnd.Deletes() {
				isEntry, isLabel := strings.HasSuffix(path, "]"), strings.HasSuffix(path, "-label")
				if strings.Contains(path, "/afts/") || isEntry || isLabel {
					t.Errorf("the other PE lost %s", path)
				}
			}
			awaitLoss(a, b, 0, 0)
			a.lose(b, a.pe.Out, lab.IPv4, 100, 19)
			awaitLoss(a, b, 19, 0)
			t.Logf("all of %d packets arrived through three restarts and an upgrade", there.Sent()+back.Sent())
		})
	}
}

func TestNoPacketIsLostWhenEveryDaemonRestartsAtOnce(t *testing.T) {
	n := newRacingNetwork(t)
	pes := n.reflected(2)
	a, b := pes[0].addVRF("red", redTarget), pes[1].addVRF("red", redTarget)
	n.start()
	connect(a, b)
	there, back := a.flows(2, b.addresses()...), b.flows(2, a.addresses()...)
	n.steady(there)
	n.steady(back)
	for _, p := range n.nodes {
		p.kill()
	}
	n.nodes[0].start()
	a.pe.start()
	b.pe.restart()
	a.pe.awaitLog("graceful restart is complete")
	connect(a, b)
	n.stopTraffic()
	n.awaitArrivals(b.site, there, there.Sent())
	n.awaitArrivals(a.site, back, back.Sent())
	awaitLoss(a, b, 0, 0)
}

// The families and transports that the tests above do not have.
func TestNoPacketIsLostToARestartOnOtherTransports(t *testing.T) {
	t.Parallel()
	t.Run("native MPLS", func(t *testing.T) {
		a, b := transport{encapsulation: "MPLS"}.start(newNetwork(t), lab.Veth)
		crashUnderTraffic(a, b)
	})
	t.Run("a tunnel address prefix in IPv6, with RT constraint", func(t *testing.T) {
		n := newNetwork(t)
		n.lab.UseIPv6()
		v := n.newSpreadVPN()
		n.start()
		for i, pe := range n.nodes {
			families := lab.NeighborPath(n.nodes[1-i].Address) + "/afi-safis/afi-safi"
			pe.set(lab.Update(families+"[afi-safi-name=ENCAP_IPV6]/config/enabled", true),
				lab.Update(families+"[afi-safi-name=RT_CONSTRAINT]/config/enabled", true))
		}
		v.announce("ENCAP_SAFI")
		connect(v.a, v.b)
		crashUnderTraffic(v.a, v.b)
		v.awaitSpreading()
	})
}

func crashUnderTraffic(a, b *vrf) {
	n := a.net
	n.Helper()
	there, back, label := a.flows(8, b.addresses()...), b.flows(8, a.addresses()...), a.vtLabel(b)
	n.steady(there)
	n.steady(back)
	a.pe.kill()
	b.pe.awaitStale(a.pe, true)
	a.pe.restart()
	n.stopTraffic()
	n.awaitArrivals(b.site, there, there.Sent())
	n.awaitArrivals(a.site, back, back.Sent())
	n.must(differ("the VT label", label, a.vtLabel(b)))
	awaitLoss(a, b, 0, 0)
}

func (p *node) awaitLog(text string) {
	p.net.Helper()
	p.net.eventually(func() error {
		if !strings.Contains(p.Log(), text) {
			return fmt.Errorf("%s has not logged %q", p.Name, text)
		}
		return nil
	})
}

func TestStaleRoutesLeaveWhenTheirTimerEnds(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	a.VT["retention-seconds"] = 0
	a.pe.start()
	a.pe.apply()
	b.pe.start()
	b.pe.set(lab.Replace("/", b.pe.config()), lab.Update(gracefulRestart+"/restart-time", 1))
	d := expectWithdrawal(a, b)
	b.pe.kill()
	d.awaitGone()
	a.pe.awaitLog("removing stale routes")
	b.pe.restart()
	connect(a, b)
	a.pe.await("/transport/state", want{"labels-in-use": d.labels})
}

func TestARestartSweepsWhatNoNeighborRepeats(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	n.start()
	a.pe.set(lab.Update(gracefulRestart+"/selection-deferral-time", 1))
	connect(a, b)
	label := a.vtLabel(b)
	_, frame := a.capture(b)
	settle(a, b)
	a.pe.kill()
	b.pe.kill()
	a.pe.restart()
	a.awaitNoRoute(b)
	a.await(b, want{operStatus: "DOWN", reason: "SESSION_DOWN", localLabel: int(label), forwardSent: rig.AtLeast(1)})
	a.pe.set(lab.Update(a.path()+retention, 0))
	a.awaitTunnels()
	a.pe.drops("unknown-label", 20, func() { b.pe.sendLabeled(a.pe, 20, backward(frame.Inner), label) })
	a.pe.await("/transport/state", want{"labels-in-use": 1})
}

func TestWithoutItsForwardingAPEKeepsItsVPNLabelsButNoVTLabel(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	n.start()
	connect(a, b)
	vpn := a.vpnLabel()
	for _, flags := range [][]string{nil, {"--max-tunnels", "7", "--max-peers", "5"}} {
		vt := a.vtLabel(b)
		a.deliver(b, lab.IPv4, 50, lab.Shape{})
		b.deliver(a, lab.IPv4, 50, lab.Shape{})
		a.pe.stop()
		if flags == nil {
			n.must(a.pe.Cleanup())
		}
		a.pe.start(flags...)
		b.await(a, want{remoteLabel: rig.AtLeast(uint64(vt + 1))})
		connect(a, b)
		n.must(differ("the VPN label", vpn, a.vpnLabel()))
		awaitLoss(a, b, 0, 0)
	}
	a.pe.await(resourcePath("peers"), want{"used": 1, "capacity": 5, "exhausted": false})
}

func resourcePath(name string) string {
	return "/transport/resources/resource[name=" + name + "]/state"
}

func TestAFullTableIsAnAlarm(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Veth)
	a.pe.start("--max-tunnels", "1")
	a.pe.apply()
	b.pe.start()
	b.pe.apply()
	connect(a, b)
	a.pe.await(resourcePath("tunnels"), want{"used": 1, "capacity": 1, "exhausted": false})
	a.pe.await(resourcePath("labels"), want{"used": 1 + vtLabels, "capacity": 1<<20 - 16, "exhausted": false})
	blue1, _ := blue(a, b)
	a.pe.apply()
	b.pe.apply()
	a.pe.await(resourcePath("tunnels"), want{"used": 1, "exhausted": true})
	a.pe.set(lab.Delete(blue1.path()))
	a.pe.await(resourcePath("tunnels"), want{"exhausted": false})
}

func TestAStartThatFailsLeavesForwardingAlone(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Veth)
	blue1, blue2 := blue(a, b)
	n.start()
	connect(a, b)
	connect(blue1, blue2)
	a.pe.set(lab.Delete(blue1.path())) // so that tunnels.log has had an entry
	a.pe.kill()
	refused := func(cause string) {
		t.Helper()
		_, err := a.pe.Start(n.ctx())
		if err == nil || !strings.Contains(err.Error(), cause) {
			t.Fatalf("want %q, got %v", cause, err)
		}
		a.deliver(b, lab.IPv4, 10, lab.Shape{})
		b.deliver(a, lab.IPv6, 10, lab.Shape{})
	}
	for _, name := range []string{"labels.log", "neighbors.log", "tunnels.log"} {
		path := filepath.Join(a.pe.StateDir(), name)
		good, err := os.ReadFile(path)
		n.must(err, os.WriteFile(path, append([]byte("delete 16\n"), good...), 0o600))
		refused(path + " is damaged")
		n.must(os.WriteFile(path, good, 0o600))
	}
	squatter, err := a.pe.ListenTCP(netip.MustParseAddrPort("127.0.0.1:179"))
	n.must(err)
	refused("cannot listen for BGP")
	squatter.Close()
	a.pe.restart()
	connect(a, b)
}
