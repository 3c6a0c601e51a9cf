package intent

import "vtpe/bgp/l3vpn"

// readAggregates comes after the VRF's BGP has been read.
func (r *reader) readAggregates(at Path, ni *instance) (a l3vpn.Aggregates, err error) {
	var first *protocol
	for at, p := range protocols(at, ni) {
		switch {
		case p.Identifier != protocolAggregate:
			continue
		case first != nil:
			return a, at.Errorf("", "aggregates are already configured under the name %q", *first.Name)
		}
		first = p
		for text := range sorted(value(p.LocalAggregates).Aggregate) {
			at := at.entry("local-aggregates/aggregate", "prefix", text)
			prefix, err := network(text)
			if err != nil {
				return a, at.Errorf("", "%w", err)
			}
			if prefix.IsSingleIP() {
				return a, at.Errorf("", "%v is one address, and no longer route can lie within it", prefix)
			}
			if *p.Config.Enabled {
				a.Prefixes = append(a.Prefixes, prefix)
			}
		}
	}
	if len(a.Prefixes) > 0 {
		a.AS, a.RouterID = r.as, r.BGP.RouterID
		if v := r.speakerOf(*ni.Name); v != nil {
			a.AS, a.RouterID = v.AS, v.RouterID
		}
	}
	return a, nil
}
