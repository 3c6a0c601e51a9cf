package problems

import (
	"fmt"
	"net/netip"
	"slices"

	"vtpe/fib/internal/host"
	"vtpe/fib/internal/rtnl"
	"vtpe/fib/internal/underlay"
)

// inspectPaths looks at the host's ways to the other PEs.
func inspectPaths(s *survey) error {
	s.inspectExits()
	var withIPv6 []string
	for _, v := range s.VRFs {
		if slices.ContainsFunc(v.Ports, func(p host.Port) bool { return hasIPv6(p.Addresses) }) {
			withIPv6 = append(withIPv6, v.Name)
		}
	}
	for _, p := range s.Peers {
		if len(withIPv6) == 0 || !p.Reachable || p.MTU >= rtnl.MinIPv6MTU {
			continue
		}
		widens := func(path underlay.Path) bool { return path.PE == p.Address && s.willRaiseMTU(path.Interface) }
		if slices.ContainsFunc(s.Paths, widens) {
			continue
		}
		s.report(Problem{
			Kind: "path-mtu", Subject: p.Address.String(), CutsOff: true,
			VRFs: withIPv6, PEs: []netip.Addr{p.Address},
			Cause: fmt.Sprintf("tunnels to %v have an MTU of %d, and IPv6 needs %d",
				p.Address, p.MTU, rtnl.MinIPv6MTU),
			Effect: "longer IPv6 packets are dropped, and their senders will not make them that short",
			Mend: fmt.Sprintf("raise the core's MTU on the way by at least %d: see `ip route get %v`",
				rtnl.MinIPv6MTU-p.MTU, p.Address),
		})
	}
	return nil
}

// inspectExits goes by the way there, since a PE's tunnels mostly come back by the same interface.
func (s *survey) inspectExits() {
	accepts := map[string]bool{}
	for _, u := range s.present() {
		if u.role != coreRole {
			continue
		}
		accepts[u.name] = true
		if master := s.byIndex[u.link.master]; master != nil {
			accepts[master.name] = true
		}
	}
	behind := map[string][]netip.Addr{}
	for _, p := range s.Paths {
		if !accepts[p.Interface] {
			behind[p.Interface] = append(behind[p.Interface], p.PE)
		}
	}
	for name, pes := range behind {
		s.report(Problem{
			Kind: "not-core-interface", Subject: name, PEs: pes, CutsOff: len(s.CoreInterfaces) == 0,
			Cause:  fmt.Sprintf("the host's route to a PE leaves by %s, which is not a core interface", name),
			Effect: "tunnels that come back the same way are not accepted",
			Mend:   fmt.Sprintf("add %s to /transport/config/core-interfaces, or correct the route", name),
		})
	}
}
