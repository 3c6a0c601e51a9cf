package intent

import (
	"slices"

	"vtpe/bgp"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
)

// Measured returns the VRFs that make tunnels. Their Export has every target that one of their routes
// may carry, since a remote VRF that imports a target which only a policy adds needs a tunnel too.
func (c *Intent) Measured() (vrfs []l3vpn.VRF) {
	for _, v := range c.VPNs {
		if vt, enabled := c.VT[v.Name]; enabled {
			v.Export = vt.targets
			vrfs = append(vrfs, v)
		}
	}
	return vrfs
}

func (r *reader) possibleTargets(v l3vpn.VRF) []wire.RouteTarget {
	targets := slices.Concat(v.Export, v.ExportPolicy.AddedTargets())
	speaker := value(r.speakerOf(v.Name))
	neighbors := slices.Clone(speaker.Neighbors)
	for _, d := range speaker.Dynamic {
		neighbors = append(neighbors, d.Template)
	}
	for _, n := range neighbors {
		for _, f := range n.Families {
			targets = append(targets, n.Rules[f].Import.AddedTargets()...)
		}
	}
	slices.Sort(targets)
	return slices.Compact(targets)
}

// speakerOf returns the BGP of the VRF that is being read, or nil if it has none that is enabled.
func (r *reader) speakerOf(name string) *bgp.VRF {
	if last := len(r.BGP.VRFs) - 1; last >= 0 && r.BGP.VRFs[last].Name == name {
		return &r.BGP.VRFs[last]
	}
	return nil
}
