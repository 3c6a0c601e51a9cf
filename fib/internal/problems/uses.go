package problems

import (
	"net/netip"
	"slices"
)

// role is what an interface is to us, in the words of a problem.
type role string

const (
	portRole   role = "port"
	coreRole   role = "core interface"
	borderRole role = "border link"
)

// A use is an interface on which the configuration has the datapath take packets.
type use struct {
	role role
	name string
	link *link // nil if the host lacks it

	// Who depends on it.
	vrfs []string
	pes  []netip.Addr

	addresses []netip.Prefix // a port's, from the configuration
}

func (u use) String() string { return string(u.role) + " " + u.name }

// listUses leaves out the interfaces that the configuration disables, and the VLAN devices that have
// yet to be made: those are the business of inspectVLANs.
func (s *survey) listUses() (uses []use) {
	disabled := map[string]bool{}
	for _, i := range s.Interfaces {
		disabled[i.Name] = !i.Enabled
	}
	for _, v := range s.VLANs {
		l := s.links[v.Name]
		disabled[v.Name] = !v.Enabled || disabled[v.Parent] || l == nil || !l.ourVLAN
	}
	add := func(u use) {
		if !disabled[u.name] {
			u.link = s.links[u.name]
			uses = append(uses, u)
		}
	}
	behind := map[string][]netip.Addr{}
	for _, p := range s.Paths {
		behind[p.Interface] = append(behind[p.Interface], p.PE)
	}
	for _, name := range s.CoreInterfaces {
		add(use{role: coreRole, name: name, pes: behind[name]})
	}
	for _, name := range s.Borders {
		add(use{role: borderRole, name: name, vrfs: s.Attached[name]})
	}
	for _, v := range s.VRFs {
		for _, port := range v.Ports {
			add(use{role: portRole, name: port.Name, vrfs: []string{v.Name}, addresses: port.Addresses})
		}
	}
	return uses
}

// reportOn reports a problem whose subject is an interface, and which affects all that depend on that.
func (s *survey) reportOn(u use, p Problem) {
	p.Subject, p.VRFs, p.PEs = u.name, u.vrfs, u.pes
	s.report(p)
}

// present returns the uses whose interface exists.
func (s *survey) present() []use {
	return slices.DeleteFunc(slices.Clone(s.uses), func(u use) bool { return u.link == nil })
}

func (s *survey) allVRFs() (names []string) {
	for _, v := range s.VRFs {
		names = append(names, v.Name)
	}
	return names
}

func (s *survey) allPEs() (pes []netip.Addr) {
	for _, p := range s.Peers {
		pes = append(pes, p.Address)
	}
	return pes
}
