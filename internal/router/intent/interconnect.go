package intent

import (
	"encoding/hex"
	"os"
	"slices"
	"strings"
	"time"

	"vtpe/bgp"
	"vtpe/bgp/interconnect"
	"vtpe/bgp/wire"
	"vtpe/gen"
)

type linkConfig = gen.VtpeInterconnect_Interconnect_Links_Link_Config

// readInterconnect comes after the speaker and the VRFs, which it refers to.
func (r *reader) readInterconnect() (err error) {
	if err := r.readBorderCodePoints(); err != nil {
		return err
	}
	c, agent := &r.Interconnect, r.root.Lldp.Config
	c.SystemID, c.Attribute, c.CodePoints = r.BGP.RouterID, r.BGP.Border.Attribute, r.BGP.CodePoints
	c.LLDP = interconnect.LLDP{
		Enabled:    *agent.Enabled,
		SystemName: value(agent.SystemName),
		Hello:      time.Duration(*agent.HelloTimer) * time.Second,
	}
	if agent.SystemName == nil {
		c.LLDP.SystemName, _ = os.Hostname() // the TLV is optional
	}
	if id := r.root.GetInterconnect().GetConfig().GetSystemId(); id != "" {
		if c.SystemID, err = unicast(id); err != nil {
			return Path("/interconnect").Errorf("config/system-id", "%w", err)
		}
	}
	for _, v := range r.VPNs {
		if !r.root.GetNetworkInstances().GetNetworkInstance(v.Name).GetInterconnect().GetConfig().GetEnabled() {
			continue
		}
		if v.Standalone {
			return InstancePath(v.Name).Errorf("interconnect/config/enabled",
				"the VRF needs a route-distinguisher and route targets to cross a border")
		}
		c.VRFs = append(c.VRFs, v)
	}
	if links := r.root.GetInterconnect().GetLinks(); links != nil {
		for name, l := range sorted(links.Link) {
			at := Path("/interconnect").entry("links/link", "interface", name)
			if err := r.readLink(at, name, l.Config); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *reader) readBorderCodePoints() error {
	const at = Path("/system/code-points/config")
	c := r.root.System.CodePoints.Config
	r.BGP.Border = bgp.BorderCodePoints{Attribute: *c.InterconnectAttribute, InvalidVLAN: *c.InvalidVlanSubcode}
	if err := wire.CheckAttribute(*c.InterconnectAttribute); err != nil {
		return at.Errorf("interconnect-attribute", "%w", err)
	}
	if *c.InterconnectAttribute == *c.TunnelPrefixAttribute {
		return at.Errorf("interconnect-attribute",
			"%d is the tunnel-prefix-attribute too: give each its own", *c.InterconnectAttribute)
	}
	return nil
}

func (r *reader) readLink(at Path, name string, c *linkConfig) (err error) {
	if err := r.claim(name, "a border link"); err != nil {
		return at.Errorf("", "%w", err)
	}
	l := interconnect.Link{
		Interface: name,
		Active:    c.Role == gen.VtpeInterconnect_Role_ACTIVE,
		MinVLAN:   *c.VlanMin,
		MaxVLAN:   *c.VlanMax,
		OuterVLAN: value(c.OuterVlan),
		HoldDown:  time.Duration(*c.HoldDown) * time.Second,
	}
	switch {
	case l.MinVLAN > l.MaxVLAN:
		return at.Errorf("config/vlan-min", "%d is above vlan-max, which is %d", l.MinVLAN, l.MaxVLAN)
	case l.MinVLAN == 0 && l.OuterVLAN != 0:
		return at.Errorf("config/vlan-min", "outer-vlan needs an inner tag: want at least 1")
	}
	if l.Neighbor, err = routable(*c.Neighbor); err != nil {
		return at.Errorf("config/neighbor", "%w", err)
	}
	if l.Peer, err = r.readPeer(at, c); err != nil {
		return err
	}
	r.Interconnect.Links, r.FIB.Borders = append(r.Interconnect.Links, l), append(r.FIB.Borders, name)
	return r.bindNeighbor(at, l, *c.AllowUnauthenticated)
}

func (r *reader) readPeer(at Path, c *linkConfig) (e interconnect.Endpoint, err error) {
	switch {
	case (c.PeerSystemId == nil) != (c.PeerPortId == nil):
		return e, at.Errorf("config", "give both or neither of peer-system-id and peer-port-id")
	case c.PeerSystemId == nil && !r.Interconnect.LLDP.Enabled:
		return e, at.Errorf("config", "LLDP is disabled, so the link needs peer-system-id and peer-port-id")
	case c.PeerSystemId == nil:
		return e, nil
	}
	if e.System, err = unicast(*c.PeerSystemId); err != nil {
		return e, at.Errorf("config/peer-system-id", "%w", err)
	}
	e.Port = *c.PeerPortId
	if digits, ok := strings.CutPrefix(e.Port, "0x"); ok {
		raw, err := hex.DecodeString(digits)
		if err != nil {
			return e, at.Errorf("config/peer-port-id", "want pairs of hexadecimal digits after 0x")
		}
		e.Port = string(raw)
	}
	if len(e.Port) == 0 || len(e.Port) > 255 {
		return e, at.Errorf("config/peer-port-id", "it has %d bytes: want 1 to 255", len(e.Port))
	}
	return e, nil
}

// bindNeighbor gives a link its session.
func (r *reader) bindNeighbor(at Path, l interconnect.Link, keyWaived bool) error {
	if r.as != 0 && r.BGP.AS == 0 {
		return nil // BGP is disabled, and the link stays down
	}
	i := slices.IndexFunc(r.BGP.Neighbors, func(n bgp.Neighbor) bool { return n.Address == l.Neighbor })
	if i < 0 {
		return at.Errorf("config/neighbor", "%v is not a BGP neighbor of the default instance", l.Neighbor)
	}
	switch n := &r.BGP.Neighbors[i]; {
	case n.Border != "":
		return at.Errorf("config/neighbor",
			"%v already serves the link %q: each link has a session of its own", n.Address, n.Border)
	case n.PeerAS == r.as:
		return at.Errorf("config/neighbor", "%v is in our own AS: want an external neighbor", n.Address)
	case n.Password == "" && !keyWaived:
		return at.Errorf("config/neighbor",
			"%v has no auth-password: give it one, or set allow-unauthenticated on the link", n.Address)
	case slices.ContainsFunc(n.Families, func(f wire.Family) bool { return f != wire.VPNv4 && f != wire.VPNv6 }):
		return at.Errorf("config/neighbor",
			"%v may have only L3VPN_IPV4_UNICAST and L3VPN_IPV6_UNICAST: tunnels end at the border", n.Address)
	default:
		n.Border = l.Interface
		return nil
	}
}
