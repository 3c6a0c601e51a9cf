package l3vpn_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/l3vpn"
	"vtpe/internal/label"
)

// The race detector takes most of a minute over a million routes, so `make bench` asks for those.
var reimported = flag.Int("reimport.routes", 100_000, "the size of TestALargeReimportDropsNoSession")

// slowForwarder takes 10 seconds over all of the routes.
type slowForwarder struct{ routes atomic.Int64 }

func (*slowForwarder) SetLabel(uint32, string, bgp.Hop)   {}
func (*slowForwarder) DeleteLabel(uint32)                 {}
func (f *slowForwarder) DeleteRoute(string, netip.Prefix) { f.routes.Add(-1) }

func (f *slowForwarder) SetRoute(string, netip.Prefix, []l3vpn.Via) {
	if f.routes.Add(1)%int64(*reimported/1000) == 0 {
		time.Sleep(10 * time.Millisecond)
	}
}

func TestALargeReimportDropsNoSession(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		toPE, toWitness := bt.Neighbor(1), bt.Neighbor(3)
		toPE.HoldTime, toWitness.Passive = 3*time.Second, true
		speaker, forwarder := bgp.New(bgp.Options{Network: n.Host(1)}), &slowForwarder{}
		defer speaker.Close()
		vpn := l3vpn.New(speaker, label.NewPool(label.Options{}), forwarder)
		importing := func(targets string) {
			vrfs := []l3vpn.VRF{bt.VRF("large", "1:1", targets, ""), bt.VRF("small", "1:2", "2:2", "")}
			if err := vpn.Configure(l3vpn.Transport{Source: bt.Addr(1)}, vrfs); err != nil {
				t.Error(err)
			}
		}
		c := bgp.Config{AS: bt.AS, RouterID: bt.Addr(1), Neighbors: []bgp.Neighbor{bt.Neighbor(2), toWitness}}
		if err := speaker.Configure(c); err != nil {
			t.Fatal(err)
		}
		importing("")
		source, witness := n.Dial(2, 1).Establish(), n.Router(3, toPE)
		source.AnnounceMany(*reimported, bt.Tagged(16, "1:1"))
		bt.Settle()

		var edit sync.WaitGroup
		edit.Go(func() { importing("1:1") })
		bt.Pass(5 * time.Second)
		source.Announce(bt.VPN("9:9", "10.0.0.0/8"), bt.Tagged(17, "2:2"))
		bt.Pass(time.Second)
		large, _ := vpn.Size("large")
		if small, _ := vpn.Size("small"); small != 1 || large == 0 || large == *reimported {
			t.Errorf("during the edit the VRFs have %d and %d routes, want some and 1", large, small)
		}
		edit.Wait()
		bt.Settle()

		if got := forwarder.routes.Load(); got != int64(*reimported)+1 {
			t.Errorf("%d routes are forwarded by, want %d", got, *reimported+1)
		}
		if s := witness.Neighbor(1); s.State != bgp.Established || s.Transitions != 1 {
			t.Errorf("the session was dropped: %+v", s)
		}
	})
}

// A VRF passes from one customer, with target 1:1, to another, with 2:2, while routes of both
// and of the VRF's own site come and go. The RD of a remote route is its target.
func TestUpdatesDuringAnEditNeverMixTwoCustomers(t *testing.T) {
	const prefixes = 30
	targets := []string{"1:1", "2:2"}
	for seed := range uint64(30) {
		bt.Run(t, func(t *testing.T, n *bt.Network) {
			rnd := rand.New(rand.NewPCG(seed, 0))
			pe := n.Router(1, bt.Neighbor(2))
			pe.Config.VRFs = []bgp.VRF{{Name: "red", Neighbors: []bgp.Neighbor{bt.CE(9, 65009)}}}
			pe.SetPort("red", 1)
			pe.SetVRFs(bt.VRF("red", "7:7", "1:1", "1:1"), bt.VRF("green", "7:8", "2:2", ""))
			remote, site := n.Dial(2, 1).Establish(), n.DialCE(9, 1, 1, 65009)
			wanted := map[string]bool{}
			const shared = "10.200.0.0/16" // both customers have it throughout
			for _, target := range targets {
				remote.Announce(bt.VPN(target, shared), bt.Tagged(16, target))
			}
			churn := func() {
				remote.Announce(bt.VPN("3:3", shared), bt.Tagged(16, "2:2"))
				bt.Pass(10 * time.Millisecond)
				remote.Withdraw(bt.VPN("3:3", shared))
				i, target, comes := rnd.IntN(prefixes), targets[rnd.IntN(2)], rnd.IntN(3) > 0
				prefix, own := fmt.Sprintf("10.%d.0.0/16", i), bt.IP(fmt.Sprintf("172.16.%d.0/24", i))
				if comes {
					remote.Announce(bt.VPN(target, prefix), bt.Tagged(16+rnd.Uint32N(9), target))
					site.Announce(own, bt.Through(65009))
				} else {
					remote.Withdraw(bt.VPN(target, prefix))
					site.Withdraw(own)
				}
				wanted[fmt.Sprintf("red %s %s@192.0.2.2", prefix, target)] = comes && target == "2:2"
			}
			for range 2 * prefixes {
				churn()
			}
			pe.Events()

			stop := bt.SlowDown(pe.Speaker)
			pe.VRFs[0] = bt.VRF("red", []string{"7:7", "7:9"}[seed%2], "2:2", "2:2")
			var edit sync.WaitGroup
			var done atomic.Bool
			edit.Go(func() {
				pe.Apply()
				done.Store(true)
			})
			for !done.Load() {
				churn()
				bt.Pass(10 * time.Millisecond)
				// Green stands for the new customer's sites. It has red's routes once red exports to them.
				if routes := pe.Routes(); has(routes, "green 172.16.", "") && has(routes, "red ", "1:1@") {
					t.Errorf("seed %d: the new customer can reach a VRF that has routes of the old: %q", seed, routes)
					break
				}
			}
			stop()
			edit.Wait()
			bt.Settle()

			events := pe.Events()
			if has(events, "-route red ", shared) {
				t.Errorf("seed %d: %s was without a route", seed, shared)
			}
			first := slices.IndexFunc(events, func(e string) bool { return has([]string{e}, "+route red ", "2:2@") })
			if first < 0 || has(events[first:], "+route red ", "1:1@") {
				t.Errorf("seed %d: want routes of the new customer, and none of the old after them: %q", seed, events)
			}
			routes := pe.Routes()
			for route, want := range wanted {
				if slices.Contains(routes, route) != want {
					t.Errorf("seed %d: %s: want it there: %v", seed, route, want)
				}
			}
		})
	}
}

func has(lines []string, prefix, text string) bool {
	return slices.ContainsFunc(lines, func(l string) bool {
		return strings.HasPrefix(l, prefix) && strings.Contains(l, text)
	})
}
