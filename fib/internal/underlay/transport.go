package underlay

import (
	"net/netip"

	"vtpe/fib/internal/datapath"
)

// Transport is how labeled packets cross the core.
type Transport struct {
	Source        netip.Addr    // of our tunnels
	Encapsulation Encapsulation // the one to send to a peer that offers it, or offers none
	LocalLabel    uint32        // a transport label to pop; zero for none
	// LSPs has the transport label for each peer whose route in the main table gives none, or
	// not the right one.
	LSPs map[netip.Addr]uint32
}

// Encapsulation is a set of ways to carry labels.
type Encapsulation uint8

// The encapsulations.
const (
	GRE  = Encapsulation(datapath.GRE)
	UDP  = Encapsulation(datapath.UDP)
	MPLS = Encapsulation(datapath.MPLS)
)

// String names a single encapsulation.
func (e Encapsulation) String() string {
	return map[Encapsulation]string{GRE: "GRE", UDP: "UDP", MPLS: "MPLS"}[e]
}
