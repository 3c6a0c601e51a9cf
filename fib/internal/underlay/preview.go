package underlay

import "net/netip"

// Preview returns the Peers and Paths that a Table would have with tunnels to these PEs.
func Preview(transport Transport, core []string, pes []netip.Addr) ([]Peer, []Path) {
	t := &Table{peers: map[netip.Addr]*peer{}}
	t.config.Transport, t.config.core = transport, core
	for _, pe := range pes {
		e := &Endpoint{endpointKey: endpointKey{pe: pe}}
		t.peers[pe] = &peer{endpoints: map[netip.Prefix]*Endpoint{{}: e}}
		e.pathSet.Store(t.newLookup(t.peers[pe]).run()[e])
	}
	return t.Peers(), t.Paths(netip.Addr{})
}
