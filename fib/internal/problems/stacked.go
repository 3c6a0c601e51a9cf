package problems

import (
	"fmt"

	"vtpe/fib/internal/host"
)

// inspectStacked names the interfaces on a port whose frames the daemon keeps from the host's stack.
func inspectStacked(s *survey) error {
	ports, used, openToVRRP := map[int]use{}, map[string]bool{}, map[string]bool{}
	for _, u := range s.uses {
		used[u.name] = true
		if u.role == portRole && u.link != nil {
			ports[u.link.index] = u
		}
	}
	for _, v := range s.VRFs {
		for _, port := range v.Ports {
			openToVRRP[port.Name] = port.Services&host.VRRP != 0
		}
	}
	for _, l := range s.links {
		port, onPort := ports[l.parent]
		// A tap's frames go to its virtual machine, and not to the host's stack.
		if !onPort || used[l.name] || l.kind != "macvlan" && l.kind != "ipvlan" {
			continue
		}
		p := Problem{
			Kind:    "stacked-interface",
			Subject: l.name,
			Cause:   fmt.Sprintf("%s %s is stacked on %v, outside its VRF", l.kind, l.name, port),
			Effect:  "what the customer sends to it is dropped",
			Mend:    fmt.Sprintf("move it to another network namespace, or `ip link delete %s`", l.name),
			VRFs:    port.vrfs,
		}
		if host.IsVirtualMAC(l.mac) {
			if openToVRRP[port.name] {
				continue
			}
			p.Mend = fmt.Sprintf("it is a virtual router's: add VRRP to the host-services of %s", port.name)
		}
		s.report(p)
	}
	return nil
}
