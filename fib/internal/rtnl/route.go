package rtnl

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Within a VRF's table, the lower metric wins for one prefix.
const (
	MetricOwn      = 1  // the VRF's own addresses
	MetricLocal    = 10 // connected and static
	MetricSteered  = 19 // fib/bpf/maps.h has this and the next too
	MetricBGP      = 20
	MetricYielding = 30 // static, where BGP may override it
	MetricLast     = 0xff000000
)

// RouteKey identifies a route in the kernel.
type RouteKey struct {
	Table  uint32
	Prefix netip.Prefix
	Metric uint32
}

// FromBGP reports whether a route of ours with this key is one that BGP gave.
func (k RouteKey) FromBGP() bool { return k.Metric == MetricBGP || k.Metric == MetricSteered }

func parseRoute(message []byte) (RouteKey, *nl.RtMsg) {
	h, attrs := nl.DeserializeRtMsg(message), Attributes(message[unix.SizeofRtMsg:])
	destination, ok := netip.AddrFromSlice(attrs[unix.RTA_DST])
	if !ok && h.Family == unix.AF_INET {
		destination = netip.IPv4Unspecified()
	} else if !ok {
		destination = netip.IPv6Unspecified()
	}
	return RouteKey{
		Table:  uint32Of(attrs[unix.RTA_TABLE]),
		Prefix: netip.PrefixFrom(destination, int(h.Dst_len)),
		Metric: uint32Of(attrs[unix.RTA_PRIORITY]),
	}, h
}

// DumpRoutes visits the routes of one table, or with table zero of all, until visit returns false.
func DumpRoutes(table uint32, visit func(key RouteKey, ours bool) bool) error {
	more := true
	for _, all := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
		header := &nl.RtMsg{RtMsg: unix.RtMsg{Family: uint8(Family(all))}}
		err := Dump(unix.RTM_GETROUTE, func(message []byte) bool {
			if key, h := parseRoute(message); h.Flags&unix.RTM_F_CLONED == 0 && more {
				more = visit(key, h.Protocol == Protocol)
			}
			return more
		}, header, nl.NewRtAttr(unix.RTA_TABLE, nl.Uint32Attr(table)))
		if err != nil && !errors.Is(err, unix.ENOENT) { // no such table
			return err
		}
	}
	return nil
}

// LookUpRoute returns the route that the host would use, with those of its next hops that have a carrier.
func LookUpRoute(to netip.Addr) (netlink.Route, []*netlink.NexthopInfo) {
	compatLock.RLock()
	defer compatLock.RUnlock()
	routes, err := netlink.RouteGetWithOptions(to.AsSlice(), &netlink.RouteGetOptions{FIBMatch: true})
	if err != nil || len(routes) == 0 {
		return netlink.Route{}, nil
	}
	r, hops := routes[0], routes[0].MultiPath
	if len(hops) == 0 && r.LinkIndex != 0 {
		hops = []*netlink.NexthopInfo{
			{LinkIndex: r.LinkIndex, Gw: r.Gw, Via: r.Via, Encap: r.Encap, Flags: r.Flags},
		}
	}
	if len(hops) == 0 && r.Type == unix.RTN_UNICAST {
		// With nexthop_compat_mode off, a route names only its nexthop object. One path will do.
		if chosen, err := netlink.RouteGet(to.AsSlice()); err == nil && len(chosen) > 0 {
			c := chosen[0]
			hops = []*netlink.NexthopInfo{{LinkIndex: c.LinkIndex, Gw: c.Gw, Via: c.Via, Encap: c.Encap}}
		}
	}
	return r, slices.DeleteFunc(hops, func(h *netlink.NexthopInfo) bool {
		return h.Flags&(unix.RTNH_F_DEAD|unix.RTNH_F_LINKDOWN) != 0
	})
}
