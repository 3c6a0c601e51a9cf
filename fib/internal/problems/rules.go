package problems

import (
	"fmt"
	"math"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/rtnl"
)

// lastUnpassable is the highest priority of a rule that the daemon's cannot go before.
const lastUnpassable = 1

// rule is one of the host's routing rules.
type rule struct {
	ipv6       bool
	priority   uint32
	action     uint8 // FR_ACT_*
	table      uint32
	from, to   netip.Prefix
	mark, mask uint32
	iif, oif   string
	inverted   bool
	selective  bool // it has a selector besides these, such as a port or a user
	suppressed int  // the longest prefix that it does not take from its table, or -1
}

// readRules returns those that the daemon's cannot go before, and the tables of the daemon's by port.
func readRules() (first []rule, tables map[string]uint32, err error) {
	tables = map[string]uint32{}
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		err = rtnl.Dump(unix.RTM_GETRULE, func(message []byte) bool {
			attrs := attributes(message[unix.SizeofRtMsg:])
			switch protocol := attrs.get(unix.FRA_PROTOCOL); {
			case len(protocol) == 1 && protocol[0] == rtnl.Protocol:
				tables[attrs.text(unix.FRA_IIFNAME)] = attrs.uint32(unix.FRA_TABLE)
			case attrs.uint32(unix.FRA_PRIORITY) <= lastUnpassable && attrs.get(unix.FRA_L3MDEV) == nil:
				first = append(first, parseRule(nl.DeserializeRtMsg(message), attrs))
			}
			return true
		}, &nl.RtMsg{RtMsg: unix.RtMsg{Family: family}})
		if err != nil {
			return nil, nil, err
		}
	}
	return first, tables, nil
}

// parseRule reads the header as a route's, whose layout it has.
func parseRule(header *nl.RtMsg, attrs attributes) rule {
	r := rule{
		ipv6: header.Family == unix.AF_INET6, priority: attrs.uint32(unix.FRA_PRIORITY),
		action: header.Type, table: attrs.uint32(unix.FRA_TABLE),
		from: prefixOf(header.Family, attrs.get(unix.FRA_SRC), header.Src_len),
		to:   prefixOf(header.Family, attrs.get(unix.FRA_DST), header.Dst_len),
		mark: attrs.uint32(unix.FRA_FWMARK), mask: attrs.uint32(unix.FRA_FWMASK),
		iif: attrs.text(unix.FRA_IIFNAME), oif: attrs.text(unix.FRA_OIFNAME),
		inverted: header.Flags&unix.FIB_RULE_INVERT != 0, selective: header.Tos != 0, suppressed: -1,
	}
	for kind, value := range attrs.all {
		switch kind {
		case unix.FRA_UID_RANGE, unix.FRA_IP_PROTO, unix.FRA_SPORT_RANGE, unix.FRA_DPORT_RANGE, unix.FRA_TUN_ID:
			r.selective = true
		case unix.FRA_SUPPRESS_PREFIXLEN:
			if length := word(value, 0); length != math.MaxUint32 {
				r.suppressed = int(length)
			}
		}
	}
	return r
}

// inspectRules looks for one that takes the host's own lookups for a port away from the VRF's table. The
// datapath asks the table directly, but the kernel answers ARP only if the rules lead to the VRF's address.
func inspectRules(s *survey) error {
	for _, r := range s.firstRules {
		if r.table == unix.RT_TABLE_LOCAL || r.action == unix.FR_ACT_NOP {
			continue
		}
		taken, err := r.destinations()
		if err != nil {
			return err
		}
		var cut, affected []string
		for _, u := range s.uses {
			for _, own := range u.addresses {
				switch r.match(u, own, s.Tables[u.vrfs[0]], taken) {
				case matchesAll:
					cut = append(cut, u.vrfs...)
				case matchesSome:
					affected = append(affected, u.vrfs...)
				case matchesNone:
				}
			}
		}
		s.reportRule(r, cut, true)
		s.reportRule(r, affected, false)
	}
	return nil
}

// destinations returns the prefixes for which the rule, once it matches, ends the search.
func (r rule) destinations() (taken []netip.Prefix, err error) {
	if r.action != unix.FR_ACT_TO_TBL {
		return []netip.Prefix{netip.PrefixFrom(r.to.Addr(), 0)}, nil
	}
	err = dumpRoutes(r.table, anyProtocol, func(t route) {
		if t.kind != unix.RTN_THROW && t.prefix.Bits() > r.suppressed {
			taken = append(taken, t.prefix)
		}
	})
	return taken, err
}

// match is matchesAll if the rule takes every ARP request for one of a port's addresses, and matchesSome
// if it may take some, or what the host sends to that subnet.
func (r rule) match(u use, own netip.Prefix, table uint32, taken []netip.Prefix) match {
	var takesOwn, takesSubnet bool
	for _, t := range taken {
		takesOwn, takesSubnet = takesOwn || t.Contains(own.Addr()), takesSubnet || t.Overlaps(own)
	}
	marked := (table^r.mark)&r.mask == 0
	matchesARP := marked && !r.selective && r.oif == "" && (r.iif == "" || r.iif == u.name) &&
		r.to.Contains(own.Addr()) && r.from.Overlaps(own) && r.from.Bits() <= own.Bits()
	matchesAny := marked && (r.oif == "" || r.oif == u.name) && (r.iif == "" || r.iif == u.name || r.iif == "lo") &&
		r.to.Overlaps(own) && r.from.Overlaps(own)
	if r.inverted {
		matchesARP, matchesAny = !matchesAny, !matchesARP
	}
	switch {
	case r.ipv6 != own.Addr().Is6() || !takesSubnet || !matchesAny:
		return matchesNone
	case matchesARP && takesOwn && !r.ipv6 && r.action != unix.FR_ACT_GOTO:
		return matchesAll
	}
	return matchesSome
}

func (s *survey) reportRule(r rule, vrfs []string, cutsOff bool) {
	if len(vrfs) == 0 {
		return
	}
	family, command, target := "IPv4", "ip rule", ""
	if r.ipv6 {
		family, command = "IPv6", "ip -6 rule"
	}
	if r.action == unix.FR_ACT_TO_TBL {
		target = fmt.Sprintf(", for table %d,", r.table)
	}
	s.report(Problem{
		Kind: "routing-rule", Subject: fmt.Sprintf("%s priority %d", family, r.priority), VRFs: vrfs, CutsOff: cutsOff,
		Cause: fmt.Sprintf("the host's %s routing rule at priority %d%s comes before those of the VRFs, "+
			"and takes customers' addresses", family, r.priority, target),
		Effect: "the PE's answers to ARP, and its BGP with customers, are lost or go astray",
		Mend:   fmt.Sprintf("add the rule again at priority %d or later: see `%s`", lastUnpassable+2, command),
	})
}
