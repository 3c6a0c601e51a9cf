package fib

import "net/netip"

// Send sends a message under the VT label and the GAL.
func (f *FIB) Send(d Departure) error { return f.channel.Send(d) }

// Receive waits for a message, and fails once the FIB is closed. Only one goroutine may call it.
func (f *FIB) Receive() (Arrival, error) { return f.channel.Receive() }

// TunnelAddress returns the address to which a message of this turn goes.
func (f *FIB) TunnelAddress(key TunnelKey, turn uint32) netip.Addr {
	return f.channel.TunnelAddress(key, turn)
}

// Alternate moves a VT's traffic to the second label of the peer's pair, or back to the first.
func (f *FIB) Alternate(key TunnelKey, second bool) { f.tunnels.Alternate(key, second) }

// Counters returns the counters of a VT, if there is one.
func (f *FIB) Counters(key TunnelKey) (Counters, bool) { return f.tunnels.Counters(key) }

// LabelCounters returns the counters of a VT by label, if there is one.
func (f *FIB) LabelCounters(key TunnelKey) (LabelCounters, bool) {
	return f.tunnels.LabelCounters(key)
}

// SetNote gives a VT a note of at most 64 bytes, which outlives the daemon but not the VT.
func (f *FIB) SetNote(key TunnelKey, note []byte) { f.tunnels.SetNote(key, note) }

// SetRecord gives a VT a record of at most 320 bytes, which outlives the daemon but not the VT.
func (f *FIB) SetRecord(key TunnelKey, record []byte) { f.tunnels.SetRecord(key, record) }

// Record returns the record of a VT, padded with zeros to its full size, or nil.
func (f *FIB) Record(key TunnelKey) []byte { return f.tunnels.Record(key) }
