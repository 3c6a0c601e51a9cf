package fib

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// route is a route that the plan puts into a table: any but a remote one.
type route struct {
	routeKey
	kind int // RTN_*
	hops []hop
}

type routeKey struct {
	table  uint32
	prefix netip.Prefix
	metric uint32
}

type hop struct {
	gateway netip.Addr // zero if the destination is on the link
	link    int
}

// fromBGP reports whether a route of ours with this key is one that SetRoute gave.
func (k routeKey) fromBGP() bool { return k.metric == metricBGP || k.metric == metricSteered }

func (r route) key() any       { return r.routeKey }
func (r route) String() string { return fmt.Sprintf("route %v in table %d", r.prefix, r.table) }

func (k routeKey) message() *netlink.Route {
	return &netlink.Route{
		Table:    int(k.table),
		Dst:      &net.IPNet{IP: k.prefix.Addr().AsSlice(), Mask: net.CIDRMask(k.prefix.Bits(), k.prefix.Addr().BitLen())},
		Priority: int(k.metric),
		Protocol: protocol,
		Scope:    unix.RT_SCOPE_NOWHERE, // in a deletion: any
	}
}

func (r route) add(*kernel) error {
	m := r.message()
	m.Type, m.Scope = r.kind, unix.RT_SCOPE_UNIVERSE
	switch {
	case r.kind == unix.RTN_LOCAL:
		m.Scope = unix.RT_SCOPE_HOST
	case len(r.hops) == 1 && !r.hops[0].gateway.IsValid():
		m.Scope = unix.RT_SCOPE_LINK
	}
	if len(r.hops) == 1 {
		m.LinkIndex, m.Gw = r.hops[0].link, r.hops[0].gateway.AsSlice()
	} else {
		for _, h := range r.hops {
			m.MultiPath = append(m.MultiPath, &netlink.NexthopInfo{LinkIndex: h.link, Gw: h.gateway.AsSlice()})
		}
	}
	return netlink.RouteReplace(m)
}

func (r route) remove(*kernel) error {
	return netlink.RouteDel(r.message())
}

func parseRoute(message []byte) (routeKey, *nl.RtMsg) {
	h, attrs := nl.DeserializeRtMsg(message), attributes(message[unix.SizeofRtMsg:])
	destination, ok := netip.AddrFromSlice(attrs[unix.RTA_DST])
	if !ok && h.Family == unix.AF_INET {
		destination = netip.IPv4Unspecified()
	} else if !ok {
		destination = netip.IPv6Unspecified()
	}
	return routeKey{
		table:  uint32Of(attrs[unix.RTA_TABLE]),
		prefix: netip.PrefixFrom(destination, int(h.Dst_len)),
		metric: uint32Of(attrs[unix.RTA_PRIORITY]),
	}, h
}

// dumpRoutes visits the routes of one table, or with table zero of all, until visit returns false.
func dumpRoutes(table uint32, visit func(key routeKey, ours bool) bool) error {
	more := true
	for _, all := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
		err := dump(unix.RTM_GETROUTE, func(message []byte) bool {
			if key, h := parseRoute(message); h.Flags&unix.RTM_F_CLONED == 0 && more {
				more = visit(key, h.Protocol == protocol)
			}
			return more
		}, &nl.RtMsg{RtMsg: unix.RtMsg{Family: uint8(familyOf(all))}}, nl.NewRtAttr(unix.RTA_TABLE, nl.Uint32Attr(table)))
		if err != nil && !errors.Is(err, unix.ENOENT) { // no such table
			return err
		}
	}
	return nil
}

func ourRoutes() (objects []object, err error) {
	err = dumpRoutes(0, func(key routeKey, ours bool) bool {
		if ours && !key.fromBGP() {
			objects = append(objects, route{routeKey: key})
		}
		return true
	})
	return objects, err
}
