package problems

import "fmt"

func inspectInterfaces(s *survey) error {
	for _, u := range s.uses {
		if u.link == nil {
			s.reportOn(u, Problem{
				Kind:    "missing-interface",
				Cause:   fmt.Sprintf("the host has no interface %s, which is configured as a %s", u.name, u.role),
				Effect:  "no traffic passes there",
				Mend:    "create the interface, or correct its name in the configuration: see `ip link`",
				CutsOff: true,
			})
		}
	}
	return nil
}
