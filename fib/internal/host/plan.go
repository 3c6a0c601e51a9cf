package host

import (
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/links"
	"vtpe/fib/internal/rtnl"
)

// hostSettings make the host's replies and ICMP errors follow the mark of their cause.
var hostSettings = []sysctl{
	{"ipv4/fwmark_reflect", "1"},
	{"ipv6/fwmark_reflect", "1"},
	{"ipv4/icmp_errors_use_inbound_ifaddr", "1"},
}

// portSettings keep a port to its own VRF. Each path has the interface's name in the middle.
var portSettings = [][3]string{
	{"ipv4/conf/", "/arp_ignore", "1"},     // answer only for this interface's addresses
	{"ipv4/conf/", "/arp_announce", "2"},   // and ask only from them
	{"ipv4/conf/", "/src_valid_mark", "1"}, // check sources in the VRF's table
	{"ipv4/conf/", "/accept_local", "1"},   // a customer's host may have another VRF's address
	{"ipv4/conf/", "/forwarding", "1"},     // for ICMP errors and fragmentation
	{"ipv6/conf/", "/accept_ra", "0"},
}

// A plan lists the kernel objects that should exist. They are added from the first to the
// last and removed in the opposite order, so a port has our program for as long as it has an address.
type plan []step

type step struct {
	object
	link int // the interface that takes the object along when it goes down; or zero
}

func (p *plan) add(link int, objects ...object) {
	for _, o := range objects {
		*p = append(*p, step{object: o, link: link})
	}
}

func makePlan(c Config, tables map[string]uint32, present links.Snapshot) plan {
	var p plan
	if len(c.VRFs) > 0 {
		p.addHost(c)
	}
	p.addCore(c, present)
	for _, v := range c.VRFs {
		p.addVRF(v, tables[v.Name], present)
	}
	for _, i := range c.Interfaces {
		if l, ok := present[i.Name]; ok {
			p.add(0, adminState{name: i.Name, index: l.Index, up: i.Enabled})
		}
	}
	return p
}

func (p *plan) addHost(c Config) {
	for _, s := range hostSettings {
		p.add(0, s)
	}
	// Only where it is needed, because this also stops the host from following router advertisements.
	if c.Source.Is6() || len(c.Borders) > 0 || slices.ContainsFunc(c.VRFs, hasIPv6) {
		for _, name := range []string{"all", insideName, outsideName} {
			p.add(0, sysctl{"ipv6/conf/" + name + "/forwarding", "1"})
		}
	}
	p.addTable(guardTable, unix.RTN_PROHIBIT)
}

func hasIPv6(v VRF) bool {
	return slices.ContainsFunc(v.Ports, func(p Port) bool {
		return slices.ContainsFunc(p.Addresses, func(a netip.Prefix) bool { return a.Addr().Is6() })
	})
}

// addTable gives a table its rules, and a last route so that no lookup goes on to the main table.
func (p *plan) addTable(table uint32, last int) {
	for _, all := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
		key := rtnl.RouteKey{Table: table, Prefix: netip.PrefixFrom(all, 0), Metric: rtnl.MetricLast}
		p.add(0, route{RouteKey: key, kind: last}, rule{family: rtnl.Family(all), table: table})
	}
}

func (p *plan) addCore(c Config, present links.Snapshot) {
	if c.Source.IsValid() {
		p.add(0, transportSettings{c.Source, c.LocalLabel})
	}
	// The route is there for the host's routing daemon to announce. Tunnels never reach it.
	for _, prefix := range c.TunnelPrefixes {
		key := rtnl.RouteKey{Table: unix.RT_TABLE_MAIN, Prefix: prefix, Metric: metricAnnounced}
		p.add(0, prefixEntry(prefix), route{RouteKey: key, kind: unix.RTN_BLACKHOLE})
	}
	p.addLinks(c.CoreInterfaces, coreRole, present)
	p.addLinks(c.Borders, borderRole, present)
}

func (p *plan) addLinks(names []string, as role, present links.Snapshot) {
	for _, name := range names {
		if l, ok := present.ID(name); ok {
			p.add(l.Index, qdisc{l}, filter{l, egress, as}, filter{l, ingress, as})
		}
	}
}

func (p *plan) addVRF(v VRF, table uint32, present links.Snapshot) {
	p.add(0, countersEntry{table: table, name: datapath.HashName(v.Name)})
	p.addTable(table, unix.RTN_UNREACHABLE)
	p.add(0, ownAddresses(v, table))
	for _, port := range v.Ports {
		if l, ok := present.ID(port.Name); ok {
			p.addPort(port, l, table)
		}
	}
	for _, r := range localRoutes(v, table, present) {
		p.add(0, r)
	}
}

// ownAddresses picks the first routable address of each family.
func ownAddresses(v VRF, table uint32) vrfEntry {
	entry := vrfEntry{table: table, name: v.Name}
	for _, port := range slices.Backward(v.Ports) {
		for _, a := range slices.Backward(port.Addresses) {
			if a.Addr().Is4() {
				entry.ipv4 = a.Addr()
			} else if !linkLocal.Contains(a.Addr()) {
				entry.ipv6 = a.Addr()
			}
		}
	}
	return entry
}

func (p *plan) addPort(port Port, l links.ID, table uint32) {
	p.add(l.Index, portEntry{index: l.Index, table: table}, qdisc{l}, filter{l, ingress, customerRole})
	for _, s := range portSettings {
		p.add(l.Index, sysctl{s[0] + l.Name + s[1], s[2]})
	}
	for _, a := range port.Addresses {
		p.add(l.Index, address{ID: l, prefix: a})
	}
}
