package l3vpn

import (
	"fmt"

	"vtpe/bgp"
	"vtpe/bgp/wire"
)

// What a label is for, in words that are the same after a restart. They are
// stored in the state directory.

func instanceOwner(vrf string) string { return fmt.Sprintf("vrf %q", vrf) }

func (v *vrf) owner(mode LabelMode, p wire.Prefix, hop bgp.Hop) string {
	if mode == PerNextHop {
		return fmt.Sprintf("next-hop %q %q %v", v.Name, hop.Port, hop.Gateway)
	}
	return fmt.Sprintf("prefix %q %v", v.Name, p.IP())
}

// selectAll gives the forwarder the routes that were kept from it while the
// speaker was still learning them.
func (s *Service) selectAll() {
	for _, v := range s.vrfs {
		for p := range v.routes.All() {
			s.selectRoute(v, p)
			s.rib.Yield()
		}
	}
}
