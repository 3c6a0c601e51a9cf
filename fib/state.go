package fib

import (
	"net/netip"

	"vtpe/fib/internal/links"
	"vtpe/fib/internal/underlay"
)

// Table returns the kernel routing table of a VRF.
func (f *FIB) Table(vrf string) (uint32, bool) {
	table, ok := (*f.tables.Load())[vrf]
	return table, ok
}

// Link returns the state of an interface that the configuration names.
func (f *FIB) Link(name string) LinkState { return f.links.Published()[name] }

// LinkCounters returns the counters of the interface with this index, if there is one.
func (*FIB) LinkCounters(index int) (LinkCounters, bool) { return links.ReadCounters(index) }

// Resolve says whether the host's own routing reaches an address, and at what metric.
func (*FIB) Resolve(address netip.Addr) (metric uint32, reachable bool) {
	return underlay.Resolve(address)
}

// Peers returns the PEs that routes or VTs lead to, in order.
func (f *FIB) Peers() []Peer { return f.endpoints.Peers() }

// Reachable reports whether the host has a usable path to the address of a PE that a VT leads to.
func (f *FIB) Reachable(pe netip.Addr) bool { return f.endpoints.Reachable(pe) }

// Paths returns the paths to one PE or, for the zero Addr, to all.
func (f *FIB) Paths(only netip.Addr) []Path { return f.endpoints.Paths(only) }

// AttachmentCounters returns the counters of an attachment, if there is one.
func (f *FIB) AttachmentCounters(key AttachmentKey) (Counters, bool) {
	return f.attachments.Counters(key)
}

// Drops returns how many packets the datapath has dropped, by reason.
func (f *FIB) Drops() (map[string]uint64, error) { return f.datapath.DropCounters() }

// TunnelsFull reports whether a VT for this key would find no room.
func (f *FIB) TunnelsFull(key TunnelKey) bool { return f.tunnels.Full(key) }

// VRFCounters returns false if the datapath has no such VRF.
func (f *FIB) VRFCounters(vrf string) (VRFCounters, bool) {
	table, _ := f.Table(vrf)
	return f.datapath.VRFCounters(vrf, table)
}

// Resources says how full the datapath is.
func (f *FIB) Resources() []Resource {
	return []Resource{f.tunnels.Usage(), f.endpoints.Usage(), f.labels.Usage(), f.attachments.Usage()}
}
