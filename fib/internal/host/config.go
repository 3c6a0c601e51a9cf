package host

import (
	"fmt"
	"net/netip"
	"slices"

	"vtpe/fib/internal/underlay"
)

// Config is all that the configuration asks of the kernel. An interface that it names need not
// exist yet.
type Config struct {
	underlay.Transport
	CoreInterfaces []string       // where tunnels are accepted
	Borders        []string       // links on which VRFs are attached by VLAN
	TunnelPrefixes []netip.Prefix // at any address of which tunnels are accepted, as at Source
	Interfaces     []Interface
	VRFs           []VRF
	VLANs          []VLAN
	ClosedPorts    []string // in no VRF, and kept from the host's stack: each VLAN that is no port, and perhaps others
}

// Interface is the administrative state of a host interface.
type Interface struct {
	Name    string
	Enabled bool
	MTU     int // of a frame, with its Ethernet header if it has one; zero leaves the host's
}

// VRF is one customer's routing table.
type VRF struct {
	Name    string
	Table   uint32 // zero to have one allocated
	Ports   []Port
	Statics []Static
	// Loopbacks are no interfaces of the host's. Their addresses have the full length.
	Loopbacks []Port
	// MultihopSources are addresses of ports whose TCP, like a loopback's, may come and go by any port.
	MultihopSources []netip.Addr
	// StaticsYield lets a route that BGP gives override a static one.
	StaticsYield bool
}

// Port is an interface in a VRF, with the VRF's own addresses on it.
type Port struct {
	Name      string
	Addresses []netip.Prefix
	Services  Services // that are open to its customer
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
	OnLink     bool // it has no gateway: the destinations are on Port
	Recurse    bool // the gateway may also lie behind another static route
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

// InterfaceNames lists every interface that c names, some perhaps twice.
func InterfaceNames(c Config) []string {
	names := slices.Concat(c.CoreInterfaces, c.Borders, c.ClosedPorts)
	for _, i := range c.Interfaces {
		names = append(names, i.Name)
	}
	for _, v := range c.VRFs {
		for _, p := range v.Ports {
			names = append(names, p.Name)
		}
		if len(linkAddresses(v)) > 0 {
			names = append(names, vrfLinkName(v.Name))
		}
	}
	return names
}
