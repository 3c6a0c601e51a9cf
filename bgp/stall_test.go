package bgp_test

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// withShortHoldTime gives a neighbor the shortest hold time.
func withShortHoldTime(n bgp.Neighbor) bgp.Neighbor {
	n.HoldTime = 3 * time.Second
	return n
}

// Each of these stalls a router for 10 seconds.
var stalls = map[string]func(*bt.Router){
	"disk": func(r *bt.Router) {
		r.Disk <- struct{}{}
		time.Sleep(10 * time.Second)
		<-r.Disk
	},
	"lock": func(r *bt.Router) { r.Do(func(*rib.RIB) { time.Sleep(10 * time.Second) }) },
}

func TestAStallDropsNoSession(t *testing.T) {
	const routes = 5000 // more than a session reads ahead
	for name, stall := range stalls {
		t.Run(name, func(t *testing.T) {
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				stalled := n.Router(1, withShortHoldTime(bt.Client(2)), withShortHoldTime(bt.Client(3)))
				sender := n.Router(2, withShortHoldTime(bt.Neighbor(1)), bt.Client(4))
				receiver := n.Router(3, withShortHoldTime(bt.Neighbor(1)))
				source := n.Dial(4, 2).Establish()
				bt.Settle()

				go stall(stalled)
				bt.Pass(0)
				source.AnnounceMany(routes, bt.Tagged(16, "1:1"))
				bt.Pass(9 * time.Second)
				early := receiver.Neighbor(1).Families[0].Received
				bt.Settle()

				if got := receiver.Neighbor(1).Families[0].Received; early != 0 || got != routes {
					t.Errorf("%d routes came during the stall and %d in all, want 0 and %d", early, got, routes)
				}
				for _, s := range []bgp.NeighborState{sender.Neighbor(1), receiver.Neighbor(1)} {
					if s.State != bgp.Established || s.Transitions != 1 {
						t.Errorf("a session was dropped: %+v", s)
					}
				}
			})
		})
	}
}

func TestADeadPeerExpiresOnTimeInAStall(t *testing.T) {
	for name, stall := range stalls {
		t.Run(name, func(t *testing.T) {
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				r := n.Router(1, withShortHoldTime(bt.Client(2)), bt.Client(3))
				dead, other := n.Dial(2, 1), n.Dial(3, 1).Establish()
				dead.Open.HoldTime = 3 * time.Second
				dead.Establish().Events()

				go stall(r)
				bt.Pass(0)
				other.Announce(bt.Numbered(1), bt.Tagged(16, "1:1"))
				dead.Announce(bt.Numbered(2), bt.Tagged(16, "1:1"))
				bt.Pass(3*time.Second - time.Millisecond)
				bt.Want(t, dead.Events(), "KEEPALIVE", "KEEPALIVE")
				bt.Pass(time.Millisecond)
				bt.Want(t, slices.DeleteFunc(dead.Events(), func(e string) bool { return e == "KEEPALIVE" }),
					"NOTIFICATION 4/0", "closed")

				bt.Settle()
				bt.Want(t, other.Routes())
				if s := r.Neighbor(2); s.State != bgp.Active || s.Sent.Notifications != 1 {
					t.Errorf("afterwards: %+v", s)
				}
			})
		})
	}
}

func TestASlowUnderlayHoldsUpOnlyWhoeverAsks(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		var lost atomic.Bool
		s := bgp.New(bgp.Options{Network: n.Host(1), Resolve: func(addr netip.Addr) (uint32, bool) {
			if addr != bt.Addr(2) {
				return 0, true
			}
			reachable := !lost.Load()
			time.Sleep(10 * time.Second)
			return 0, reachable
		}})
		defer s.Close()
		clients := []bgp.Neighbor{bt.Client(2), bt.Client(3), bt.Client(4)}
		check(t, s.Configure(bgp.Config{AS: bt.AS, RouterID: bt.Addr(1), Neighbors: clients}))
		far, near, observer := n.Dial(2, 1).Establish(), n.Dial(3, 1).Establish(), n.Dial(4, 1).Establish()
		want := func(routes ...int) {
			t.Helper()
			var keys []string
			for _, i := range routes {
				keys = append(keys, bt.Numbered(i).String())
			}
			bt.Want(t, observer.Routes(), keys...)
		}

		far.Announce(bt.Numbered(1), bt.Route{Label: 16})
		near.Announce(bt.Numbered(2), bt.Route{Label: 16})
		want(2)

		// The answer that is on its way is now out of date.
		lost.Store(true)
		s.ResolveAgain()
		bt.Settle()
		want(2)

		lost.Store(false)
		go s.ResolveAgain()
		bt.Pass(time.Second)
		near.Announce(bt.Numbered(3), bt.Route{Label: 16})
		want(2, 3)
		bt.Settle()
		want(1, 2, 3)
	})
}

// walked is a reflector with a table from one client, and two more clients.
type walked struct {
	*bt.Router
	network                 *bt.Network
	source, other, observer *bt.Peer
}

const walkedRoutes = 1000

func startWalked(n *bt.Network) walked {
	source := bt.Client(2)
	source.Graceful = bgp.Graceful{Enabled: true}
	limited := bt.Client(3)
	limited.Rules = map[wire.Family]bgp.Rules{wire.VPNv4: {Received: bgp.Limit{Max: 1}}}
	w := walked{Router: n.Router(1, source, limited, bt.Client(4), bt.Client(5)), network: n}
	w.other, w.observer = n.Dial(3, 1).Establish(), n.Dial(4, 1).Establish()
	w.connectSource()
	w.source.AnnounceMany(walkedRoutes, bt.Tagged(16, "1:1"))
	return w
}

func (w *walked) connectSource() {
	w.source = w.network.Dial(2, 1)
	w.source.Open.Restart = &wire.Restart{
		Time: time.Hour, Families: []wire.RestartFamily{{Code: wire.VPNv4.Code(0), Forwarding: true}},
	}
	w.source.Establish()
}

func TestUpdatesAndReadsGoOnDuringALongWalk(t *testing.T) {
	for _, c := range []struct {
		name    string
		prepare func(*walked)
		walk    func(*walked, *sync.WaitGroup)
		left    int // of the source's routes
	}{
		{name: "leave", walk: func(w *walked, _ *sync.WaitGroup) {
			w.source.Send(bt.Message(wire.TypeNotification, "0602"))
		}},
		{name: "suspend", walk: func(w *walked, _ *sync.WaitGroup) { w.source.Close() }, left: walkedRoutes},
		{
			name: "purge",
			prepare: func(w *walked) {
				w.source.Close()
				w.connectSource()
			},
			walk: func(w *walked, _ *sync.WaitGroup) {
				w.source.Send(wire.AppendUpdate(nil, wire.VPNv4.Code(0), nil, nil, nil))
			},
		},
		{name: "readmit", left: walkedRoutes, walk: func(w *walked, wg *sync.WaitGroup) {
			w.Config.Neighbors[0].AllowOwnAS++
			wg.Go(w.Apply)
		}},
		{name: "review", walk: func(w *walked, wg *sync.WaitGroup) {
			w.SetMetric(2, bt.Unreachable)
			wg.Go(w.ResolveAgain)
		}},
		{name: "dump", left: walkedRoutes, walk: func(w *walked, _ *sync.WaitGroup) {
			w.network.Dial(5, 1).Establish()
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				w := startWalked(n)
				if c.prepare != nil {
					c.prepare(&w)
				}
				var wg sync.WaitGroup
				stop := bt.SlowDown(w.Speaker)
				c.walk(&w, &wg)
				bt.Pass(100 * time.Millisecond)
				var over atomic.Bool
				wg.Go(func() { w.Do(func(*rib.RIB) { over.Store(true) }) })

				key := bt.VPN("1:1", "10.0.0.0/8")
				w.other.Announce(key, bt.Route{Label: 17})
				bt.Pass(100 * time.Millisecond)
				w.observer.Route(key)
				if got := w.Neighbor(3).Families[0].Received; got != 1 || over.Load() {
					t.Errorf("%d routes are counted, and the walk is over: %v", got, over.Load())
				}
				stop()
				wg.Wait()
				if got := len(w.observer.Routes()); got != c.left+1 {
					t.Errorf("%d routes in the end, want %d", got, c.left+1)
				}
			})
		})
	}
}

func TestARoutePastALimitReachesNobodyDuringALongWalk(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		w := startWalked(n)
		w.other.Announce(bt.VPN("1:1", "10.1.0.0/16"), bt.Route{Label: 17})
		stop := bt.SlowDown(w.Speaker)
		w.source.Send(bt.Message(wire.TypeNotification, "0602"))
		bt.Pass(100 * time.Millisecond)
		tooMany := bt.VPN("1:1", "10.2.0.0/16")
		w.other.Announce(tooMany, bt.Route{Label: 17})
		bt.Pass(100 * time.Millisecond)
		stop()
		if slices.Contains(w.observer.Events(), fmt.Sprint("+", tooMany)) {
			t.Error("it was passed on")
		}
		bt.Want(t, w.observer.Routes())
	})
}

func TestARouteThatIsRepeatedDuringAPurgeStays(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		w := startWalked(n)
		w.source.Close()
		w.connectSource()
		bt.Pass(3*time.Minute - 10*time.Millisecond) // stale-routes-time is nearly over
		stop := bt.SlowDown(w.Speaker)
		bt.Pass(20 * time.Millisecond)
		w.source.Announce(bt.Numbered(50), bt.Tagged(16, "1:1"))
		bt.Pass(10 * time.Millisecond)
		stop()
		bt.Want(t, w.observer.Routes(), bt.Numbered(50).String())
	})
}
