package host

import (
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/rtnl"
)

// route is a route that the plan puts into a table: any but BGP's.
type route struct {
	rtnl.RouteKey
	kind int // RTN_*
	hops []nexthop

	static     bool
	preference uint32 // of a static route
}

type nexthop struct {
	gateway netip.Addr // zero if the destination is on the link
	link    int
	// offSubnet has the kernel take the gateway as on the link, though no subnet there has it.
	offSubnet bool
}

func (r route) key() any       { return r.RouteKey }
func (r route) String() string { return fmt.Sprintf("route %v in table %d", r.Prefix, r.Table) }

func routeMessage(k rtnl.RouteKey) *netlink.Route {
	address := k.Prefix.Addr()
	return &netlink.Route{
		Table:    int(k.Table),
		Dst:      &net.IPNet{IP: address.AsSlice(), Mask: net.CIDRMask(k.Prefix.Bits(), address.BitLen())},
		Priority: int(k.Metric),
		Protocol: rtnl.Protocol,
		Scope:    unix.RT_SCOPE_NOWHERE, // in a deletion: any
	}
}

func (r route) add(*kernel) error {
	m := routeMessage(r.RouteKey)
	m.Type, m.Scope = r.kind, unix.RT_SCOPE_UNIVERSE
	switch {
	case r.kind == unix.RTN_LOCAL:
		m.Scope = unix.RT_SCOPE_HOST
	case len(r.hops) == 1 && !r.hops[0].gateway.IsValid():
		m.Scope = unix.RT_SCOPE_LINK
	}
	if len(r.hops) == 1 {
		h := r.nexthopInfo(r.hops[0])
		m.LinkIndex, m.Gw, m.Via, m.Flags = h.LinkIndex, h.Gw, h.Via, h.Flags
	} else {
		for _, h := range r.hops {
			m.MultiPath = append(m.MultiPath, r.nexthopInfo(h))
		}
	}
	return netlink.RouteReplace(m)
}

func (r route) nexthopInfo(h nexthop) *netlink.NexthopInfo {
	info := &netlink.NexthopInfo{LinkIndex: h.link}
	if r.Prefix.Addr().Is4() && h.gateway.Is6() {
		info.Via = &netlink.Via{AddrFamily: unix.AF_INET6, Addr: h.gateway.AsSlice()}
	} else {
		info.Gw = h.gateway.AsSlice()
	}
	if h.offSubnet {
		info.Flags = unix.RTNH_F_ONLINK
	}
	return info
}

// changesMetric reports whether a static route is wanted with the other of the two metrics that it can have.
func (r route) changesMetric(wanted map[any]bool) bool {
	other := r.RouteKey
	other.Metric = rtnl.MetricYielding
	if r.Metric == rtnl.MetricYielding {
		other.Metric = rtnl.MetricLocal
	}
	return (r.Metric == rtnl.MetricLocal || r.Metric == rtnl.MetricYielding) && wanted[other]
}

func (r route) remove(*kernel) error {
	return netlink.RouteDel(routeMessage(r.RouteKey))
}

func ourRoutes() (objects []object, err error) {
	err = rtnl.DumpRoutes(0, func(key rtnl.RouteKey, ours bool) bool {
		if ours && !key.FromBGP() {
			objects = append(objects, route{RouteKey: key})
		}
		return true
	})
	return objects, err
}
