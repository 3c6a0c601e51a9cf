package host

import (
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/links"
	"vtpe/fib/internal/rtnl"
)

// hostSettings make the host's replies follow the mark of their cause.
var hostSettings = []sysctl{
	{"ipv4/fwmark_reflect", "1"},
	{"ipv6/fwmark_reflect", "1"},
}

// portSettings keep a port to its own VRF. Each path has the interface's name in the middle.
var portSettings = [][3]string{
	{"ipv4/conf/", "/arp_ignore", "1"},     // answer only for this interface's addresses
	{"ipv4/conf/", "/arp_announce", "2"},   // and ask only from them
	{"ipv4/conf/", "/arp_filter", "0"},     // which would look for the asker in the main table
	{"ipv4/conf/", "/src_valid_mark", "1"}, // check sources in the VRF's table
	{"ipv4/conf/", "/accept_local", "1"},   // a customer's host may have another VRF's address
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

// placeRules moves the rules to this priority and the next.
func (p plan) placeRules(priority int) {
	for i, s := range p {
		if r, ok := s.object.(rule); ok {
			r.priority += priority
			p[i].object = r
		}
	}
}

func makePlan(c Config, tables map[string]uint32, present links.Snapshot, found *hostsOwn) plan {
	var p plan
	p.addMTUs(c, present)
	if len(c.VRFs) > 0 {
		p.addHost(c)
	}
	// These precede the programs that read them, which in a takeover replace others under traffic.
	for _, v := range c.VRFs {
		p.addAddresses(v, tables[v.Name])
		p.addServices(v, tables[v.Name], present, found)
		p.addVirtualAddresses(v, tables[v.Name], present, found)
	}
	p.addStacked(c, present, found)
	p.addCore(c, present)
	for _, v := range c.VRFs {
		p.addVRF(v, tables[v.Name], present)
	}
	p.addClosedPorts(c, present)
	// This turns the guards on (fib/bpf/guard.h), so it follows all the filters.
	p.add(0, vrfEntry{table: unmarkedTable}, portsKnown{})
	for _, i := range c.Interfaces {
		if l, ok := present[i.Name]; ok {
			p.add(0, adminState{name: i.Name, index: l.Index, up: i.Enabled})
		}
	}
	p.addVLANs(c, present)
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
	p.addLastRoutes(unmarkedTable, unix.RTN_PROHIBIT)
	p.add(0, unmarkedRule(unix.AF_INET), unmarkedRule(unix.AF_INET6))
}

func hasIPv6(v VRF) bool {
	return slices.ContainsFunc(slices.Concat(v.Ports, v.Loopbacks), portHasIPv6)
}

func portHasIPv6(p Port) bool {
	return slices.ContainsFunc(p.Addresses, func(a netip.Prefix) bool { return a.Addr().Is6() })
}

func (p *plan) addAddresses(v VRF, table uint32) {
	for _, port := range slices.Concat(v.Ports, v.Loopbacks) {
		for _, a := range port.Addresses {
			if !linkLocal.Contains(a.Addr()) {
				p.add(0, addressEntry{table, a.Addr()})
			}
		}
	}
}

// addLastRoutes sees that no lookup in a table goes on to the main table.
func (p *plan) addLastRoutes(table uint32, kind int) {
	for _, all := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
		key := rtnl.RouteKey{Table: table, Prefix: netip.PrefixFrom(all, 0), Metric: rtnl.MetricLast}
		p.add(0, route{RouteKey: key, kind: kind})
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
	for _, name := range c.CoreInterfaces {
		if l, ok := present.ID(name); ok {
			p.add(l.Index, qdisc{l}, hook{l, egress, coreRole}, filter{l, ingress, coreRole})
		}
	}
	for _, name := range c.Borders {
		if l, ok := present.ID(name); ok {
			p.add(l.Index, qdisc{l}, hook{l, egress, borderRole})
			p.addGuarded(l, borderRole)
		}
	}
}

// addGuarded attaches the filter first, since it alone lets pass what the guard has stopped.
func (p *plan) addGuarded(l links.ID, as role) {
	p.add(l.Index, filter{l, ingress, as}, hook{l, ingress, as})
}

func (p *plan) addVRF(v VRF, table uint32, present links.Snapshot) {
	p.add(0, countersEntry{table: table, name: datapath.HashName(v.Name)})
	p.addLastRoutes(table, unix.RTN_UNREACHABLE)
	p.add(0, markRule(unix.AF_INET, table), markRule(unix.AF_INET6, table))
	p.add(0, vrfEntry{table, v.Name, sourcesOf(slices.Concat(v.Ports, v.Loopbacks)...)})
	p.addVRFLink(v, table, present)
	for _, port := range v.Ports {
		if l, ok := present.ID(port.Name); ok {
			p.addPort(port, l, table)
		}
	}
	for _, r := range localRoutes(v, table, present) {
		p.add(0, r)
	}
}

func (p *plan) addPort(port Port, l links.ID, table uint32) {
	p.add(l.Index, portEntry{index: l.Index, table: table}, sourcesEntry{l.Index, sourcesOf(port)}, qdisc{l})
	p.addGuarded(l, customerRole)
	// A firewall may clear the mark. IPv6 needs no such rule: its addresses stay in the local table.
	p.add(l.Index, rule{family: unix.AF_INET, priority: 1, table: table, iif: l.Name})
	if portHasIPv6(port) {
		p.add(l.Index, sysctl{"ipv6/conf/" + l.Name + "/disable_ipv6", "0"})
		// A firewall may change the mark of what BGP sends. IPv4 then takes the destination to be on the link.
		p.add(l.Index, rule{family: unix.AF_INET6, priority: 1, table: table, oif: l.Name})
	}
	for _, s := range portSettings {
		p.add(l.Index, sysctl{s[0] + l.Name + s[1], s[2]})
	}
	for _, a := range port.Addresses {
		p.add(l.Index, address{ID: l, prefix: a})
	}
}
