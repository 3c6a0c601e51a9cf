package fib

import "net/netip"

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
