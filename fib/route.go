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

// Rules come after the host's local table and before its main one.
const (
	rulePriority      = 1000
	guardRulePriority = 1001
)

// rule sends the host's own lookups to a table: for a VRF, those marked with the table's number.
type rule struct {
	family int
	table  uint32
}

func (r rule) key() any       { return r }
func (r rule) String() string { return fmt.Sprintf("the rule for table %d", r.table) }

func (r rule) message() *netlink.Rule {
	m := netlink.NewRule()
	m.Family, m.Table, m.Protocol = r.family, int(r.table), protocol
	if r.table == guardTable {
		m.Priority, m.IifName = guardRulePriority, insideName
	} else {
		m.Priority, m.Mark = rulePriority, r.table
	}
	return m
}

func (r rule) add(k *kernel) error {
	err := netlink.RuleAdd(r.message())
	if err == nil {
		k.rules++
	}
	return unlessThere(err)
}

func (r rule) remove(*kernel) error {
	return netlink.RuleDel(r.message())
}

// dumpRules visits the rules of both families.
func dumpRules(visit func(r rule, ours bool)) error {
	for _, family := range []int{unix.AF_INET, unix.AF_INET6} {
		rules, err := consistently(func() ([]netlink.Rule, error) { return netlink.RuleList(family) })
		if err != nil {
			return err
		}
		for _, r := range rules {
			visit(rule{family: family, table: uint32(r.Table)}, r.Protocol == protocol)
		}
	}
	return nil
}

func ourRules() (objects []object, err error) {
	err = dumpRules(func(r rule, ours bool) {
		if ours {
			objects = append(objects, r)
		}
	})
	return objects, err
}
