package tests

import (
	"net/netip"
	"testing"

	"vtpe/internal/lab"
)

// behind are networks behind a site's router, each with a host and a hole.
var behind = map[lab.Family]struct{ network, host, hole netip.Prefix }{
	lab.IPv4: {
		netip.MustParsePrefix("198.19.0.0/16"),
		netip.MustParsePrefix("198.19.0.1/32"),
		netip.MustParsePrefix("198.19.7.0/24"),
	},
	lab.IPv6: {
		netip.MustParsePrefix("2001:db8:f000::/36"),
		netip.MustParsePrefix("2001:db8:f000::1/128"),
		netip.MustParsePrefix("2001:db8:f007::/48"),
	},
}

func TestStaticRoutesAreExportedAndFollowed(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Veth)
	b.Static = map[netip.Prefix]string{}
	for family, far := range behind {
		b.Static[far.network], b.Static[far.hole] = b.site.Addr(family).String(), "DROP"
		n.must(b.site.Up("lo", far.host, netip.PrefixFrom(far.hole.Addr().Next(), far.host.Bits())))
	}
	n.start()
	connect(a, b)

	for _, far := range behind {
		n.must(a.site.Reach(n.ctx(), b.site, far.host.Addr()))
		n.must(a.site.Transfer(n.ctx(), b.site, far.host.Addr(), 1<<20))
		s := a.stream(far.hole.Addr().Next(), lab.Shape{})
		b.pe.drops("no-route", 10, func() { n.must(s.Send(10)) })
		b.awaitArrivals(s, 0)
	}

	// A route is only as good as the link to its next hop.
	b.pe.set(lab.Update("/interfaces/interface[name=red]/config/enabled", false))
	for _, far := range behind {
		a.awaitRoute(far.network, false)
	}
	b.pe.apply()
	for _, far := range behind {
		n.must(a.site.Reach(n.ctx(), b.site, far.host.Addr()))
	}

	b.Static = nil
	b.pe.apply()
	for _, far := range behind {
		a.awaitRoute(far.network, false)
		b.awaitRoute(far.network, false)
	}
	a.reach(b)
}
