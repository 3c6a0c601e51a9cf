package host

import (
	"encoding/binary"
	"math"
	"net/netip"
	"slices"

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
	for _, s := range v.Statics {
		if hops, discard := chooseHops(s.NextHops, subnets); len(hops) > 0 {
			add(s.Prefix, rtnl.MetricLocal, unix.RTN_UNICAST, hops...)
		} else if discard {
			add(s.Prefix, rtnl.MetricLocal, unix.RTN_BLACKHOLE)
		}
	}
	return routes
}

var linkLocal = netip.MustParsePrefix("fe80::/10")

func broadcast(p netip.Prefix) netip.Addr {
	a := p.Addr().As4()
	binary.BigEndian.PutUint32(a[:], binary.BigEndian.Uint32(a[:])|math.MaxUint32>>p.Bits())
	return netip.AddrFrom4(a)
}

// chooseHops returns the usable next hops of the lowest preference, and whether discarding is one.
func chooseHops(candidates []NextHop, subnets []subnet) (hops []nexthop, discard bool) {
	best := uint32(math.MaxUint32)
	for _, n := range candidates {
		h, usable := resolveHop(n, subnets)
		if !usable || n.Preference > best {
			continue
		}
		if n.Preference < best {
			best, hops, discard = n.Preference, nil, false
		}
		if !n.Gateway.IsValid() {
			discard = true
		} else if !slices.Contains(hops, h) {
			hops = append(hops, h)
		}
	}
	return hops, discard
}

func resolveHop(n NextHop, subnets []subnet) (h nexthop, usable bool) {
	if !n.Gateway.IsValid() {
		return nexthop{}, true
	}
	longest := -1
	for _, s := range subnets {
		if s.prefix.Contains(n.Gateway) && s.prefix.Bits() > longest && (n.Port == "" || n.Port == s.port.Name) {
			h, longest = nexthop{gateway: n.Gateway, link: s.port.Index}, s.prefix.Bits()
		}
	}
	return h, longest >= 0
}
