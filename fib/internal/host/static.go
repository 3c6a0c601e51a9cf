package host

import (
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"vtpe/fib/internal/links"
	"vtpe/fib/internal/rtnl"
)

// resolver finds the ports and gateways of one VRF's static routes.
type resolver struct {
	subnets []subnet
	present links.Snapshot
	statics map[netip.Prefix]Static
	// resolved has nil for a route that is unusable, and for one that is being resolved, which ends a loop.
	resolved map[netip.Prefix]*route
}

// staticRoutes returns those that are usable, without a table or metric.
func staticRoutes(statics []Static, subnets []subnet, present links.Snapshot) (routes []route) {
	r := resolver{subnets, present, map[netip.Prefix]Static{}, map[netip.Prefix]*route{}}
	for _, s := range statics {
		r.statics[s.Prefix] = s
	}
	for _, s := range statics {
		if found := r.route(s.Prefix); found != nil {
			routes = append(routes, *found)
		}
	}
	return routes
}

// route gives a static route its usable next hops of the lowest preference. It discards only if it has no other.
func (r resolver) route(prefix netip.Prefix) *route {
	s, configured := r.statics[prefix]
	best, known := r.resolved[prefix]
	if known || !configured {
		return best
	}
	r.resolved[prefix] = nil
	for _, n := range s.NextHops {
		hops, usable := r.hops(n)
		if !usable || best != nil && n.Preference > best.preference {
			continue
		}
		if best == nil || n.Preference < best.preference {
			best = &route{
				RouteKey: rtnl.RouteKey{Prefix: prefix}, kind: unix.RTN_BLACKHOLE,
				static: true, preference: n.Preference,
			}
		}
		for _, h := range hops {
			if !slices.Contains(best.hops, h) {
				best.kind, best.hops = unix.RTN_UNICAST, append(best.hops, h)
			}
		}
	}
	r.resolved[prefix] = best
	return best
}

// hops resolves one next hop. One that discards is usable, and has none.
func (r resolver) hops(n NextHop) (hops []nexthop, usable bool) {
	if n.OnLink {
		return []nexthop{{link: r.present[n.Port].Index}}, r.present[n.Port].Up
	}
	if !n.Gateway.IsValid() {
		return nil, true
	}
	longest := -1
	for _, s := range r.subnets {
		if s.prefix.Contains(n.Gateway) && s.prefix.Bits() > longest && (n.Port == "" || n.Port == s.port.Name) {
			hops, longest = []nexthop{{gateway: n.Gateway, link: s.port.Index}}, s.prefix.Bits()
		}
	}
	for bits := n.Gateway.BitLen(); n.Recurse && bits > longest; bits-- {
		if through := r.route(netip.PrefixFrom(n.Gateway, bits).Masked()); through != nil {
			return through.hopsTo(n.Gateway), len(through.hops) > 0
		}
	}
	return hops, len(hops) > 0
}

// hopsTo returns the next hops by which a route reaches one of its addresses.
func (r *route) hopsTo(a netip.Addr) []nexthop {
	hops := slices.Clone(r.hops)
	for i, h := range hops {
		if !h.gateway.IsValid() {
			hops[i].gateway, hops[i].offSubnet = a, true
		}
	}
	return hops
}
