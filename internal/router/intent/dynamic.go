package intent

import (
	"net/netip"
	"slices"

	"vtpe/bgp"
)

func groupPath(protocol Path, name string) Path {
	return protocol.entry("bgp/peer-groups/peer-group", "peer-group-name", name)
}

func (r *reader) readDynamic(at Path, p *protocol, v bgp.VRF) (all []bgp.DynamicPrefix, err error) {
	const list = "bgp/global/dynamic-neighbor-prefixes"
	for text, entry := range sorted(value(p.Bgp.Global.DynamicNeighborPrefixes).DynamicNeighborPrefix) {
		here := at.entry(list+"/dynamic-neighbor-prefix", "prefix", text)
		d := bgp.DynamicPrefix{Group: *entry.Config.PeerGroup, Max: int(*entry.Config.MaxNeighbors)}
		if d.Prefix, err = network(text); err != nil {
			return nil, here.Errorf("", "%w", err)
		}
		group := p.Bgp.GetPeerGroups().GetPeerGroup(d.Group)
		if group == nil {
			return nil, here.Errorf("config/peer-group", "this instance has no peer group %q", d.Group)
		}
		if d.Template, err = r.readSession(groupPath(at, d.Group), p, inherit(nil, group), v); err != nil {
			return nil, err
		}
		alone := v
		alone.Neighbors, alone.Dynamic = nil, []bgp.DynamicPrefix{d}
		if err := validate(alone); err != nil {
			return nil, here.Errorf("", "%w", err)
		}
		all = append(all, d)
	}
	if len(all) == 0 {
		return nil, nil
	}
	v.Dynamic = all
	if err := validate(v); err != nil {
		return nil, at.Errorf(list, "%w", err)
	}
	return all, nil
}

// DynamicPrefix finds a prefix of a VRF or, with no name, of the global instance.
func (c *Intent) DynamicPrefix(vrf string, prefix netip.Prefix) (bgp.DynamicPrefix, bool) {
	if !prefix.IsValid() {
		return bgp.DynamicPrefix{}, false
	}
	all := c.BGP.Dynamic
	if vrf != "" {
		i := slices.IndexFunc(c.BGP.VRFs, func(v bgp.VRF) bool { return v.Name == vrf })
		if i < 0 {
			return bgp.DynamicPrefix{}, false
		}
		all = c.BGP.VRFs[i].Dynamic
	}
	for _, d := range all {
		if d.Prefix == prefix {
			return d, true
		}
	}
	return bgp.DynamicPrefix{}, false
}
