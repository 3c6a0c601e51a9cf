package release

import (
	"fmt"
	"regexp"
	"sync"
	"testing"

	"golang.org/x/sync/errgroup"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

func TestAnUpgradeLosesNoPacketLabelOrTotal(t *testing.T) {
	released, today := versions(t)
	reflector, pes := startNetwork(t, true, released, released, released)
	all, nodes := pairs(pes), []*node{pes[0], reflector, pes[1]}
	transfer(all)
	loseSome(all)
	awaitExact(all, nil)
	labelsBefore, watch := labels(pes), newWatch(t)
	for _, pe := range pes {
		pe.dropSome()
		watch.follow(pe)
	}

	for _, n := range nodes {
		t.Log("upgrading", n.Name)
		stopTraffic := startTraffic(all)
		metrics, drops := series(n.get("/metrics")), n.injectedDrops()
		loseSome(all)
		n.upgrade(today, watch, func() { loseSome(all) })
		loseSome(all)
		stopTraffic()

		awaitExact(all, nil)
		rig.Must(t, labelsBefore.keptIn(labels(pes)), watch.complaints())
		rig.Eventually(t, func() error { return metrics.keptIn(series(n.get("/metrics"))) })
		for _, page := range []string{"/", "/healthz", "/readyz"} {
			n.get(page)
		}
		if n != reflector {
			rig.Must(t, drops.keptIn(n.injectedDrops()))
			n.dropSome()
		}
	}
}

// Without marking, the release has no totals that outlive its daemon. So only their growth is compared.
// One PE also goes back to the release, and forward again.
func TestAnUpgradeWithoutMarkingLosesNoPacketOrLabel(t *testing.T) {
	released, today := versions(t)
	reflector, pes := startNetwork(t, false, released, released, released)
	all := pairs(pes)
	transfer(all)
	labelsBefore, stopTraffic := labels(pes), startTraffic(all)
	for _, n := range []*node{reflector, pes[0], pes[1]} {
		n.upgrade(today, nil, func() { transfer(all) })
		rig.Must(t, labelsBefore.keptIn(labels(pes)))
	}
	for _, back := range []version{released, today} {
		pes[0].upgrade(back, nil, func() {})
		transfer(all)
	}
	stopTraffic()

	awaitMeasuring(all, false)
	from := map[account]baseline{}
	for _, a := range accounts(all) {
		totals, _ := a.totals()
		from[a] = baseline{totals, a.onTheWire()}
	}
	loseSome(all)
	awaitExact(all, from)
}

// upgrade replaces the daemon, and waits until the new one has swept what it did not take over.
func (n *node) upgrade(to version, w *watch, whileStopped func()) {
	n.t.Helper()
	n.stop()
	whileStopped()
	awaitRestart := rig.ExpectRestart(n.t, n.Node)
	n.Binary = to.binary
	n.start()
	if w != nil && n.site != nil {
		w.follow(n)
	}
	awaitRestart()
}

// startTraffic sends UDP and TCP in each direction. Its result stops them, and wants every packet to have arrived.
func startTraffic(all []pair) (stop func()) {
	t := all[0].from.t
	t.Helper()
	var senders errgroup.Group
	done, flows := make(chan struct{}), map[pair]lab.Flows{}
	halt := sync.OnceValue(func() error {
		close(done)
		return senders.Wait()
	})
	t.Cleanup(func() { _ = halt() }) // for a test that has failed already
	for i, p := range all {
		from, to := p.from.site, p.to.site
		udp, err := from.Flows(2, to.Addr(lab.IPv4), to.Addr(lab.IPv6))
		rig.Must(t, err)
		flows[p] = udp
		stopUDP := udp.Steady()
		senders.Go(func() error {
			<-done
			return stopUDP()
		})
		senders.Go(func() error { return from.Converse(t.Context(), to, to.Addr(lab.Families[i%2]), done) })
	}
	return func() {
		t.Helper()
		rig.Must(t, halt())
		for p, udp := range flows {
			rig.Eventually(t, func() error {
				if udp.Sent() == 0 || udp.Arrived(p.to.site) != udp.Sent() {
					return fmt.Errorf("%v: %d of %d packets arrived", p, udp.Arrived(p.to.site), udp.Sent())
				}
				return nil
			})
			t.Logf("%v: all %d packets arrived", p, udp.Sent())
		}
	}
}

var labelLeaf = regexp.MustCompile(`/state/(vpn-label|label|(local|remote)-label(-pair)?)$`)

// labels has the VPN and VT labels that each PE has given out or been sent.
func labels(pes []*node) facts {
	f := facts{}
	for _, pe := range pes {
		for path, value := range pe.read("/network-instances") {
			if labelLeaf.MatchString(path) {
				f[pe.Name+" "+path] = value
			}
		}
	}
	return f
}

const dropsPath = "/transport/state/drops"

// dropSome makes the PE drop packets for two reasons, and wants them counted.
func (n *node) dropSome() {
	n.t.Helper()
	const count = 7
	farSite := lab.Subnet(3 - n.Number()).Host(lab.IPv4).Addr()
	lost, err1 := n.site.Stream(lab.Subnet(99).Host(lab.IPv4).Addr(), lab.Shape{})
	expiring, err2 := n.site.Stream(farSite, lab.Shape{TTL: 1})
	rig.Must(n.t, err1, err2)
	want := rig.Want{}
	for reason, before := range n.injectedDrops() {
		want[reason] = before.(uint64) + count
	}
	rig.Must(n.t, lost.Send(count), expiring.Send(count))
	n.await(dropsPath, want)
}

// injectedDrops has the counters that only dropSome moves.
func (n *node) injectedDrops() facts {
	drops := n.read(dropsPath)
	return facts{"no-route": drops["no-route"], "ttl-expired": drops["ttl-expired"]}
}
