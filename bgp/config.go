package bgp

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/internal/tcp"
	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

const (
	defaultPort         = 179
	defaultVTSAFI       = 244
	defaultConnectRetry = 30 * time.Second
	defaultRestartTime  = 30 * time.Second
	maxPassword         = 80 // bytes, in Linux
)

// Config is all that a Speaker should be.
type Config struct {
	// AS is the local AS. Zero turns BGP off outside VRFs: no listener and no neighbors.
	AS uint32
	// RouterID is the BGP identifier, written as an IPv4 address.
	RouterID netip.Addr
	// VTSAFI is the SAFI of the VT families; zero means 244.
	VTSAFI uint8
	// CodePoints are those of tunnel address prefixes; zero means the defaults.
	CodePoints wire.CodePoints
	Border     BorderCodePoints
	// ListenPort is 179 if zero.
	ListenPort uint16
	// ListenAddresses are where to listen; none means everywhere.
	ListenAddresses []netip.Addr
	Neighbors       []Neighbor
	VRFs            []VRF
	Drain           Drain
	Dynamic         []DynamicPrefix
}

// VRF is the sessions with the CEs in one VRF. They are eBGP, and
// run only while the VRF's [Attachment] leads to them.
type VRF struct {
	Name string
	// AS and RouterID are the Config's if zero, and ListenPort is 179.
	AS         uint32
	RouterID   netip.Addr
	ListenPort uint16
	Neighbors  []Neighbor
	Dynamic    []DynamicPrefix
}

// Neighbor is the configuration of one peer.
type Neighbor struct {
	// Address, if it is link-local, has its port's name as its zone.
	Address netip.Addr
	// Port is where the peer listens; zero means 179.
	Port   uint16
	PeerAS uint32
	// LocalAS, if not zero, is all that a neighbor in another AS sees of our AS.
	LocalAS uint32
	// A neighbor that is not Enabled stays Idle. A Passive one is never dialled.
	Enabled, Passive bool
	// ReflectorClient makes us the route reflector of an iBGP neighbor.
	ReflectorClient bool
	// ClusterID is the client's cluster; by default, the router ID.
	ClusterID netip.Addr
	// LocalAddress, if set, is the only address that the session may use here.
	LocalAddress netip.Addr
	// HoldTime is offered in the OPEN. Zero means no hold timer and no keepalives.
	HoldTime time.Duration
	// KeepaliveInterval is cut to a third of the negotiated hold time, which is
	// also its default.
	KeepaliveInterval time.Duration
	// ConnectRetry is the longest wait between attempts; zero means 30 seconds.
	ConnectRetry time.Duration
	// RestartTime is how long to stay idle after a prefix limit; zero means 30 seconds.
	RestartTime time.Duration
	// StayDown keeps it idle instead until a limit is edited, or it is disabled.
	StayDown bool
	Families []wire.Family
	// Rules are for the unicast and VPN families.
	Rules map[wire.Family]Rules

	Graceful Graceful
	// Border names the border link that the neighbor is on. Its VPN routes are then
	// package interconnect's alone, and it has no other families.
	Border string

	// Password, if set, is the key of the TCP MD5 signature (RFC 2385).
	Password string
	// MultihopTTL is the TTL of an eBGP session; zero means 1.
	MultihopTTL uint8
	// SecurityHops, if not zero, is how many links away the neighbor may be, by
	// the TTL of its packets (RFC 5082). Ours then have a TTL of 255.
	SecurityHops uint8

	// AllowOwnAS is how often our AS may be in the path of a received route.
	AllowOwnAS uint8
	// ReplacePeerAS puts our AS for the neighbor's in the paths that it is sent.
	ReplacePeerAS bool
	// RemovePrivateAS takes private ASNs other than the neighbor's out of those paths. With
	// ReplacePrivateAS too, ours takes their place.
	RemovePrivateAS, ReplacePrivateAS bool
	// SiteOfOrigin, in a VRF, marks the neighbor's routes, and keeps from it those that have the mark.
	SiteOfOrigin wire.SiteOfOrigin
	// SendUnassigned lets tunnel address prefixes go to another AS.
	SendUnassigned bool
	// ExtendedNextHop offers IPv4 unicast routes with IPv6 next hops (RFC 8950).
	ExtendedNextHop bool
}

// Rules are the policies and limits of one family of a neighbor.
type Rules struct {
	Import, Export *policy.Chain
	// The limits on the routes that Import accepts, and on all.
	Accepted, Received Limit
	// DefaultRoute sends a CE a default route, whatever the VRF has and Export says.
	DefaultRoute bool
}

// Limit bounds a number of routes. The zero Limit is none.
type Limit struct {
	Max uint32
	// WarnPercent, if not zero, is the share of Max at which to log a warning.
	WarnPercent uint8
	// WarnOnly keeps the session when Max is exceeded.
	WarnOnly bool
}

// normalized returns a copy with defaults filled in and one spelling for each
// meaning, so that comparing two tells whether anything has changed.
func (c Config) normalized() Config {
	if c.AS == 0 {
		c.Neighbors, c.Dynamic, c.ListenAddresses = nil, nil, nil
	}
	c.VTSAFI = cmp.Or(c.VTSAFI, defaultVTSAFI)
	c.CodePoints = cmp.Or(c.CodePoints, wire.DefaultCodePoints)
	c.ListenPort = cmp.Or(c.ListenPort, defaultPort)
	c.Neighbors = normalizeNeighbors(c.Neighbors, c.RouterID)
	c.Dynamic = normalizeDynamic(c.Dynamic, c.RouterID)
	c.VRFs = slices.Clone(c.VRFs)
	for i := range c.VRFs {
		v := &c.VRFs[i]
		v.AS = cmp.Or(v.AS, c.AS)
		v.RouterID = cmp.Or(v.RouterID, c.RouterID)
		v.ListenPort = cmp.Or(v.ListenPort, defaultPort)
		v.Neighbors = normalizeNeighbors(v.Neighbors, v.RouterID)
		v.Dynamic = normalizeDynamic(v.Dynamic, v.RouterID)
	}
	return c
}

func normalizeNeighbors(neighbors []Neighbor, routerID netip.Addr) []Neighbor {
	neighbors = slices.Clone(neighbors)
	for i := range neighbors {
		n := &neighbors[i]
		n.Address, n.LocalAddress = n.Address.Unmap(), n.LocalAddress.Unmap()
		if n.LocalAddress.IsUnspecified() {
			n.LocalAddress = netip.Addr{}
		}
		n.Port = cmp.Or(n.Port, defaultPort)
		n.ConnectRetry = cmp.Or(n.ConnectRetry, defaultConnectRetry)
		n.RestartTime = cmp.Or(n.RestartTime, defaultRestartTime)
		n.ClusterID = cmp.Or(n.ClusterID, routerID)
		if !n.ReflectorClient {
			n.ClusterID = netip.Addr{}
		}
		n.Families = slices.Compact(slices.Sorted(slices.Values(n.Families)))
		n.Rules = maps.Clone(n.Rules)
		n.Graceful.StaleTime = cmp.Or(n.Graceful.StaleTime, defaultStaleTime)
		n.Graceful.Except = slices.Clone(n.Graceful.Except)
	}
	return neighbors
}

func (c Config) global() VRF {
	return VRF{global, c.AS, c.RouterID, c.ListenPort, c.Neighbors, c.Dynamic}
}

// byFamily is an array with an element for each family.
type byFamily[T any] [wire.FamilyLimit]T

// sessionParams is the part of the configuration that a session is built on. A session
// is reset when these change, and at no other edit.
type sessionParams struct {
	localAS, peerAS                   uint32
	routerID, clusterID, localAddress netip.Addr
	port                              uint16
	holdTime                          time.Duration
	codes                             byFamily[wire.Code] // zero if not enabled
	// prefixAttribute is that of the Encapsulation SAFI or, on a border link, the interconnect attribute.
	prefixAttribute uint8
	border          string
	graceful        gracefulParams
	socket          tcp.Socket
	portName        string // in a VRF, what the sockets are bound to; empty if no port leads to the neighbor
	extendedNextHop bool
}

func (c Config) sessionParams(v VRF, n Neighbor) sessionParams {
	t := sessionParams{
		localAS: cmp.Or(n.LocalAS, v.AS), peerAS: n.PeerAS,
		routerID: v.RouterID, clusterID: n.ClusterID, localAddress: n.LocalAddress,
		port: n.Port, holdTime: n.HoldTime.Truncate(time.Second),
		socket: tcp.Socket{Password: n.Password, TTL: tcp.MaxTTL}, graceful: n.gracefulParams(),
	}
	if n.SecurityHops != 0 {
		t.socket.MinTTL = tcp.MaxTTL - (n.SecurityHops - 1)
	} else if n.PeerAS != v.AS {
		t.socket.TTL = cmp.Or(n.MultihopTTL, 1)
	}
	t.border = n.Border
	t.extendedNextHop = n.ExtendedNextHop && slices.Contains(n.Families, wire.IPv4)
	if n.Border != "" {
		t.prefixAttribute = c.Border.Attribute
	}
	for _, f := range n.Families {
		t.codes[f] = f.Code(c.VTSAFI)
		if rib.TraitsOf(f).PrefixAttribute {
			t.prefixAttribute = c.CodePoints.PrefixAttribute
		}
	}
	return t
}
