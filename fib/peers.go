package fib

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
func (f *FIB) Peers() (peers []Peer) {
	t := f.endpoints
	t.mu.Lock()
	defer t.mu.Unlock()
	for address, p := range t.peers {
		state := Peer{Address: address}
		for prefix, e := range p.endpoints {
			r := e.reach.Load()
			state.Encapsulation = max(state.Encapsulation, r.encapsulation)
			if r.usable() {
				state.Reachable, state.MTU = true, min(cmp.Or(state.MTU, r.mtu), r.mtu)
			}
			if r.to == prefix {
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
func (f *FIB) Reachable(pe netip.Addr) bool {
	t := f.endpoints
	t.mu.Lock()
	defer t.mu.Unlock()
	p := t.peers[pe]
	return p != nil && p.endpoints[netip.Prefix{}] != nil && p.endpoints[netip.Prefix{}].reach.Load().usable()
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
func (f *FIB) Paths(only netip.Addr) (paths []Path) {
	t := f.endpoints
	t.mu.Lock()
	defer t.mu.Unlock()
	for pe, p := range t.peers {
		if only.IsValid() && pe != only {
			continue
		}
		// A tunnel address prefix that the host does not reach leads to the PE's address.
		reaches := map[netip.Prefix]*reach{}
		for _, e := range p.endpoints {
			r := e.reach.Load()
			reaches[r.to] = r
		}
		for to, r := range reaches {
			for i, path := range r.paths {
				paths = append(paths, Path{pe, to, i, path.link.name, path.gateway, path.labels})
			}
		}
	}
	return paths
}
