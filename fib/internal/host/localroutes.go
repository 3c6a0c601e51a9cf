package host

import (
	"encoding/binary"
	"math"
	"net/netip"

	"golang.org/x/sys/unix"

	"vtpe/fib/internal/links"
	"vtpe/fib/internal/rtnl"
)

// metricAnnounced is that of a tunnel address prefix in the main table.
const metricAnnounced = rtnl.Protocol

// subnet is a connected prefix on a port that is up.
type subnet struct {
	prefix netip.Prefix
	port   links.ID
}

// localRoutes returns a VRF's routes that need no BGP, each after those that it depends on.
func localRoutes(v VRF, table uint32, present links.Snapshot) []route {
	var (
		routes  []route
		subnets []subnet
		taken   = map[rtnl.RouteKey]bool{}
	)
	add := func(prefix netip.Prefix, metric uint32, kind int, hops ...nexthop) {
		if key := (rtnl.RouteKey{Table: table, Prefix: prefix, Metric: metric}); !taken[key] {
			taken[key] = true
			routes = append(routes, route{RouteKey: key, kind: kind, hops: hops})
		}
	}

	for _, port := range v.Ports {
		l, _ := present.ID(port.Name)
		if !present[port.Name].Up {
			continue
		}
		subnets = append(subnets, subnet{linkLocal, l})
		for _, a := range port.Addresses {
			if linkLocal.Contains(a.Addr()) {
				continue
			}
			on := nexthop{link: l.Index}
			add(netip.PrefixFrom(a.Addr(), a.Addr().BitLen()), rtnl.MetricOwn, unix.RTN_LOCAL, on)
			if a.Addr().Is4() && a.Bits() < 31 {
				add(netip.PrefixFrom(broadcast(a), 32), rtnl.MetricOwn, unix.RTN_BROADCAST, on)
			}
			add(a.Masked(), rtnl.MetricLocal, unix.RTN_UNICAST, on)
			subnets = append(subnets, subnet{a.Masked(), l})
		}
	}
	for _, loopback := range v.Loopbacks {
		for _, a := range loopback.Addresses {
			taken[rtnl.RouteKey{Table: table, Prefix: a, Metric: rtnl.MetricLocal}] = true
		}
	}
	for _, r := range staticRoutes(v.Statics, subnets, present) {
		r.Table, r.Metric = table, rtnl.MetricLocal
		if taken[r.RouteKey] {
			continue
		}
		if v.StaticsYield {
			r.Metric = rtnl.MetricYielding
		}
		routes = append(routes, r)
	}
	return routes
}

var linkLocal = netip.MustParsePrefix("fe80::/10")

func broadcast(p netip.Prefix) netip.Addr {
	a := p.Addr().As4()
	binary.BigEndian.PutUint32(a[:], binary.BigEndian.Uint32(a[:])|math.MaxUint32>>p.Bits())
	return netip.AddrFrom4(a)
}
