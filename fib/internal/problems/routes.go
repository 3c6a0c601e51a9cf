package problems

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/host"
	"vtpe/fib/internal/rtnl"
)

// route is one in a routing table.
type route struct {
	prefix         netip.Prefix
	kind, protocol uint8 // RTN_* and RTPROT_*
	metric         uint32
	links          []int // by which it leaves
}

const anyProtocol = 0

// dumpRoutes visits the routes of a table that one protocol has made. It passes over ours.
func dumpRoutes(table uint32, protocol uint8, visit func(route)) error {
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		err := rtnl.Dump(unix.RTM_GETROUTE, func(message []byte) bool {
			if h := nl.DeserializeRtMsg(message); h.Protocol != rtnl.Protocol && h.Flags&unix.RTM_F_CLONED == 0 {
				visit(parseRoute(h, message[unix.SizeofRtMsg:]))
			}
			return true
		}, &nl.RtMsg{RtMsg: unix.RtMsg{Family: family, Protocol: protocol}},
			nl.NewRtAttr(unix.RTA_TABLE, nl.Uint32Attr(table)))
		if err != nil && !errors.Is(err, unix.ENOENT) { // no such table
			return err
		}
	}
	return nil
}

func parseRoute(header *nl.RtMsg, attrs attributes) route {
	r := route{
		prefix: prefixOf(header.Family, attrs.get(unix.RTA_DST), header.Dst_len),
		kind:   header.Type, protocol: header.Protocol, metric: attrs.uint32(unix.RTA_PRIORITY),
	}
	if index := attrs.uint32(unix.RTA_OIF); index != 0 {
		r.links = append(r.links, int(index))
	}
	for _, hop := range attrs.get(unix.RTA_MULTIPATH).all { // each begins with its length, as an attribute does
		r.links = append(r.links, int(word(hop, 0)))
	}
	return r
}

// prefixOf takes no address for a prefix of length zero.
func prefixOf(family uint8, address []byte, length uint8) netip.Prefix {
	ip, ok := netip.AddrFromSlice(address)
	if !ok && family == unix.AF_INET {
		ip = netip.IPv4Unspecified()
	} else if !ok {
		ip = netip.IPv6Unspecified()
	}
	return netip.PrefixFrom(ip, int(length))
}

// inspectRoutes looks for others' routes in the VRFs' tables, which the datapath follows like our own. A table
// may have millions, so only the first inspection reads them all. Later ones ask the kernel for those of the
// protocols that it has seen there, or that events have named.
func inspectRoutes(s *survey) error {
	maps.Copy(s.learned.writers, s.earlier.writers)
	protocols := map[uint32][]uint8{}
	for w := range s.earlier.writers {
		protocols[w.Table] = append(protocols[w.Table], w.Protocol)
	}
	for _, v := range s.VRFs {
		table := s.Tables[v.Name]
		if table == 0 {
			continue
		}
		if !s.earlier.knowsWriters {
			protocols[table] = []uint8{anyProtocol}
		}
		slices.Sort(protocols[table]) // so that the same route is named each time
		for _, protocol := range protocols[table] {
			delete(s.learned.writers, rtnl.Writer{Table: table, Protocol: protocol})
			err := dumpRoutes(table, protocol, func(r route) {
				s.learned.writers[rtnl.Writer{Table: table, Protocol: r.protocol}] = true
				s.inspectRoute(v, table, r)
			})
			if err != nil {
				return fmt.Errorf("table %d: %w", table, err)
			}
		}
	}
	s.learned.knowsWriters = true
	return nil
}

// inspectRoute allows one that leads to the VRF's own ports, and a last resort that is no different from ours.
func (s *survey) inspectRoute(v host.VRF, table uint32, r route) {
	leaves := slices.ContainsFunc(r.links, func(index int) bool {
		l := s.byIndex[index]
		return l == nil || !slices.ContainsFunc(v.Ports, func(p host.Port) bool { return p.Name == l.name })
	})
	discards := r.kind == unix.RTN_BLACKHOLE || r.kind == unix.RTN_UNREACHABLE || r.kind == unix.RTN_PROHIBIT
	lastResort := r.prefix.Bits() == 0 && r.metric > rtnl.MetricBGP && (discards || r.metric > rtnl.MetricLast)
	if lastResort || len(r.links) > 0 && !leaves {
		return
	}
	s.report(Problem{
		Kind: "foreign-route", Subject: v.Name, VRFs: []string{v.Name},
		Cause:  fmt.Sprintf("table %d, which is VRF %s's, has someone else's route to %v", table, v.Name, r.prefix),
		Effect: "the VRF's traffic to that prefix is dropped",
		Mend: fmt.Sprintf("make it a static route of the configuration, or `ip route del %v table %d metric %d`",
			r.prefix, table, r.metric),
		CutsOff: r.metric < rtnl.MetricSteered, // otherwise one of BGP's may hide it
	})
}

// findTables is for want of a daemon to ask. A VRF keeps the table that a daemon's rules give its ports.
func (s *survey) findTables(byPort map[string]uint32) error {
	s.Tables = map[string]uint32{}
	for _, v := range s.VRFs {
		for _, port := range v.Ports {
			s.Tables[v.Name] = max(s.Tables[v.Name], byPort[port.Name])
		}
		if v.Table == 0 || v.Table == s.Tables[v.Name] {
			continue
		}
		s.Tables[v.Name] = 0
		_, err := host.AssignTables([]host.VRF{v}, nil)
		if _, inUse := errors.AsType[*host.TableInUseError](err); inUse {
			s.report(Problem{
				Kind: "table-in-use", Subject: v.Name, VRFs: []string{v.Name}, CutsOff: true,
				Cause:  fmt.Sprintf("the host has routes or a rule for table %d, VRF %s's table-id", v.Table, v.Name),
				Effect: "the daemon refuses the configuration",
				Mend:   "choose another table-id, or leave it unset",
			})
		} else if err != nil {
			return err
		}
	}
	return nil
}
