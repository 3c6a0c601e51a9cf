package fib

import (
	"fmt"
	"net/netip"
	"slices"
)

// Config is all that the configuration asks of the kernel. An interface that it names need not
// exist yet.
type Config struct {
	Transport
	CoreInterfaces []string       // where tunnels are accepted
	Borders        []string       // links on which VRFs are attached by VLAN
	TunnelPrefixes []netip.Prefix // at any address of which tunnels are accepted, as at Source
	Interfaces     []Interface
	VRFs           []VRF
}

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
	GRE  = Encapsulation(datapathEncapsulationENCAP_GRE)
	UDP  = Encapsulation(datapathEncapsulationENCAP_UDP)
	MPLS = Encapsulation(datapathEncapsulationENCAP_MPLS)
)

// String names a single encapsulation.
func (e Encapsulation) String() string {
	return map[Encapsulation]string{GRE: "GRE", UDP: "UDP", MPLS: "MPLS"}[e]
}

// Interface is the administrative state of a host interface.
type Interface struct {
	Name    string
	Enabled bool
}

// VRF is one customer's routing table.
type VRF struct {
	Name    string
	Table   uint32 // zero to have one allocated
	Ports   []Port
	Statics []Static
}

// Port is an interface in a VRF, with the VRF's own addresses on it.
type Port struct {
	Name      string
	Addresses []netip.Prefix
}

// Static is a configured route. Of its next hops that are usable, those with the lowest
// preference share the traffic.
type Static struct {
	Prefix   netip.Prefix
	NextHops []NextHop
}

// NextHop is usable while its gateway lies in a subnet of a port that is up.
type NextHop struct {
	Gateway    netip.Addr // zero to discard the traffic
	Port       string     // optional, but for a link-local gateway
	Preference uint32
}

// TableInUseError reports a configured table in which the host has routes, or that one of
// its rules names.
type TableInUseError struct {
	VRF   string
	table uint32
}

func (e *TableInUseError) Error() string {
	return fmt.Sprintf("the host already uses routing table %d: choose another, or leave it unset", e.table)
}

// interfaceNames lists every interface that c names, some perhaps twice.
func (c *Config) interfaceNames() []string {
	names := slices.Concat(c.CoreInterfaces, c.Borders)
	for _, i := range c.Interfaces {
		names = append(names, i.Name)
	}
	for _, v := range c.VRFs {
		for _, p := range v.Ports {
			names = append(names, p.Name)
		}
	}
	return names
}
