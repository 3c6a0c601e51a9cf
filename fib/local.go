package fib

import (
	"encoding/binary"
	"math"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// Within a VRF's table, the lower metric wins for one prefix.
const (
	metricOwn     = 1  // the VRF's own addresses
	metricLocal   = 10 // connected and static
	metricSteered = 19 // bpf/maps.h has it too
	metricBGP     = 20
	metricLast    = 0xff000000
)

// metricAnnounced is that of a tunnel address prefix in the main table.
const metricAnnounced = protocol

// subnet is a connected prefix on a port that is up.
type subnet struct {
	prefix netip.Prefix
	port   link
}

// localRoutes returns a VRF's routes that need no BGP, each after those that it depends on.
func localRoutes(v VRF, table uint32, links map[string]link) []route {
	var (
		routes  []route
		subnets []subnet
		taken   = map[routeKey]bool{}
	)
	add := func(prefix netip.Prefix, metric uint32, kind int, hops ...hop) {
		if key := (routeKey{table, prefix, metric}); !taken[key] {
			taken[key] = true
			routes = append(routes, route{routeKey: key, kind: kind, hops: hops})
		}
	}

	for _, port := range v.Ports {
		l := links[port.Name]
		if !l.up {
			continue
		}
		subnets = append(subnets, subnet{linkLocal, l})
		for _, a := range port.Addresses {
			if linkLocal.Contains(a.Addr()) {
				continue
			}
			on := hop{link: l.index}
			add(netip.PrefixFrom(a.Addr(), a.Addr().BitLen()), metricOwn, unix.RTN_LOCAL, on)
			if a.Addr().Is4() && a.Bits() < 31 {
				add(netip.PrefixFrom(broadcast(a), 32), metricOwn, unix.RTN_BROADCAST, on)
			}
			add(a.Masked(), metricLocal, unix.RTN_UNICAST, on)
			subnets = append(subnets, subnet{a.Masked(), l})
		}
	}
	for _, s := range v.Statics {
		if hops, discard := chooseHops(s.NextHops, subnets); len(hops) > 0 {
			add(s.Prefix, metricLocal, unix.RTN_UNICAST, hops...)
		} else if discard {
			add(s.Prefix, metricLocal, unix.RTN_BLACKHOLE)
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
func chooseHops(candidates []NextHop, subnets []subnet) (hops []hop, discard bool) {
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

func resolveHop(n NextHop, subnets []subnet) (h hop, usable bool) {
	if !n.Gateway.IsValid() {
		return hop{}, true
	}
	longest := -1
	for _, s := range subnets {
		if s.prefix.Contains(n.Gateway) && s.prefix.Bits() > longest && (n.Port == "" || n.Port == s.port.name) {
			h, longest = hop{gateway: n.Gateway, link: s.port.index}, s.prefix.Bits()
		}
	}
	return h, longest >= 0
}
