package wire

import "net/netip"

// Aggregate returns the attributes of an aggregate that begins here and leaves out the paths of
// its contributors (RFC 4271 section 9.2.2.2). It names its aggregator, unless as is zero.
func Aggregate(as uint32, routerID netip.Addr) *Attributes {
	a := &Attributes{LocalPref: DefaultLocalPref, atomicAggregate: true}
	if as != 0 {
		a.aggregator = aggregator{as, be.Uint32(routerID.AsSlice())}
	}
	return a
}
