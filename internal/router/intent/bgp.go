package intent

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"time"

	"vtpe/bgp"
	"vtpe/bgp/wire"
	"vtpe/gen"
)

type neighbor = gen.VtpeNetworkInstance_NetworkInstances_NetworkInstance_Protocols_Protocol_Bgp_Neighbors_Neighbor

var families = map[gen.E_VtpeBgp_AFI_SAFI_TYPE]wire.Family{
	gen.VtpeBgp_AFI_SAFI_TYPE_L3VPN_IPV4_UNICAST: wire.VPNv4,
	gen.VtpeBgp_AFI_SAFI_TYPE_L3VPN_IPV6_UNICAST: wire.VPNv6,
	gen.VtpeBgp_AFI_SAFI_TYPE_VT_IPV4:            wire.VTv4,
}

// Families yields each family that can be configured, by its name in the tree.
func Families(yield func(name string, family wire.Family) bool) {
	for name, family := range sorted(families) {
		if !yield(name.String(), family) {
			return
		}
	}
}

func (r *reader) readBGP(at Path, p *protocol) (err error) {
	r.Protocol = *p.Name
	global := p.GetBgp().GetGlobal().GetConfig()
	if global == nil || global.As == nil || global.RouterId == nil {
		return at.Errorf("bgp/global/config", "BGP needs as and router-id")
	}
	c := bgp.Config{
		AS:         *global.As,
		ListenPort: *global.ListenPort,
		VTSAFI:     *r.root.System.CodePoints.Config.VtSafi,
	}
	if c.RouterID, err = netip.ParseAddr(*global.RouterId); err != nil || c.RouterID.IsUnspecified() {
		return at.Errorf("bgp/global/config/router-id", "want a dotted quad other than 0.0.0.0")
	}
	for _, text := range global.ListenAddresses {
		a, err := netip.ParseAddr(text)
		if err != nil {
			return at.Errorf("bgp/global/config/listen-addresses", "%w", err)
		}
		c.ListenAddresses = append(c.ListenAddresses, a)
	}
	if err := c.Validate(); err != nil {
		return at.Errorf("bgp/global/config", "%w", err)
	}

	if p.Bgp.Neighbors != nil {
		for address, entry := range sorted(p.Bgp.Neighbors.Neighbor) {
			n, err := readNeighbor(at.entry("bgp/neighbors/neighbor", "neighbor-address", address), entry, c)
			if err != nil {
				return err
			}
			c.Neighbors = append(c.Neighbors, n)
		}
	}
	if *p.Config.Enabled {
		r.BGP = c
	} else {
		r.BGP.RouterID = c.RouterID // it is still the default source address
	}
	return nil
}

func readNeighbor(at Path, entry *neighbor, global bgp.Config) (n bgp.Neighbor, err error) {
	timers, transport, reflector := entry.GetTimers().GetConfig(), entry.GetTransport().GetConfig(), entry.GetRouteReflector().GetConfig()
	n = bgp.Neighbor{
		Port:              *entry.Config.NeighborPort,
		PeerAS:            entry.Config.GetPeerAs(),
		Enabled:           *entry.Config.Enabled,
		Passive:           transport.GetPassiveMode(),
		ReflectorClient:   reflector.GetRouteReflectorClient(),
		HoldTime:          seconds(timers.GetHoldTime(), 90),
		KeepaliveInterval: seconds(timers.GetKeepaliveInterval(), 30),
		ConnectRetry:      seconds(timers.GetConnectRetry(), 30),
	}
	if n.Address, err = unicast(*entry.NeighborAddress); err != nil {
		return n, at.Errorf("", "%w", err)
	}
	if transport.GetLocalAddress() != "" {
		if n.LocalAddress, err = unicast(*transport.LocalAddress); err != nil {
			return n, at.Errorf("transport/config/local-address", "%w", err)
		}
		if n.LocalAddress.Is4() != n.Address.Is4() {
			return n, at.Errorf("transport/config/local-address", "%v is not of the neighbor's address family", n.LocalAddress)
		}
	}
	if n.ReflectorClient && n.PeerAS != global.AS {
		return n, at.Errorf("route-reflector/config/route-reflector-client", "a client must be in our AS %d, and this neighbor is in %d", global.AS, n.PeerAS)
	}
	switch id := reflector.GetRouteReflectorClusterId().(type) {
	case gen.UnionUint32:
		n.ClusterID, _ = netip.AddrFromSlice(binary.BigEndian.AppendUint32(nil, uint32(id)))
	case gen.UnionString:
		if n.ClusterID, err = netip.ParseAddr(string(id)); err != nil {
			return n, at.Errorf("route-reflector/config/route-reflector-cluster-id", "%w", err)
		}
	}
	for name, family := range sorted(families) {
		if c := entry.GetAfiSafis().GetAfiSafi(name).GetConfig(); c != nil && value(c.Enabled) {
			n.Families = append(n.Families, family)
		}
	}

	global.Neighbors = []bgp.Neighbor{n}
	if err := global.Validate(); err != nil {
		return n, at.Errorf("", "%w", err)
	}
	return n, nil
}

func seconds(leaf, unset uint16) time.Duration {
	return time.Duration(cmp.Or(leaf, unset)) * time.Second
}
