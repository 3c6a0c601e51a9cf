package l3vpn_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

const ceAS = 65101

// peWithCEs is a PE whose VRFs, red on port 1 and blue on port 2, each have
// CEs on hosts 11 and 12.
type peWithCEs struct {
	*bt.Router
	n    *bt.Network
	a, b *bt.Peer // other PEs
}

func startSites(n *bt.Network, vrfs ...l3vpn.VRF) peWithCEs {
	pe, a, b := start(n, vrfs...)
	for i, v := range vrfs {
		ces := []bgp.Neighbor{bt.CE(11, ceAS), bt.CE(12, ceAS)}
		pe.Config.VRFs = append(pe.Config.VRFs, bgp.VRF{Name: v.Name, Neighbors: ces})
		pe.SetPort(v.Name, i+1)
	}
	pe.Apply()
	pe.Events()
	return peWithCEs{pe, n, a, b}
}

func (s peWithCEs) dialCE(host, port int) *bt.Peer { return s.n.DialCE(host, 1, port, ceAS) }

// edit changes both neighbors of red.
func (s peWithCEs) edit(change func(*bgp.Neighbor)) {
	for i := range s.Config.VRFs[0].Neighbors {
		change(&s.Config.VRFs[0].Neighbors[i])
	}
	s.Apply()
}

var (
	site    = bt.IP("10.1.0.0/16")
	siteVPN = bt.VPN("1:1", "10.1.0.0/16")
	subnets = []string{"192.0.2.0/24", "2001:db8:ce::/64"}
)

func remote(label uint32, asns ...uint32) bt.Route {
	r := bt.Tagged(label, "7:7")
	r.ASPath = bt.Through(asns...).ASPath
	return r
}

func TestOneNeighborAddressInTwoVRFs(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := startSites(n, red, blue)
		inRed, inBlue := pe.dialCE(11, 1), pe.dialCE(11, 2)
		inRed.Announce(site, bt.Through(ceAS))
		v6 := bt.Through(ceAS)
		v6.NextHop = netip.MustParseAddr("2001:db8:ce::11")
		inBlue.Announce(bt.IP("2001:db8:2::/48"), v6)
		bt.Want(t, pe.Routes(), "blue 2001:db8:2::/48 2001:db8:ce::11%p2", "red 10.1.0.0/16 192.0.2.11%p1")
		if r := pe.a.Route(siteVPN); r.ASPath.String() != "65101" || r.NextHop != bt.Addr(1) ||
			!slices.Equal(slices.Collect(r.Targets()), red.Export) {
			t.Errorf("exported as %+v", r)
		}

		pe.a.Announce(bt.VPN("2:1", "10.2.0.0/16"), remote(100, 65102))
		pe.a.Announce(bt.VPN("2:1", "2001:db8:9::/48"), remote(100, 65102))
		bt.Want(t, inRed.Routes(), "10.2.0.0/16", subnets[0], "2001:db8:9::/48", subnets[1])
		bt.Want(t, inBlue.Routes(), subnets...)
		if r := inRed.Route(bt.IP("10.2.0.0/16")); r.ASPath.String() != "65000 65102" || r.NextHop != bt.Addr(1) ||
			r.ExtCommunities != nil {
			t.Errorf("the CE is told %+v", r)
		}
		if got := inRed.Route(bt.IP("2001:db8:9::/48")).NextHop.String(); got != "2001:db8:ce::1" {
			t.Errorf("IPv6 over an IPv4 session has next hop %s", got)
		}
	})
}

func TestACECannotSteerItsRoutes(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := startSites(n, red, blue)
		ce, r := pe.dialCE(11, 1), bt.Tagged(0, "8:8")
		r.ASPath, r.LocalPref = bt.Through(ceAS).ASPath, 900
		r.AddEncapsulations(wire.UDP)
		r.AddPrefixCommunity(wire.DefaultCodePoints, netip.MustParsePrefix("203.0.113.0/24"))
		r.AddPrefixCommunity(wire.DefaultCodePoints, netip.MustParsePrefix("2001:db8:f::/64"))
		ce.Announce(site, r)
		bt.Want(t, pe.Routes(), "red 10.1.0.0/16 192.0.2.11%p1")
		if got := pe.a.Route(siteVPN); !slices.Equal(got.ExtCommunities, []uint64{uint64(red.Export[0])}) ||
			len(got.IPv6Communities) != 0 || got.LocalPref != 100 {
			t.Errorf("exported as %+v", got)
		}
		for _, via := range []netip.Addr{bt.Addr(1), netip.MustParseAddr("203.0.113.1")} {
			r.NextHop = via
			ce.Announce(site, r)
			bt.Want(t, pe.Routes())
		}
	})
}

func TestSitesThatShareAnAS(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := startSites(n, red)
		one, other := pe.dialCE(11, 1), pe.dialCE(12, 1)
		one.Announce(site, bt.Through(ceAS, ceAS))
		pe.edit(func(c *bgp.Neighbor) { c.ReplacePeerAS = true })
		if got := other.Route(site).ASPath.String(); got != "65000 65000 65000" {
			t.Errorf("with AS override the path is %s", got)
		}
		bt.Want(t, one.Routes(), subnets...)

		// The site of origin keeps a site's route from coming back to it by any way.
		soo, _ := wire.ParseSiteOfOrigin("route-origin:7:1")
		pe.edit(func(c *bgp.Neighbor) { c.SiteOfOrigin = soo })
		fromSameSite := remote(100, ceAS)
		fromSameSite.AddExtCommunity(0x0003_0007_00000001)
		pe.a.Announce(bt.VPN("2:1", "10.3.0.0/16"), fromSameSite)
		bt.Want(t, other.Routes(), subnets...)
		if got := pe.a.Route(siteVPN).ExtCommunities; !slices.Contains(got, 0x0003_0007_00000001) {
			t.Errorf("exported with %x", got)
		}

		one.Announce(site, bt.Through(ceAS, bt.AS))
		bt.Want(t, pe.Routes(), "red 10.3.0.0/16 2:1@192.0.2.2")
		pe.edit(func(c *bgp.Neighbor) { c.AllowOwnAS = 1 })
		bt.Want(t, pe.Routes(), "red 10.1.0.0/16 192.0.2.11%p1", "red 10.3.0.0/16 2:1@192.0.2.2")
		if got := pe.Neighbor(11).Transitions; got != 1 {
			t.Errorf("the session was established %d times", got)
		}
	})
}

func TestASessionFollowsItsPort(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := startSites(n, red)
		pe.dialCE(11, 1).Announce(site, bt.Through(ceAS))
		pe.SetPort("red", 0)
		bt.Want(t, pe.a.Routes())
		if pe.Neighbor(11).State != bgp.Idle || len(pe.Logged("no port that is up")) != 1 {
			t.Errorf("%v, and the log has %q", pe.Neighbor(11).State, pe.Logged(""))
		}
		pe.SetPort("red", 5)
		pe.dialCE(11, 5).Announce(site, bt.Through(ceAS))
		bt.Want(t, pe.Routes(), "red 10.1.0.0/16 192.0.2.11%p5")
	})
}

func TestNextHopsBeyondTheLink(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := startSites(n, red)
		ce, far, linkLocal := pe.dialCE(11, 1), bt.Through(ceAS), bt.Through(ceAS)
		far.NextHop, linkLocal.NextHop = netip.MustParseAddr("10.255.0.1"), netip.MustParseAddr("fe80::11")
		ce.Announce(site, far)
		ce.Announce(bt.IP("2001:db8:1::/48"), linkLocal)
		bt.Want(t, pe.Routes(), "red 2001:db8:1::/48 fe80::11%p1")
		pe.SetLocal("red", "10.255.0.1/32 192.0.2.40")
		bt.Want(t, pe.Routes(), "red 10.1.0.0/16 192.0.2.40%p1", "red 2001:db8:1::/48 fe80::11%p1")
	})
}

func TestPrefixLimits(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := startSites(n, red)
		limit := func(r bgp.Rules) {
			pe.edit(func(c *bgp.Neighbor) { c.Rules = map[wire.Family]bgp.Rules{wire.IPv4: r} })
		}
		announce := func(routes int) *bt.Peer {
			ce := pe.dialCE(11, 1)
			for i := range routes {
				ce.Events()
				ce.Announce(bt.IP(fmt.Sprintf("10.%d.0.0/16", i)), bt.Through(ceAS))
			}
			return ce
		}
		over := func() bool { return pe.Neighbor(11).Families[0].OverLimit }

		limit(bgp.Rules{Accepted: bgp.Limit{Max: 2, WarnPercent: 50}})
		bt.Want(t, announce(3).Events(), "NOTIFICATION 6/1", "closed")
		bt.Want(t, pe.Routes())
		bt.Pass(29 * time.Second)
		if pe.Neighbor(11).State != bgp.Idle || !over() || len(pe.Logged("near its prefix limit")) != 1 {
			t.Errorf("%+v, and the log has %q", pe.Neighbor(11), pe.Logged(""))
		}
		bt.Pass(2 * time.Second)
		ce := announce(2)
		limit(bgp.Rules{Accepted: bgp.Limit{Max: 1, WarnOnly: true}})
		if len(pe.Routes()) != 2 || !over() {
			t.Errorf("with only a warning: %q, %+v", pe.Routes(), pe.Neighbor(11))
		}
		// What policy rejects counts against the one limit, and not the other.
		limit(bgp.Rules{Import: &policy.Chain{}, Accepted: bgp.Limit{Max: 1}})
		if over() {
			t.Error("rejected routes count as accepted")
		}
		limit(bgp.Rules{Import: &policy.Chain{}, Received: bgp.Limit{Max: 1}})
		bt.Want(t, ce.Events(), "NOTIFICATION 6/1", "closed")
		limit(bgp.Rules{})
		if pe.Neighbor(11).State != bgp.Active {
			t.Error("lifting the limit does not end the wait")
		}
	})
}

func TestECMPAndBackup(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := startSites(n, red)
		one, other := pe.dialCE(11, 1), pe.dialCE(12, 1)
		set := func(m l3vpn.Multipath) { pe.VRFs[0].Multipath = m; pe.Apply() }
		pe.a.Announce(bt.VPN("2:1", "10.1.0.0/16"), remote(100, ceAS))
		pe.b.Announce(bt.VPN("3:1", "10.1.0.0/16"), remote(100, 65102))
		set(l3vpn.Multipath{PEs: 2})
		bt.Want(t, pe.Routes(), "red 10.1.0.0/16 2:1@192.0.2.2 else 3:1@192.0.2.3")
		set(l3vpn.Multipath{PEs: 2, AnyAS: true})
		bt.Want(t, pe.Routes(), "red 10.1.0.0/16 2:1@192.0.2.2 3:1@192.0.2.3")

		one.Announce(site, bt.Through(ceAS))
		other.Announce(site, bt.Through(ceAS))
		bt.Want(t, pe.Routes(), "red 10.1.0.0/16 192.0.2.11%p1 else 2:1@192.0.2.2")
		set(l3vpn.Multipath{Customers: 2})
		bt.Want(t, pe.Routes(), "red 10.1.0.0/16 192.0.2.11%p1 192.0.2.12%p1 else 2:1@192.0.2.2")
		worse := bt.Through(ceAS)
		worse.MED, worse.HasMED = 5, true
		one.Announce(site, worse)
		bt.Want(t, pe.Routes(), "red 10.1.0.0/16 192.0.2.12%p1 else 2:1@192.0.2.2")

		// A better route from elsewhere is used, and the site's own is still exported.
		better := remote(100, 65102)
		better.LocalPref = 200
		pe.b.Announce(bt.VPN("3:1", "10.1.0.0/16"), better)
		bt.Want(t, pe.Routes(), "red 10.1.0.0/16 3:1@192.0.2.3 else 2:1@192.0.2.2")
		if pe.a.Route(siteVPN).HasMED || other.Route(site).ASPath.String() != "65000 65102" {
			t.Errorf("exported %+v, and the CE has %+v", pe.a.Route(siteVPN), other.Route(site))
		}
	})
}

func TestAVRFWithoutAnRDRoutesAmongItsCEs(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe := startSites(n, l3vpn.VRF{Name: "red", Standalone: true})
		one, other := pe.dialCE(11, 1), pe.dialCE(12, 1)
		one.Announce(site, bt.Through(ceAS))
		bt.Want(t, other.Routes(), "10.1.0.0/16", subnets[0], subnets[1])
		bt.Want(t, pe.a.Routes())
		if pe.Pool.InUse() != 0 {
			t.Errorf("%d labels are in use", pe.Pool.InUse())
		}
	})
}
