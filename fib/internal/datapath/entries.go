package datapath

import (
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
)

// The entries of the maps, generated from the C structs in fib/bpf, which describe their fields.
type (
	// Adjacency is a neighbor on a link.
	Adjacency = bpfAdjacency
	// Arrival precedes each message that the datapath hands to the daemon.
	Arrival = bpfArrival
	// Attachment is one VRF's share of a border link.
	Attachment = bpfAttachment
	// Count is packets and octets.
	Count = bpfCount
	// Coverage is the encapsulations that IPsec policies cover.
	Coverage = bpfCoverage
	// Departure precedes each message that the daemon hands to the datapath.
	Departure = bpfDeparture
	// Encapsulation is how labels cross the core.
	Encapsulation = bpfEncapsulation
	// GatewayKind says what a gateway on the internal link stands for.
	GatewayKind = bpfGatewayKind
	// History is a tunnel's counts on earlier labels, and its note.
	History = bpfHistory
	// LabelBits is the high half of a label's entry.
	LabelBits = bpfLabelBits
	// Path is one of the host's next hops towards a peer.
	Path = bpfPath
	// PathSet is the ECMP paths to an endpoint.
	PathSet = bpfPathSet
	// PerCPUCounters is one CPU's counts of one VRF.
	PerCPUCounters = bpfVrfCounters
	// Record is what the daemon stores with a tunnel.
	Record = bpfRecord
	// Service is a set of the host's daemons that a customer may reach.
	Service = bpfService
	// Services is what is open on a port, or in a VRF.
	Services = bpfServices
	// ServicesKey names that port or VRF.
	ServicesKey = bpfServicesKey
	// Settings is the transport's settings.
	Settings = bpfSettings
	// Sources are the addresses from which a port sends ICMP errors.
	Sources = bpfSources
	// Tunnel joins one local VRF and one remote VRF.
	Tunnel = bpfTunnel
	// VLAN is a link and its tags.
	VLAN = bpfVlan
	// VRF is the name and the addresses that go with a routing table.
	VRF = bpfVrf
	// VRFAddress is an address at which the PE answers in a VRF.
	VRFAddress = bpfVrfAddress
)

// The high half of a label's entry.
const (
	LabelNumber    = bpfLabelBitsLABEL_NUMBER
	LabelVT        = bpfLabelBitsLABEL_VT
	LabelSecond    = bpfLabelBitsLABEL_SECOND
	LabelAdjacency = bpfLabelBitsLABEL_ADJACENCY
	LabelChannel   = bpfLabelBitsLABEL_CHANNEL
	LabelRetired   = bpfLabelBitsLABEL_RETIRED
)

// How a tunnel labels its packets.
const (
	TunnelLabel   = bpfTunnelBitsTUNNEL_LABEL
	TunnelSecond  = bpfTunnelBitsTUNNEL_SECOND
	TunnelReplace = bpfTunnelBitsTUNNEL_REPLACE
	TunnelChannel = bpfTunnelBitsTUNNEL_CHANNEL
)

// The flags of a Departure.
const (
	DepartureSecond = bpfDepartureBitsDEPARTURE_SECOND
	DepartureOctets = bpfDepartureBitsDEPARTURE_OCTETS
)

// The services.
const (
	ServiceDHCPv4              = bpfServiceSERVICE_DHCPV4
	ServiceDHCPv6              = bpfServiceSERVICE_DHCPV6
	ServiceDHCPv4Relay         = bpfServiceSERVICE_RELAY_DHCPV4
	ServiceDHCPv6Relay         = bpfServiceSERVICE_RELAY_DHCPV6
	ServiceRouterAdvertisement = bpfServiceSERVICE_ROUTER_ADVERTISEMENT
	ServiceVRRP                = bpfServiceSERVICE_VRRP
)

// The encapsulations.
const (
	GRE  = bpfEncapsulationENCAP_GRE
	UDP  = bpfEncapsulationENCAP_UDP
	MPLS = bpfEncapsulationENCAP_MPLS
)

// What a gateway on the internal link stands for.
const (
	GatewayTunnel = bpfGatewayKindGATEWAY_TUNNEL
	GatewayVRF    = bpfGatewayKindGATEWAY_VRF
	GatewayDrop   = bpfGatewayKindGATEWAY_DROP
	GatewayBorder = bpfGatewayKindGATEWAY_BORDER
	GatewayExit   = bpfGatewayKindGATEWAY_EXIT
)

// HashName returns a name as the maps store it. That is never zero.
func HashName(name string) uint64 {
	sum := sha256.Sum256([]byte(name))
	return binary.BigEndian.Uint64(sum[:]) | 1
}

// AddressOf returns an address as the maps store it: IPv4 in its mapped form.
func AddressOf(a netip.Addr) (address bpfAddress) {
	bytes := a.As16()
	for i := range address.Word {
		address.Word[i] = binary.NativeEndian.Uint32(bytes[4*i:])
	}
	return address
}

// PrefixOf returns a prefix as the maps store it.
func PrefixOf(p netip.Prefix) bpfPrefix {
	return bpfPrefix{Length: uint32(128 - p.Addr().BitLen() + p.Bits()), Address: AddressOf(p.Addr())}
}

func (a bpfAddress) Addr() netip.Addr {
	var bytes [16]byte
	for i, word := range a.Word {
		binary.NativeEndian.PutUint32(bytes[4*i:], word)
	}
	return netip.AddrFrom16(bytes).Unmap()
}
