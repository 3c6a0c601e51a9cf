package fib

import (
	"vtpe/fib/internal/attachments"
	"vtpe/fib/internal/bgproutes"
	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/host"
	"vtpe/fib/internal/idpool"
	"vtpe/fib/internal/links"
	"vtpe/fib/internal/tunnels"
	"vtpe/fib/internal/underlay"
)

// What a FIB is configured with.
type (
	// Store keeps a few small files for as long as the kernel keeps our objects.
	Store = host.Store
	// Capacity is the size of the datapath.
	Capacity = datapath.Capacity
	// Config is all that the configuration asks of the kernel.
	Config = host.Config
	// Transport is how labeled packets cross the core.
	Transport = underlay.Transport
	// Encapsulation is a set of ways to carry labels.
	Encapsulation = underlay.Encapsulation
	// Interface is the administrative state of a host interface.
	Interface = host.Interface
	// VLAN is one of the kernel's VLAN devices.
	VLAN = host.VLAN
	// VRF is one customer's routing table.
	VRF = host.VRF
	// Port is an interface in a VRF, with the VRF's own addresses on it.
	Port = host.Port
	// Services is a set of the host's daemons that a Port's customer may reach.
	Services = host.Services
	// Static is a configured route.
	Static = host.Static
	// NextHop is one next hop of a Static.
	NextHop = host.NextHop
	// TableInUseError reports a configured routing table that the host uses.
	TableInUseError = host.TableInUseError
)

// The encapsulations.
const (
	GRE  = underlay.GRE
	UDP  = underlay.UDP
	MPLS = underlay.MPLS
)

// The services.
const (
	DHCPv4              = host.DHCPv4
	DHCPv6              = host.DHCPv6
	DHCPv4Relay         = host.DHCPv4Relay
	DHCPv6Relay         = host.DHCPv6Relay
	RouterAdvertisement = host.RouterAdvertisement
	VRRP                = host.VRRP
)

// DefaultCapacity has the value of each field that a Capacity leaves zero.
var DefaultCapacity = Capacity{Tunnels: 1 << 17, Peers: 1 << 13}

// What the protocols give it.
type (
	// Via is one next hop of a route: a PE, a Hop, a VRF or a border link.
	Via = bgproutes.Via
	// Hop is a customer's router on a port.
	Hop = links.Hop
	// TunnelKey names the tunnel from a local VRF to a VRF on another PE.
	TunnelKey = tunnels.Key
	// VT is the labels of a VRF-to-VRF tunnel.
	VT = tunnels.VT
	// Departure is a message for a VT's associated channel.
	Departure = tunnels.Departure
	// AttachmentKey names a VRF's share of a border link.
	AttachmentKey = attachments.Key
	// Attachment is how a VRF's plain IP crosses a border link.
	Attachment = attachments.Attachment
)

// What it reports.
type (
	// VRFState is what a VRF has without BGP.
	VRFState = host.VRFState
	// PortState is a port that is up.
	PortState = host.PortState
	// LocalRoute is a connected or static route that is in the kernel.
	LocalRoute = host.LocalRoute
	// LinkState is what the host has under a configured interface's name.
	LinkState = links.State
	// LinkCounters are the kernel's counters of an interface.
	LinkCounters = links.Counters
	// Peer is how tunnels reach another PE.
	Peer = underlay.Peer
	// Path is one of the host's paths that tunnels to another PE take.
	Path = underlay.Path
	// Counters count customers' IP packets on a VT or an attachment.
	Counters = datapath.Counters
	// LabelCounters count the packets of a VT on each label of a pair.
	LabelCounters = tunnels.LabelCounters
	// VRFCounters tell what became of a VRF's packets.
	VRFCounters = datapath.VRFCounters
	// Arrival is a message from a VT's associated channel.
	Arrival = tunnels.Arrival
	// Note is what an earlier daemon noted of a VT.
	Note = tunnels.Note
	// Resource is how full one of the datapath's tables is.
	Resource = idpool.Usage
)
