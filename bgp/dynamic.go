package bgp

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
)

// DynamicPrefix accepts sessions from addresses that are not configured. Such a neighbor is never dialled. It
// lasts from its connection until it has no session, no stale routes and no hold-down after a prefix limit.
type DynamicPrefix struct {
	Prefix netip.Prefix
	// Max is the most neighbors at once.
	Max int
	// Template is each neighbor's configuration, but for its address.
	Template Neighbor
	// Group names where the template is from, for those who show state.
	Group string
}

// Neighbor returns the configuration of the neighbor at an address.
func (d DynamicPrefix) Neighbor(a netip.Addr) Neighbor {
	n := d.Template
	n.Address, n.Enabled, n.Passive = a, true, true
	return n
}

func normalizeDynamic(prefixes []DynamicPrefix, routerID netip.Addr) []DynamicPrefix {
	prefixes = slices.Clone(prefixes)
	for i, d := range prefixes {
		prefixes[i].Template = normalizeNeighbors([]Neighbor{d.Template}, routerID)[0]
	}
	return prefixes
}

func (v VRF) validateDynamic() error {
	for _, d := range v.Dynamic {
		if err := d.validate(v); err != nil {
			return fmt.Errorf("dynamic neighbor prefix %v: %w", d.Prefix, err)
		}
	}
	return nil
}

func (d DynamicPrefix) validate(v VRF) error {
	a := d.Prefix.Addr()
	switch {
	case !d.Prefix.IsValid() || a.Is4In6():
		return errors.New("want an IPv4 or IPv6 prefix")
	case isLinkLocal(a) && v.Name == global:
		return errors.New("link-local neighbors are for VRFs")
	case isLinkLocal(a):
		a = a.WithZone("any")
	case a.IsUnspecified():
		a = a.Next()
	}
	if err := d.Neighbor(a).validate(v.AS, v.Name != global); err != nil || d.Template.Password == "" {
		return err
	}
	// The kernel goes by the longest prefix that has a key, and has no way to say that one has none.
	for _, n := range v.Neighbors {
		if n.Password == "" && d.Prefix.Contains(n.Address.WithZone("")) {
			return fmt.Errorf("its auth-password would be asked of neighbor %v too: give that one its own", n.Address)
		}
	}
	for _, inner := range v.Dynamic {
		if inner.Template.Password == "" && inner.Prefix.Bits() > d.Prefix.Bits() && inner.Prefix.Overlaps(d.Prefix) {
			return fmt.Errorf("its auth-password would be asked of %v too: give that one its own", inner.Prefix)
		}
	}
	return nil
}

// dynamicPrefix returns the longest that has an address. A link-local address needs a link-local prefix.
func (in *instance) dynamicPrefix(a netip.Addr) (best DynamicPrefix, found bool) {
	for _, d := range in.config.Dynamic {
		if d.Prefix.Contains(a.WithZone("")) && isLinkLocal(a) == isLinkLocal(d.Prefix.Addr()) &&
			d.Prefix.Bits() > best.Prefix.Bits() {
			best, found = d, true
		}
	}
	return best, found
}

// admit makes a dynamic neighbor, if a prefix has the address and room for it.
func (in *instance) admit(a netip.Addr) *neighbor {
	d, found := in.dynamicPrefix(a)
	if !found || in.speaker.closed {
		return nil
	}
	count := 0
	for _, n := range in.neighbors {
		if n.dynamic == d.Prefix {
			count++
		}
	}
	if count >= d.Max {
		in.log.Warn("refused a BGP connection: its dynamic neighbor prefix is at max-neighbors",
			"from", a, "prefix", d.Prefix, "limit", d.Max)
		return nil
	}
	return in.configure(d.Neighbor(a), d.Prefix)
}

// pin keeps a dynamic neighbor from being forgotten halfway through an event.
func (in *instance) pin(a netip.Addr) (unpin func()) {
	in.pinned = a
	return func() {
		in.pinned = netip.Addr{}
		if n := in.neighbors[a]; n != nil {
			n.forgetIfUnused()
		}
	}
}

// convergeDynamic adds to kept the dynamic neighbors that a prefix still has, and still has room for.
func (in *instance) convergeDynamic(kept map[netip.Addr]bool) {
	if len(in.config.Dynamic) == 0 {
		return
	}
	counts := map[netip.Prefix]int{}
	for _, a := range slices.SortedFunc(maps.Keys(in.neighbors), netip.Addr.Compare) {
		d, found := in.dynamicPrefix(a)
		if found && in.neighbors[a].dynamic.IsValid() && counts[d.Prefix] < d.Max {
			kept[a] = true
			counts[d.Prefix]++
			unpin := in.pin(a)
			in.configure(d.Neighbor(a), d.Prefix)
			unpin()
		}
	}
}

// addDynamicListeners has a VRF listen wherever a dynamic neighbor may connect to.
func (in *instance) addDynamicListeners(wanted listeners) {
	a := in.speaker.attachments[in.config.Name]
	for _, d := range in.config.Dynamic {
		for _, port := range append(slices.Clip(a.Ports), a.Link) {
			for _, own := range port.Addresses {
				link := port.Index
				if a.Link.has(own.Addr()) {
					link = a.Link.Index
				}
				if d.connectsTo(own) {
					at := endpoint{netip.AddrPortFrom(own.Addr(), in.config.ListenPort), link, a.Mark}
					wanted.add(at, d.Prefix, d.Template.Password)
				}
			}
		}
	}
}

// connectsTo reports whether one of the VRF's addresses is for the prefix's neighbors.
func (d DynamicPrefix) connectsTo(own netip.Prefix) bool {
	t, a := d.Template, d.Prefix.Addr()
	switch {
	case t.LocalAddress.IsValid():
		return own.Addr() == t.LocalAddress
	case own.Addr().Is4() != a.Is4() || isLinkLocal(own.Addr()) != isLinkLocal(a):
		return false
	}
	return own.Overlaps(d.Prefix) || t.MultihopTTL > 1 || t.SecurityHops > 1
}

// forgetIfUnused removes a dynamic neighbor of which nothing is left. One that a restart waits for stays.
func (n *neighbor) forgetIfUnused() {
	if !n.dynamic.IsValid() || n.sessions != [2]*session{} || n.retained != nil || n.idleTimer != nil {
		return
	}
	s, address := n.speaker, n.config.Address
	in := s.instances[n.vrf]
	if in == nil || in.pinned == address || in.neighbors[address] != n {
		return
	}
	if s.restart != nil && s.restart.awaited[NeighborID{n.vrf, address}] {
		return
	}
	delete(in.neighbors, address)
	s.changed(n.vrf, address)
}

// admitAwaited brings back the dynamic neighbors that keep our routes through a restart, so that it waits for them.
func (s *Speaker) admitAwaited(r *restart) {
	for id := range r.awaited {
		if in := s.instances[id.VRF]; in != nil && in.neighbors[id.Address] == nil {
			unpin := in.pin(id.Address)
			in.admit(id.Address)
			unpin()
		}
	}
}
