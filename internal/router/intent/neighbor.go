package intent

import (
	"cmp"
	"encoding/binary"
	"math"
	"net/netip"
	"time"

	"vtpe/bgp"
	"vtpe/bgp/wire"
	"vtpe/gen"
)

type (
	neighbor  = gen.VtpeNetworkInstance_NetworkInstances_NetworkInstance_Protocols_Protocol_Bgp_Neighbors_Neighbor
	afiSafi   = gen.VtpeNetworkInstance_NetworkInstances_NetworkInstance_Protocols_Protocol_Bgp_Neighbors_Neighbor_AfiSafis_AfiSafi
	peerGroup = gen.VtpeNetworkInstance_NetworkInstances_NetworkInstance_Protocols_Protocol_Bgp_PeerGroups_PeerGroup
)

var families = map[gen.E_VtpeBgp_AFI_SAFI_TYPE]wire.Family{
	gen.VtpeBgp_AFI_SAFI_TYPE_L3VPN_IPV4_UNICAST: wire.VPNv4,
	gen.VtpeBgp_AFI_SAFI_TYPE_L3VPN_IPV6_UNICAST: wire.VPNv6,
	gen.VtpeBgp_AFI_SAFI_TYPE_VT_IPV4:            wire.VTv4,
	gen.VtpeBgp_AFI_SAFI_TYPE_VT_IPV6:            wire.VTv6,
	gen.VtpeBgp_AFI_SAFI_TYPE_IPV4_UNICAST:       wire.IPv4,
	gen.VtpeBgp_AFI_SAFI_TYPE_IPV6_UNICAST:       wire.IPv6,
	gen.VtpeBgp_AFI_SAFI_TYPE_ENCAP_IPV4:         wire.EncapV4,
	gen.VtpeBgp_AFI_SAFI_TYPE_ENCAP_IPV6:         wire.EncapV6,
	gen.VtpeBgp_AFI_SAFI_TYPE_RT_CONSTRAINT:      wire.RTConstraint,
}

// FamilyName returns a family's name in the tree.
func FamilyName(f wire.Family) string {
	for name, family := range families {
		if family == f {
			return name.String()
		}
	}
	return ""
}

func neighborPath(protocol Path, address string) Path {
	return protocol.entry("bgp/neighbors/neighbor", "neighbor-address", address)
}

func (r *reader) readNeighbors(at Path, p *protocol, v bgp.VRF) (neighbors []bgp.Neighbor, err error) {
	groups := value(p.Bgp.PeerGroups).PeerGroup
	for name, group := range sorted(groups) {
		// A group's faults are found in the group, and whether or not it has members.
		at := groupPath(at, name)
		if _, err := r.readRules(at, inherit(nil, group), v); err != nil {
			return nil, err
		}
	}
	for address, entry := range sorted(value(p.Bgp.Neighbors).Neighbor) {
		at := neighborPath(at, address)
		if name := entry.Config.PeerGroup; name != nil {
			if groups[*name] == nil {
				return nil, at.Errorf("config/peer-group", "this instance has no peer group %q", *name)
			}
			entry = inherit(entry, groups[*name])
		}
		n, err := r.readSession(at, p, entry, v)
		if err != nil {
			return nil, err
		}
		n.Port, n.Enabled = *entry.Config.NeighborPort, *entry.Config.Enabled
		if n.Address, err = unicast(address); err != nil {
			return nil, at.Errorf("", "%w", err)
		}
		if n.LocalAddress.IsValid() && n.LocalAddress.Is4() != n.Address.Is4() {
			return nil, at.Errorf("transport/config/local-address",
				"%v is not of the neighbor's address family", n.LocalAddress)
		}
		v.Neighbors = []bgp.Neighbor{n}
		if err := validate(v); err != nil {
			return nil, at.Errorf("", "%w", err)
		}
		neighbors = append(neighbors, n)
	}
	return neighbors, nil
}

// readSession reads all of a neighbor that a peer group can have too.
func (r *reader) readSession(at Path, p *protocol, entry *neighbor, v bgp.VRF) (bgp.Neighbor, error) {
	n, err := readNeighbor(at, entry, v.AS)
	if err != nil {
		return n, err
	}
	n.Graceful = readGraceful(entry, r.readGlobalGraceful(p))
	if n.Rules, err = r.readRules(at, entry, v); err != nil {
		return n, err
	}
	for name, family := range sorted(families) {
		if entry.GetAfiSafis().GetAfiSafi(name).GetConfig().GetEnabled() {
			n.Families = append(n.Families, family)
		}
	}
	ipv4 := entry.GetAfiSafis().GetAfiSafi(gen.VtpeBgp_AFI_SAFI_TYPE_IPV4_UNICAST)
	n.ExtendedNextHop = ipv4.GetIpv4Unicast().GetConfig().GetExtendedNextHopEncoding()
	return n, nil
}

func readNeighbor(at Path, entry *neighbor, localAS uint32) (n bgp.Neighbor, err error) {
	c, timers := entry.Config, value(entry.GetTimers().GetConfig())
	transport, reflector := entry.GetTransport().GetConfig(), entry.GetRouteReflector().GetConfig()
	n = bgp.Neighbor{
		PeerAS:            c.GetPeerAs(),
		Password:          c.GetAuthPassword(),
		SendUnassigned:    c.GetSendUnassignedCodePoints(),
		Passive:           transport.GetPassiveMode(),
		ReflectorClient:   reflector.GetRouteReflectorClient(),
		AllowOwnAS:        entry.GetAsPathOptions().GetConfig().GetAllowOwnAs(),
		ReplacePeerAS:     entry.GetAsPathOptions().GetConfig().GetReplacePeerAs(),
		HoldTime:          seconds(timers.HoldTime, 90),
		KeepaliveInterval: seconds(timers.KeepaliveInterval, 30),
		ConnectRetry:      seconds(timers.ConnectRetry, 30),
		RestartTime:       seconds(timers.RestartTime, 30),
	}
	n.StayDown = n.RestartTime == 0
	if multihop := entry.GetEbgpMultihop().GetConfig(); multihop.GetEnabled() {
		n.MultihopTTL = cmp.Or(multihop.GetMultihopTtl(), math.MaxUint8)
	}
	if security := entry.GetTtlSecurity().GetConfig(); security.GetEnabled() {
		n.SecurityHops = cmp.Or(security.GetHops(), 1)
	}
	if n.PeerAS == 0 {
		return n, at.Errorf("config/peer-as", "missing; want an AS number, here or in the neighbor's peer group")
	}
	if err := readASOptions(at, entry, localAS, &n); err != nil {
		return n, err
	}
	if c.SiteOfOrigin != nil {
		if n.SiteOfOrigin, err = wire.ParseSiteOfOrigin(*c.SiteOfOrigin); err != nil {
			return n, at.Errorf("config/site-of-origin", "%w", err)
		}
	}
	if text := transport.GetLocalAddress(); text != "" {
		if n.LocalAddress, err = unicast(text); err != nil {
			return n, at.Errorf("transport/config/local-address", "%w", err)
		}
	}
	if n.ReflectorClient && n.PeerAS != localAS {
		return n, at.Errorf("route-reflector/config/route-reflector-client",
			"a client must be in our AS %d, and this neighbor is in %d", localAS, n.PeerAS)
	}
	switch id := reflector.GetRouteReflectorClusterId().(type) {
	case gen.UnionUint32:
		n.ClusterID, _ = netip.AddrFromSlice(binary.BigEndian.AppendUint32(nil, uint32(id)))
	case gen.UnionString:
		if n.ClusterID, err = netip.ParseAddr(string(id)); err != nil {
			return n, at.Errorf("route-reflector/config/route-reflector-cluster-id", "%w", err)
		}
	}
	return n, nil
}

// readASOptions reads what changes the ASNs that a neighbor in another AS sees.
func readASOptions(at Path, entry *neighbor, instanceAS uint32, n *bgp.Neighbor) error {
	private := entry.Config.RemovePrivateAs
	n.LocalAS = entry.Config.GetLocalAs()
	n.RemovePrivateAS = private != gen.VtpeBgp_REMOVE_PRIVATE_AS_OPTION_UNSET
	n.ReplacePrivateAS = private == gen.VtpeBgp_REMOVE_PRIVATE_AS_OPTION_PRIVATE_AS_REPLACE_ALL
	switch differs, internal := n.LocalAS != 0 && n.LocalAS != instanceAS, n.PeerAS == instanceAS; {
	case n.LocalAS == wire.ASTrans:
		return at.Errorf("config/local-as", "AS %d is reserved (AS_TRANS): use another", n.LocalAS)
	case differs && internal:
		return at.Errorf("config/local-as", "this is for a neighbor in another AS than our own %d", instanceAS)
	case differs && n.LocalAS == n.PeerAS:
		return at.Errorf("config/local-as", "%d is the neighbor's own AS: want another", n.LocalAS)
	case n.RemovePrivateAS && internal:
		return at.Errorf("config/remove-private-as", "this is for a neighbor in another AS than our own %d", instanceAS)
	}
	return nil
}

func seconds(leaf *uint16, unset uint16) time.Duration {
	return time.Duration(*cmp.Or(leaf, &unset)) * time.Second
}

// readRules gives each family that has prefixes its own policies, or else the neighbor's.
func (r *reader) readRules(at Path, entry *neighbor, v bgp.VRF) (map[wire.Family]bgp.Rules, error) {
	where, localAS := atCE, cmp.Or(entry.GetConfig().GetLocalAs(), v.AS)
	if v.Name == "" {
		where = atVPNNeighbor
	}
	imports, exports, err := r.readApplied(at, entry.GetApplyPolicy().GetConfig(), where, localAS)
	if err != nil {
		return nil, err
	}
	all := map[wire.Family]bgp.Rules{}
	for name, family := range sorted(families) {
		at, af := at.entry("afi-safis/afi-safi", "afi-safi-name", name.String()), entry.GetAfiSafis().GetAfiSafi(name)
		if !family.IsUnicast() && !family.IsVPN() {
			if af.GetApplyPolicy() != nil {
				return nil, at.Errorf("apply-policy", "policies apply only to unicast and VPN routes")
			}
			continue
		}
		var rules bgp.Rules
		rules.Import, rules.Export, err = r.readApplied(at, af.GetApplyPolicy().GetConfig(), where, localAS)
		if err != nil {
			return nil, err
		}
		rules.Import, rules.Export = cmp.Or(rules.Import, imports), cmp.Or(rules.Export, exports)
		rules.Accepted, rules.Received = readLimits(af, family)
		rules.DefaultRoute = af.GetIpv4Unicast().GetConfig().GetSendDefaultRoute() ||
			af.GetIpv6Unicast().GetConfig().GetSendDefaultRoute()
		all[family] = rules
	}
	return all, nil
}

func readLimits(af *afiSafi, f wire.Family) (accepted, received bgp.Limit) {
	switch f {
	case wire.IPv4:
		c := af.GetIpv4Unicast()
		return limit(c.GetPrefixLimit().GetConfig()), limit(c.GetPrefixLimitReceived().GetConfig())
	case wire.IPv6:
		c := af.GetIpv6Unicast()
		return limit(c.GetPrefixLimit().GetConfig()), limit(c.GetPrefixLimitReceived().GetConfig())
	case wire.VPNv4:
		c := af.GetL3VpnIpv4Unicast()
		return limit(c.GetPrefixLimit().GetConfig()), limit(c.GetPrefixLimitReceived().GetConfig())
	case wire.VPNv6:
		c := af.GetL3VpnIpv6Unicast()
		return limit(c.GetPrefixLimit().GetConfig()), limit(c.GetPrefixLimitReceived().GetConfig())
	}
	return bgp.Limit{}, bgp.Limit{}
}

func limit(c interface {
	GetMaxPrefixes() uint32
	GetWarningThresholdPct() uint8
	GetPreventTeardown() bool
}) bgp.Limit {
	return bgp.Limit{Max: c.GetMaxPrefixes(), WarnPercent: c.GetWarningThresholdPct(), WarnOnly: c.GetPreventTeardown()}
}
