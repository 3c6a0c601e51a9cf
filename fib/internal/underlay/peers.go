package underlay

import (
	"cmp"
	"net/netip"
	"slices"
)

// Peer is how tunnels reach another PE.
type Peer struct {
	Address       netip.Addr
	Reachable     bool
	Encapsulation Encapsulation  // zero if there is none that we can send
	MTU           int            // the longest customer packet that any of its tunnels takes; zero if unreachable
	Prefixes      []netip.Prefix // the tunnel address prefixes that are in use
}

// Peers returns the PEs that routes or VTs lead to, in order.
func (t *Table) Peers() (peers []Peer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for address, p := range t.peers {
		state := Peer{Address: address}
		for prefix, e := range p.endpoints {
			set := e.pathSet.Load()
			state.Encapsulation = max(state.Encapsulation, set.encapsulation)
			if set.usable() {
				state.Reachable, state.MTU = true, min(cmp.Or(state.MTU, set.mtu), set.mtu)
			}
			if set.to == prefix {
				state.Prefixes = append(state.Prefixes, prefix)
			}
		}
		slices.SortFunc(state.Prefixes, netip.Prefix.Compare)
		peers = append(peers, state)
	}
	slices.SortFunc(peers, func(a, b Peer) int { return a.Address.Compare(b.Address) })
	return peers
}

// Reachable reports whether the host has a usable path to the address of a PE that a VT leads to.
func (t *Table) Reachable(pe netip.Addr) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	p := t.peers[pe]
	return p != nil && p.endpoints[netip.Prefix{}] != nil && p.endpoints[netip.Prefix{}].pathSet.Load().usable()
}

// Path is one of the host's paths that tunnels to another PE take.
type Path struct {
	PE        netip.Addr
	To        netip.Prefix // the PE's address, or one of its tunnel address prefixes
	Index     int          // among the paths to that
	Interface string
	Gateway   netip.Addr
	Labels    []uint32 // transport labels, top first; not to be changed
}

// Paths returns the paths to one PE or, for the zero Addr, to all.
func (t *Table) Paths(only netip.Addr) (paths []Path) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for pe, p := range t.peers {
		if only.IsValid() && pe != only {
			continue
		}
		// A tunnel address prefix that the host does not reach leads to the PE's address.
		sets := map[netip.Prefix]*pathSet{}
		for _, e := range p.endpoints {
			set := e.pathSet.Load()
			sets[set.to] = set
		}
		for to, set := range sets {
			for i, path := range set.paths {
				paths = append(paths, Path{pe, to, i, path.link.Name, path.gateway, path.labels})
			}
		}
	}
	return paths
}
