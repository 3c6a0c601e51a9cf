package bgp_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/wire"
)

var (
	keepalive = wire.AppendKeepalive(nil)
	greeting  = []string{"OPEN", "KEEPALIVE", "End-of-RIB VTv4", "End-of-RIB VPNv4", "End-of-RIB VPNv6"}
)

func wantState(t *testing.T, r *bt.Router, host int, want bgp.State) {
	t.Helper()
	if got := r.Neighbor(host).State; got != want {
		t.Errorf("neighbor %d is %v, want %v", host, got, want)
	}
}

func TestASessionStepByStep(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		r := n.Router(1, bt.Client(2))
		wantState(t, r, 2, bgp.Active)
		changes := r.NeighborChanges()
		p := n.Dial(2, 1)
		wantState(t, r, 2, bgp.OpenSent)
		p.Open.HoldTime, p.Open.Families = time.Minute, []wire.Code{{AFI: 1, SAFI: 128}, {AFI: 1, SAFI: 1}}
		for _, b := range p.Open.Append(nil) { // TCP may cut a message anywhere
			p.Send([]byte{b})
		}
		wantState(t, r, 2, bgp.OpenConfirm)
		p.Send(keepalive)
		p.Announce(bt.VPN("2:1", "10.0.0.0/8"), bt.Tagged(100, ""))
		p.Announce(bt.VPN("2:1", "2001:db8::/32"), bt.Tagged(100, "")) // not negotiated
		p.Send(bt.Message(wire.TypeUpdate, "0000 0006 800f03 0001 80"))
		bt.Want(t, p.Events(), "OPEN", "KEEPALIVE", "End-of-RIB VPNv4")

		want := bgp.NeighborState{
			Address: bt.Addr(2), State: bgp.Established, HoldTime: time.Minute,
			Transitions: 1, LastEstablished: time.Now(),
			Sent: bgp.Messages{Updates: 1}, Received: bgp.Messages{Updates: 3},
			Families: []bgp.FamilyState{
				{Family: wire.VPNv4, Active: true, Received: 1, PrePolicy: 1},
				{Family: wire.VPNv6}, {Family: wire.VTv4},
			},
		}
		bt.Want(t, []string{fmt.Sprint(r.Neighbor(2))}, fmt.Sprint(want))

		p.Send(bt.Message(wire.TypeNotification, "06 04"))
		bt.Want(t, p.Events(), "closed")
		got := r.Neighbor(2)
		wantReceived := bgp.Messages{Updates: 3, Notifications: 1, LastCause: 0x0604, LastNotification: time.Now()}
		if got.Received != wantReceived {
			t.Errorf("received %+v, want %+v", got.Received, wantReceived)
		}
		if got := r.NeighborChanges() - changes; got != 4 {
			t.Errorf("told of %d changes, want 4", got)
		}
		if dials := n.Dials(1, 2); len(dials) != 1 {
			t.Errorf("a passive neighbor was dialled: %v", dials)
		}
	})
}

func TestNotifications(t *testing.T) {
	open := func(as uint32, id int) []byte { return wire.Open{AS: as, ID: bt.Addr(id), AS4: true}.Append(nil) }
	good, update := open(bt.AS, 2), bt.Message(wire.TypeUpdate, "0000 0000")
	for name, c := range map[string]struct {
		stream []byte
		want   string
	}{
		"not BGP":             {[]byte("GET / HTTP/1.1\r\nHost: pe\r\n\r\n"), "1/1"},
		"another AS":          {open(4200000000, 2), "2/2"},
		"our own identifier":  {open(bt.AS, 1), "2/3"},
		"no OPEN":             {keepalive, "5/1"},
		"UPDATE too soon":     {slices.Concat(good, update), "5/2"},
		"a second OPEN":       {slices.Concat(good, keepalive, good), "5/3"},
		"an UPDATE too short": {slices.Concat(good, keepalive, bt.Message(wire.TypeUpdate, "0000 0009")), "3/1"},
	} {
		t.Run(name, func(t *testing.T) {
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				r, p := n.Router(1, bt.Client(2)), n.Dial(2, 1)
				p.Send(c.stream)
				events := p.Events()
				bt.Want(t, events[len(events)-2:], "NOTIFICATION "+c.want, "closed")
				sent := r.Neighbor(2).Sent
				bt.Want(t, []string{fmt.Sprint(sent.LastCause.Code(), "/", sent.LastCause.Subcode())}, c.want)
				wantState(t, r, 2, bgp.Active)
			})
		})
	}
}

func TestWhoIsTurnedAway(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		disabled, elsewhere := bt.Client(2), bt.Client(3)
		disabled.Enabled, elsewhere.LocalAddress = false, bt.Addr(11)
		r := n.Router(1, disabled, elsewhere)
		for host := 2; host <= 4; host++ {
			bt.Want(t, n.Dial(host, 1).Events(), "closed")
		}
		wantState(t, r, 2, bgp.Idle)
	})
}

func TestKeepaliveAndHoldTimers(t *testing.T) {
	for name, c := range map[string]struct{ theirs, interval, hold, every time.Duration }{
		"ours is lower":      {theirs: 300, hold: 90, every: 30},
		"theirs is lower":    {theirs: 9, interval: 30, hold: 9, every: 3},
		"a shorter interval": {theirs: 90, interval: 5, hold: 90, every: 5},
	} {
		t.Run(name, func(t *testing.T) {
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				neighbor := bt.Client(2)
				neighbor.KeepaliveInterval = c.interval * time.Second
				r, p := n.Router(1, neighbor), n.Dial(2, 1)
				p.Open.HoldTime = c.theirs * time.Second
				bt.Want(t, p.Establish().Events(), greeting...)
				for range 60 {
					bt.Pass(c.every * time.Second)
					p.Send(keepalive)
				}
				if got := len(p.Events()); got <= 60 || got > 80 { // jitter takes off up to a quarter
					t.Errorf("%d keepalives in 60 intervals", got)
				}
				bt.Pass(c.hold*time.Second - time.Millisecond)
				p.Send(keepalive[:5]) // part of a message is not a message
				wantState(t, r, 2, bgp.Established)
				bt.Pass(time.Millisecond)
				events := p.Events()
				bt.Want(t, events[len(events)-2:], "NOTIFICATION 4/0", "closed")
			})
		})
	}
}

func TestNoHoldTimeMeansNoKeepalives(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		r, p := n.Router(1, bt.Client(2)), n.Dial(2, 1).Establish()
		bt.Pass(24 * time.Hour)
		bt.Want(t, p.Events(), greeting...)
		wantState(t, r, 2, bgp.Established)
	})
}

func TestAPeerThatSendsNoOpenIsDropped(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		n.Router(1, bt.Client(2))
		p := n.Dial(2, 1)
		bt.Pass(4 * time.Minute)
		bt.Want(t, p.Events(), "OPEN", "NOTIFICATION 4/0", "closed")
	})
}

func TestSendHoldTimer(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		r := n.Router(1, bt.Client(2), bt.Client(3))
		slow, source := n.Dial(2, 1).Establish(), n.Dial(3, 1).Establish()
		slow.Stall()
		source.Announce(bt.VPN("3:1", "10.1.0.0/16"), bt.Tagged(100, ""))
		source.Announce(bt.VPN("3:1", "10.2.0.0/16"), bt.Tagged(100, ""))
		bt.Pass(8*time.Minute - time.Millisecond)
		wantState(t, r, 2, bgp.Established)
		bt.Pass(time.Millisecond)
		if got := r.Neighbor(2); got.State != bgp.Active || got.Sent.LastCause != wire.SendHoldTimerExpired {
			t.Errorf("got %+v", got)
		}
	})
}

func TestRetriesGrowUpToConnectRetry(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		neighbor := bt.Neighbor(2)
		neighbor.ConnectRetry = 20 * time.Second
		start, r := time.Now(), n.Router(1, neighbor)
		bt.Pass(10 * time.Minute)
		dials, limit := n.Dials(1, 2), 100*time.Millisecond
		if len(dials) < 40 || !dials[0].Equal(start) {
			t.Fatalf("dialled at %v", dials)
		}
		for i := range dials[1:] {
			if wait := dials[i+1].Sub(dials[i]); wait > limit || wait < limit*3/4 {
				t.Errorf("wait %d is %v, want a little under %v", i, wait, limit)
			}
			limit = min(limit*3/2, neighbor.ConnectRetry)
		}
		if lines := r.Logged("connection refused"); len(lines) != 1 {
			t.Errorf("logged %q, want one line", lines)
		}
	})
}

func TestSessionsComeUpPromptly(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		r := n.Router(1, bt.Neighbor(2))
		bt.Pass(time.Second)
		n.Router(2, bt.Client(1))
		bt.Pass(700 * time.Millisecond)
		wantState(t, r, 2, bgp.Established)

		bt.Pass(time.Hour)
		n.Cut(1, 2)
		n.Mend(1, 2)
		bt.Pass(100 * time.Millisecond)
		if got := r.Neighbor(2); got.State != bgp.Established || got.Transitions != 2 {
			t.Errorf("got %+v", got)
		}
	})
}

func TestCollisions(t *testing.T) {
	for _, c := range []struct {
		name     string
		id       int
		as       uint32
		keepOurs bool
	}{
		{"our identifier is higher", 4, bt.AS, true},
		{"theirs is higher", 6, bt.AS, false},
		{"equal, and our AS is higher", 5, bt.AS - 1, true},
		{"equal, and theirs is higher", 5, bt.AS + 1, false},
	} {
		for _, oursFirst := range []bool{true, false} {
			t.Run(fmt.Sprint(c.name, ", first OPEN on ours: ", oursFirst), func(t *testing.T) {
				bt.Run(t, func(t *testing.T, n *bt.Network) {
					neighbor := bt.Neighbor(2)
					neighbor.PeerAS = c.as
					r := n.Router(5, neighbor)
					ours, theirs := n.Accept(2), n.Dial(2, 5)
					ours.Open.ID, ours.Open.AS = bt.Addr(c.id), c.as
					first, second, kept, lost := ours, theirs, ours, theirs
					if !oursFirst {
						first, second = second, first
					}
					if !c.keepOurs {
						kept, lost = lost, kept
					}
					first.Send(ours.Open.Append(nil))
					second.Send(ours.Open.Append(nil))
					kept.Send(keepalive)
					bt.Want(t, kept.Events(), greeting...)
					events := lost.Events()
					bt.Want(t, events[len(events)-2:], "NOTIFICATION 6/7", "closed")

					bt.Want(t, n.Dial(2, 5).Events(), "NOTIFICATION 6/7", "closed")
					wantState(t, r, 2, bgp.Established)
				})
			})
		}
	}
}

func TestRoutersThatDialEachOtherAtOnce(t *testing.T) {
	for range 50 {
		bt.Run(t, func(t *testing.T, n *bt.Network) {
			a, b := n.Router(1), n.Router(2)
			a.Config.Neighbors, b.Config.Neighbors = []bgp.Neighbor{bt.Neighbor(2)}, []bgp.Neighbor{bt.Neighbor(1)}
			a.Apply()
			b.Apply()
			bt.Pass(2 * time.Second)
			wantState(t, a, 2, bgp.Established)
			wantState(t, b, 1, bgp.Established)
		})
	}
}

func TestAnAbandonedConnectionGivesWay(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		n.Router(1, bt.Client(2))
		old := n.Dial(2, 1)
		bt.Want(t, n.Dial(2, 1).Establish().Events(), greeting...)
		bt.Want(t, old.Events(), "OPEN", "NOTIFICATION 6/7", "closed")
	})
}
