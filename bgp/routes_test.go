package bgp_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/wire"
	"vtpe/internal/lab/labtest"
)

var key = bt.VPN("1:1", "10.0.0.0/8")

// The hosts around the router of star, which is on host 1.
const (
	client, client2     = 2, 3
	internal, internal2 = 4, 5
	external, external2 = 6, 7 // in ASes 6 and 7; the second has only 2-byte ASNs
)

func star(n *bt.Network) (*bt.Router, map[int]*bt.Peer) {
	neighbors := []bgp.Neighbor{
		bt.Client(2), bt.Client(3), bt.Neighbor(4), bt.Neighbor(5), bt.Neighbor(6), bt.Neighbor(7),
	}
	neighbors[1].ClusterID = bt.Addr(100)
	neighbors[4].PeerAS, neighbors[5].PeerAS = external, external2
	r, peers := n.Router(1, neighbors...), map[int]*bt.Peer{}
	for i, neighbor := range neighbors {
		p := n.Dial(i+2, 1)
		p.Open.AS, p.Open.AS4 = neighbor.PeerAS, i+2 != external2
		p.Establish().Events()
		peers[i+2] = p
	}
	return r, peers
}

func path(asns ...uint32) wire.ASPath { return wire.ASPath{{ASNs: asns}} }

func route(edit func(*bt.Route)) bt.Route {
	r := bt.Tagged(100, "7:7")
	edit(&r)
	return r
}

func plain(*bt.Route) {}

func TestWhoIsToldOfARoute(t *testing.T) {
	for name, c := range map[string]struct {
		from int
		edit func(*bt.Route)
		want []int
	}{
		"from a client":        {client, plain, []int{3, 4, 5, 6, 7}},
		"from a non-client":    {internal, plain, []int{2, 3, 6, 7}},
		"from another AS":      {external, func(r *bt.Route) { r.ASPath = path(external) }, []int{2, 3, 4, 5, 7}},
		"NO_EXPORT":            {client, func(r *bt.Route) { r.Communities = []uint32{0xffffff01} }, []int{3, 4, 5}},
		"NO_ADVERTISE":         {client, func(r *bt.Route) { r.Communities = []uint32{0xffffff02} }, nil},
		"NO_EXPORT_SUBCONFED":  {client, func(r *bt.Route) { r.Communities = []uint32{0xffffff03} }, []int{3, 4, 5}},
		"our AS in the path":   {external, func(r *bt.Route) { r.ASPath = path(external, bt.AS) }, nil},
		"not the peer's path":  {external, func(r *bt.Route) { r.ASPath = path(9) }, nil},
		"we originated it":     {internal, func(r *bt.Route) { r.OriginatorID = 0xc0000201 }, nil},
		"our default cluster":  {internal, func(r *bt.Route) { r.ClusterList = []uint32{9, 0xc0000201} }, nil},
		"our other cluster":    {internal, func(r *bt.Route) { r.ClusterList = []uint32{0xc0000264} }, nil},
		"no next hop":          {client, func(r *bt.Route) { r.NextHop = netip.IPv4Unspecified() }, nil},
		"an IPv6 next hop":     {client, func(r *bt.Route) { r.NextHop = netip.MustParseAddr("2001:db8::1") }, nil},
		"no room for our part": {client, func(r *bt.Route) { r.Communities = make([]uint32, 1000) }, []int{6, 7}},
	} {
		t.Run(name, func(t *testing.T) {
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				r, peers := star(n)
				peers[c.from].Announce(key, route(c.edit))
				for host, p := range peers {
					if got, want := len(p.Routes()) > 0, slices.Contains(c.want, host); got != want {
						t.Errorf("host %d has the route: %t, want %t", host, got, want)
					}
				}
				peers[c.from].Withdraw(key)
				for host, p := range peers {
					bt.Want(t, p.Routes())
					wantState(t, r, host, bgp.Established)
				}
			})
		})
	}
}

func TestWhatARouteLooksLikeWhenPassedOn(t *testing.T) {
	sent := route(func(r *bt.Route) {
		r.ASPath, r.LocalPref, r.MED, r.HasMED = path(external, 4200000000), 200, 5, true
		r.NextHop, r.Opaque = bt.Addr(77), labtest.Unhex("c0 f0 01 aa")
	})
	for name, c := range map[string]struct {
		from, to int
		change   func(*bt.Route)
	}{
		"from a client": {client, client2, func(r *bt.Route) {
			r.OriginatorID, r.ClusterList = 0xc0000202, []uint32{0xc0000201}
		}},
		"from another": {client2, internal, func(r *bt.Route) {
			r.OriginatorID, r.ClusterList = 0xc0000203, []uint32{0xc0000264}
		}},
		"to a client": {internal, client2, func(r *bt.Route) {
			r.OriginatorID, r.ClusterList = 0xc0000204, []uint32{0xc0000264}
		}},
		"from another AS":     {external, client, func(r *bt.Route) { r.LocalPref = 100 }},
		"to another AS":       {client, external, leaveAS},
		"to a 2-byte speaker": {client, external2, leaveAS},
	} {
		t.Run(name, func(t *testing.T) {
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				_, peers := star(n)
				peers[c.from].Announce(key, sent)
				want := sent
				want.Opaque = labtest.Unhex("e0 f0 01 aa") // now partial
				c.change(&want)
				got := peers[c.to].Route(key)
				if c.to == external2 { // its path comes in two parts
					got.ASPath = path(slices.Concat(asns(got.ASPath)...)...)
				}
				bt.Want(t, []string{fmt.Sprintf("%+v", got)}, fmt.Sprintf("%+v", want))
			})
		})
	}
}

func asns(p wire.ASPath) (segments [][]uint32) {
	for _, s := range p {
		segments = append(segments, s.ASNs)
	}
	return segments
}

func leaveAS(r *bt.Route) {
	r.ASPath, r.LocalPref, r.MED, r.HasMED = path(bt.AS, external, 4200000000), 100, 0, false
}

func TestASecondReflectorKeepsTheOriginator(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		_, peers := star(n)
		peers[internal].Announce(key, route(func(r *bt.Route) { r.OriginatorID, r.ClusterList = 9, []uint32{8} }))
		if got := peers[client].Route(key); got.OriginatorID != 9 ||
			!slices.Equal(got.ClusterList, []uint32{0xc0000201, 8}) {
			t.Errorf("got %+v", got)
		}
	})
}

func TestARouteThatLoopedCountsOnceTheClusterIsGone(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		r, peers := star(n)
		peers[internal].Announce(key, route(func(r *bt.Route) { r.ClusterList = []uint32{0xc0000264} }))
		r.Config.Neighbors = slices.Delete(r.Config.Neighbors, 1, 2)
		r.Apply()
		bt.Want(t, peers[client].Routes(), key.String())
	})
}

// In each case the winner is worse at a later step, so only the step named can
// have decided. Both orders of arrival must agree.
func TestDecisionSteps(t *testing.T) {
	type offer struct {
		from int
		edit func(*bt.Route)
	}
	med := func(value uint32, as ...uint32) func(*bt.Route) {
		return func(r *bt.Route) { r.ASPath, r.MED, r.HasMED = path(as...), value, value > 0 }
	}
	far := func(r *bt.Route) { r.NextHop = bt.Addr(88) }
	for name, offers := range map[string][]offer{ // the winner first
		"reachable":  {{5, plain}, {4, func(r *bt.Route) { r.LocalPref, r.NextHop = 200, bt.Addr(99) }}},
		"LOCAL_PREF": {{5, func(r *bt.Route) { r.LocalPref, r.ASPath = 101, path(9) }}, {4, plain}},
		"AS_PATH":    {{5, func(r *bt.Route) { r.ASPath, r.Origin = path(9), 2 }}, {4, med(0, 9, 9)}},
		"a set counts one": {
			{5, func(r *bt.Route) { r.ASPath = wire.ASPath{{Set: true, ASNs: []uint32{7, 8, 9}}} }},
			{4, med(0, 9, 9)},
		},
		"ORIGIN": {
			{5, func(r *bt.Route) { r.MED, r.HasMED = 9, true }},
			{4, func(r *bt.Route) { r.Origin = 1 }},
		},
		"MED":              {{5, med(1, external)}, {external, med(2, external)}},
		"no MED is lowest": {{5, med(0, 9)}, {4, med(1, 9)}},
		"MEDs of two ASes": {{4, med(2, 8)}, {5, med(1, 9)}},
		"MED eliminates":   {{4, med(5, 8)}, {3, med(2, 9)}, {5, med(1, 9)}},
		"eBGP": {
			{external, func(r *bt.Route) { r.ASPath, r.NextHop = path(external), bt.Addr(88) }},
			{4, med(0, 9)},
		},
		"IGP metric":    {{5, plain}, {4, far}},
		"identifier":    {{4, func(r *bt.Route) { r.ClusterList = []uint32{9} }}, {5, plain}},
		"ORIGINATOR_ID": {{5, func(r *bt.Route) { r.OriginatorID, r.ClusterList = 1, []uint32{9} }}, {4, plain}},
		"CLUSTER_LIST": {
			{5, func(r *bt.Route) { r.OriginatorID = 1 }},
			{4, func(r *bt.Route) { r.OriginatorID, r.ClusterList = 1, []uint32{9} }},
		},
		"peer address": {
			{4, func(r *bt.Route) { r.OriginatorID = 1 }},
			{5, func(r *bt.Route) { r.OriginatorID = 1 }},
		},
	} {
		t.Run(name, func(t *testing.T) {
			for first := range offers {
				bt.Run(t, func(t *testing.T, n *bt.Network) {
					r, peers := star(n)
					r.SetMetric(88, 10)
					r.SetMetric(99, bt.Unreachable)
					for _, o := range slices.Concat(offers[first:], offers[:first]) {
						offered := route(o.edit)
						offered.Label = uint32(o.from)
						peers[o.from].Announce(key, offered)
					}
					if got := peers[client].Route(key).Label; got != uint32(offers[0].from) {
						t.Errorf("beginning with offer %d, host %d won", first, got)
					}
				})
			}
		})
	}
}

func TestOurOwnRouteBeatsAnyOther(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		r, peers := star(n)
		peers[client2].Announce(key, route(func(r *bt.Route) { r.LocalPref = 1000 }))
		r.SetLocal("red", "10.0.0.0/8")
		r.SetVRFs(bt.VRF("red", "1:1", "", ""))
		if got := peers[client].Route(key); got.NextHop != r.Source || got.OriginatorID != 0 {
			t.Errorf("got %+v", got)
		}
	})
}

func TestAMalformedUpdateWithdrawsItsRoutes(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		r, peers := star(n)
		malformed := route(func(r *bt.Route) { r.Origin = 3 })
		for range 120 {
			peers[client].Announce(key, route(plain))
			peers[client].Announce(key, malformed)
			bt.Want(t, peers[client2].Events(), "+"+key.String(), "-"+key.String())
		}
		wantState(t, r, client, bgp.Established)
		peers[internal].Announce(key, malformed)
		if lines := r.Logged("ORIGIN: value 3"); len(lines) != 6 ||
			len(r.Logged(`as a withdrawal" neighbor=192.0.2.4`)) != 1 {
			t.Errorf("logged %q, want five lines of the flood and one of the other neighbor", lines)
		}
		bt.Pass(time.Minute)
		if len(r.Logged(`as a withdrawal" count=115`)) != 1 {
			t.Errorf("logged %q, want a count of the rest", r.Logged("suppressed"))
		}
	})
}

func TestRouteRefreshSendsOneFamilyAgain(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		_, peers := star(n)
		peers[client].Announce(key, route(plain))
		peers[client].Announce(key, route(plain)) // a repeat is no news
		bt.Want(t, peers[client2].Events(), "+"+key.String())
		peers[client].Announce(bt.VPN("1:1", "2001:db8::/32"), route(plain))
		peers[client2].Events()
		for _, body := range []string{"0001 01 80", "0001 00 01", "0001 00 80"} {
			peers[client2].Send(bt.Message(wire.TypeRefresh, body))
			bt.Want(t, peers[client2].Events(), map[string][]string{"0001 00 80": {"+" + key.String()}}[body]...)
		}
	})
}

func TestASlowPeerSkipsWhatItMissedAndDelaysNoOne(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		_, peers := star(n)
		slow := peers[client2]
		slow.Stall()
		for i := range 200 {
			passing := bt.VPN("2:2", fmt.Sprintf("10.%d.0.0/16", i))
			peers[client].Announce(key, bt.Tagged(uint32(100+i), ""))
			peers[client].Announce(passing, route(plain))
			peers[client].Withdraw(passing)
		}
		if got := peers[internal].Route(key).Label; got != 299 {
			t.Errorf("a quick peer has label %d, want 299", got)
		}
		slow.Resume()
		bt.Want(t, slow.Routes(), key.String())
		if events := slow.Events(); len(events) > 4 || slow.Route(key).Label != 299 {
			t.Errorf("the slow peer got %q, and has label %d", events, slow.Route(key).Label)
		}
	})
}
