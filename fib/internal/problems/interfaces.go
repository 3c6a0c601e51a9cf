package problems

import (
	"fmt"
	"slices"

	"vtpe/fib/internal/host"
	"vtpe/fib/internal/rtnl"
	"vtpe/fib/internal/underlay"
)

func inspectInterfaces(s *survey) error {
	for _, u := range s.uses {
		if u.link == nil {
			s.reportMissing(u)
			continue
		}
		s.inspectLinkLayer(u)
		s.inspectMaster(u)
	}
	return nil
}

func (s *survey) reportMissing(u use) {
	s.reportUseless(u, func(other use) bool { return other.link != nil }, Problem{
		Kind:   "missing-interface",
		Cause:  fmt.Sprintf("the host has no interface %s, which is configured as a %s", u.name, u.role),
		Effect: "no traffic passes there",
		Mend:   "create the interface, or correct its name in the configuration: see `ip link`",
	})
}

// reportUseless is for an interface that carries nothing. One core interface can stand in for another.
func (s *survey) reportUseless(u use, works func(use) bool, p Problem) {
	standsIn := func(other use) bool { return other.role == coreRole && works(other) }
	p.CutsOff = u.role != coreRole || !slices.ContainsFunc(s.uses, standsIn)
	if u.role == coreRole && p.CutsOff {
		u.vrfs, u.pes = nil, s.allPEs()
	}
	s.reportOn(u, p)
}

func (s *survey) inspectLinkLayer(u use) {
	switch {
	case !u.link.ethernet && (u.role != coreRole || !u.link.headerless):
		s.reportRefusal(u, Problem{
			Kind:   "not-ethernet",
			Cause:  fmt.Sprintf("%v is not an Ethernet interface", u),
			Effect: "the datapath cannot be attached, so no traffic passes there",
			Mend:   "name another interface in the configuration",
		})
	case !u.link.ethernet && s.Encapsulation == underlay.MPLS:
		s.reportUseless(u, func(other use) bool { return other.link != nil && other.link.ethernet }, Problem{
			Kind:   "not-ethernet",
			Cause:  fmt.Sprintf("%v has no Ethernet header, which native MPLS needs", u),
			Effect: "no tunnel passes there",
			Mend:   "set /transport/config/encapsulation to GRE or UDP",
		})
	case u.link.mtu < rtnl.MinIPv6MTU && hasIPv6(u.addresses) && !u.link.ourVLAN && !s.willRaiseMTU(u.name):
		s.reportRefusal(u, Problem{
			Kind:   "interface-mtu",
			Cause:  fmt.Sprintf("%v has an MTU of %d, and IPv6 needs %d", u, u.link.mtu, rtnl.MinIPv6MTU),
			Effect: "the port cannot have its IPv6 addresses, so no IPv6 passes there",
			Mend:   fmt.Sprintf("`ip link set dev %s mtu 1500`", u.name),
		})
	case u.link.noARP && u.link.ethernet && u.link.kind != "dummy" && u.role != coreRole:
		s.reportOn(u, Problem{
			Kind:   "arp-off",
			Cause:  fmt.Sprintf("%v has ARP turned off, and with it neighbor discovery", u),
			Effect: "nothing passes there, unless both ends have static neighbor entries",
			Mend:   fmt.Sprintf("`ip link set dev %s arp on`", u.name),
		})
	}
}

// inspectMaster leaves out the members of a bond in the core, on which the datapath can take tunnels.
func (s *survey) inspectMaster(u use) {
	if u.link.master == 0 {
		return
	}
	master := s.byIndex[u.link.master]
	if master == nil || u.role == coreRole && master.kind == "bond" {
		return
	}
	s.reportOn(u, Problem{
		Kind:   "enslaved-interface",
		Cause:  fmt.Sprintf("%v is enslaved to the %s %s", u, master.kind, master.name),
		Effect: "that takes its ARP and neighbor discovery, so the PE and its neighbors do not find each other",
		Mend:   fmt.Sprintf("configure %s in its place, or `ip link set dev %s nomaster`", master.name, u.name),
		// A VRF device only changes the table in which the host looks.
		CutsOff: u.role == portRole && master.kind != "vrf",
	})
}

// willRaiseMTU reports whether the configuration gives an interface more than it has yet.
func (s *survey) willRaiseMTU(name string) bool {
	const ethernetHeader = 14 // which the configured MTU includes
	l := s.links[name]
	return l != nil && slices.ContainsFunc(s.Interfaces, func(i host.Interface) bool {
		return i.Name == name && (i.MTU > l.mtu+ethernetHeader || !l.ethernet && i.MTU > l.mtu)
	})
}
