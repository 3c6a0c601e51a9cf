package links

import "github.com/vishvananda/netlink"

// Counters are the kernel's counters of an interface.
type Counters struct {
	InPackets, InOctets, InErrors, InDiscards     uint64
	OutPackets, OutOctets, OutErrors, OutDiscards uint64
}

// ReadCounters returns the counters of the interface with this index, if there is one.
func ReadCounters(index int) (Counters, bool) {
	l, err := netlink.LinkByIndex(index)
	if err != nil || l.Attrs().Statistics == nil {
		return Counters{}, false
	}
	s := l.Attrs().Statistics
	return Counters{
		InPackets: s.RxPackets, InOctets: s.RxBytes, InErrors: s.RxErrors, InDiscards: s.RxDropped,
		OutPackets: s.TxPackets, OutOctets: s.TxBytes, OutErrors: s.TxErrors, OutDiscards: s.TxDropped,
	}, true
}
