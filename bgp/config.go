package bgp

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"vtpe/bgp/wire"
)

const (
	defaultPort         = 179
	defaultVTSAFI       = 244
	defaultConnectRetry = 30 * time.Second
)

// Config is all that a Speaker should be.
type Config struct {
	// AS is the local AS. Zero turns BGP off: no listener and no neighbors.
	AS uint32
	// RouterID is the BGP identifier, written as an IPv4 address.
	RouterID netip.Addr
	// VTSAFI is the SAFI of the VT families; zero means 244.
	VTSAFI uint8
	// ListenPort is 179 if zero.
	ListenPort uint16
	// ListenAddresses are where to listen; none means everywhere.
	ListenAddresses []netip.Addr
	Neighbors       []Neighbor
}

// Neighbor is the configuration of one peer.
type Neighbor struct {
	Address netip.Addr
	// Port is where the peer listens; zero means 179.
	Port   uint16
	PeerAS uint32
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
	Families     []wire.Family
}

// Validate reports the first thing in c that a Speaker would refuse.
func (c Config) Validate() error {
	c = c.normal()
	switch {
	case c.AS == 0:
		return nil
	case c.AS == wire.ASTrans:
		return fmt.Errorf("AS %d is reserved (AS_TRANS): use another", c.AS)
	case !c.RouterID.Is4() || c.RouterID.IsUnspecified():
		return errors.New("router-id: want an IPv4 address other than 0.0.0.0")
	case c.VTSAFI == wire.VPNv4.Code(0).SAFI:
		return fmt.Errorf("vt-safi %d belongs to VPN routes: use one from 241 to 254", c.VTSAFI)
	case slices.Contains(c.ListenAddresses, netip.Addr{}):
		return errors.New("a listen address is empty")
	}
	seen := map[netip.Addr]bool{}
	for _, n := range c.Neighbors {
		if seen[n.Address] {
			return fmt.Errorf("neighbor %v is given twice", n.Address)
		}
		seen[n.Address] = true
		if err := n.validate(c.AS); err != nil {
			return fmt.Errorf("neighbor %v: %w", n.Address, err)
		}
	}
	return nil
}

func (n Neighbor) validate(localAS uint32) error {
	switch {
	case !n.Address.IsValid() || n.Address.IsUnspecified() || n.Address.IsMulticast():
		return errors.New("want a unicast address")
	case n.PeerAS == 0:
		return errors.New("peer-as is missing")
	case n.ReflectorClient && n.PeerAS != localAS:
		return fmt.Errorf("a route reflector client must be in our own AS %d, not %d", localAS, n.PeerAS)
	case n.ReflectorClient && !n.ClusterID.Is4():
		return fmt.Errorf("cluster ID %v: want an IPv4 address", n.ClusterID)
	case n.LocalAddress.IsValid() && n.LocalAddress.Is4() != n.Address.Is4():
		return fmt.Errorf("local-address %v: want the neighbor's IP version", n.LocalAddress)
	case n.HoldTime != 0 && (n.HoldTime < 3*time.Second || n.HoldTime > math.MaxUint16*time.Second):
		return fmt.Errorf("hold-time %v: want 0, or 3 to 65535 seconds", n.HoldTime)
	case n.KeepaliveInterval < 0 || n.ConnectRetry < 0:
		return errors.New("a timer is negative")
	}
	for _, f := range n.Families {
		if f < wire.VPNv4 || f > wire.VTv6 {
			return fmt.Errorf("%v is not supported", f)
		}
	}
	return nil
}

// normal returns a copy with defaults filled in and one spelling for each
// meaning, so that comparing two tells whether anything has changed.
func (c Config) normal() Config {
	if c.AS == 0 {
		return Config{}
	}
	c.VTSAFI = cmp.Or(c.VTSAFI, defaultVTSAFI)
	c.ListenPort = cmp.Or(c.ListenPort, defaultPort)
	c.Neighbors = slices.Clone(c.Neighbors)
	for i := range c.Neighbors {
		n := &c.Neighbors[i]
		n.Address, n.LocalAddress = n.Address.Unmap(), n.LocalAddress.Unmap()
		if n.LocalAddress.IsUnspecified() {
			n.LocalAddress = netip.Addr{}
		}
		n.Port = cmp.Or(n.Port, defaultPort)
		n.ConnectRetry = cmp.Or(n.ConnectRetry, defaultConnectRetry)
		if n.ClusterID = cmp.Or(n.ClusterID, c.RouterID); !n.ReflectorClient {
			n.ClusterID = netip.Addr{}
		}
		n.Families = slices.Compact(slices.Sorted(slices.Values(n.Families)))
	}
	return c
}

// terms is the part of the configuration that a session is built on. A session
// is reset when its terms change, and at no other edit.
type terms struct {
	localAS, peerAS                   uint32
	routerID, clusterID, localAddress netip.Addr
	port                              uint16
	holdTime                          time.Duration
	codes                             [wire.VTv6 + 1]wire.Code // by family; zero if not enabled
}

func (c Config) terms(n Neighbor) terms {
	t := terms{
		localAS: c.AS, peerAS: n.PeerAS,
		routerID: c.RouterID, clusterID: n.ClusterID, localAddress: n.LocalAddress,
		port: n.Port, holdTime: n.HoldTime.Truncate(time.Second),
	}
	for _, f := range n.Families {
		t.codes[f] = f.Code(c.VTSAFI)
	}
	return t
}
