package rib

import (
	"cmp"
	"net/netip"
	"slices"

	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

// mayAdvertise reports whether BGP lets a route from one peer go to another. From is
// nil for a route that begins here.
func mayAdvertise(from, to *Peer) bool {
	switch {
	case from == to:
		return false
	case from == nil || from.peering.External || to.peering.External:
		return true
	}
	return from.Client || to.Client // RFC 4456 section 6
}

// accepts reports whether routes with set s may go to this peer, as far as that
// can be said without looking at each.
func (a *adjRIB) accepts(s *AttrSet) bool {
	to, via := a.peer, a.nextHop(s)
	switch {
	case s.noAdvertise || s.noExport && to.peering.External || !via.IsValid():
		return false
	case a.traits.ExtendedNextHop && via.Is6() && !to.IPv6NextHops:
		return false
	case a.traits.InVRF:
		// A CE is sent only what the VRF has selected, and nothing of its own site.
		return s.Local() && s.except != to &&
			(a.Out.SiteOfOrigin == 0 || !slices.Contains(s.ExtCommunities, uint64(a.Out.SiteOfOrigin)))
	}
	return mayAdvertise(s.from.peer, to)
}

func (a *adjRIB) nextHop(s *AttrSet) netip.Addr {
	if a.Out.NextHop.IsValid() {
		return a.Out.NextHop
	}
	return s.via.addr
}

// keptNextHop returns the bytes of an IPv6 next hop that a VPNv4 route must be passed on with
// (RFC 8950 section 5), or "" if there are none. Set is the next hop that policy has set, if any.
func (a *adjRIB) keptNextHop(s *AttrSet, set netip.Addr) string {
	if a.family != wire.VPNv4 || !a.peer.IPv6NextHops || s.Local() || set.IsValid() || a.Out.NextHop.IsValid() {
		return ""
	}
	if received, _ := s.receivedBytes(); len(received) == 24 || len(received) == 48 {
		return received
	}
	return ""
}

// appendNextHop appends the next hop that the peer is sent.
func (a *adjRIB) appendNextHop(b []byte, s *AttrSet, set netip.Addr) []byte {
	if kept := a.keptNextHop(s, set); kept != "" {
		return append(b, kept...)
	}
	return wire.AppendNextHop(b, a.family, cmp.Or(set, a.nextHop(s)))
}

// updateGroup is all that a set's encoding depends on, policy aside. Peers in
// the same update group get the same bytes.
type updateGroup struct {
	wire.Peering
	strip wire.CodePoints
	// prepend is our AS towards another AS, and the cluster ID when reflecting.
	prepend    uint32
	override   uint32 // the AS that ours replaces
	originator uint32 // when reflecting
	private    PrivateAS
	drain      bool
}

type encoding struct {
	updateGroup
	attributes []byte
}

func (s *AttrSet) updateGroup(a *adjRIB) updateGroup {
	to := a.peer
	group := updateGroup{Peering: wire.Peering{AS4: to.AS4, External: to.peering.External}, strip: a.Out.Strip}
	group.drain = a.Out.Drain && s.Local() && !s.steering
	switch from := s.from.peer; {
	case group.External:
		group.prepend, group.private = to.LocalAS, a.Out.Private
		if a.Out.ReplacePeerAS {
			group.override = to.AS
		}
	case from == nil || from.peering.External:
	default:
		group.prepend, group.originator = idToUint32(cmp.Or(from.ClusterID, to.ClusterID)), s.originator()
		if a.traits.Membership && to.Client {
			group.originator = idToUint32(to.LocalID) // RFC 4684 section 3.2
		}
	}
	return group
}

// advertisement is how a route goes to a peer.
type advertisement struct {
	attributes []byte     // nil if policy rejects the route
	shared     bool       // they are the set's own bytes, the same for all of its routes
	nextHop    netip.Addr // zero unless policy has set one
}

// export is for a peer that accepts the route's set.
func (t *Table[K]) export(to *adjRIB, key K, s *AttrSet) advertisement {
	group := s.updateGroup(to)
	if to.Out.Policy != nil && s != t.defaultRoute.set {
		before := s.beforeExportPolicy(group)
		route := policy.Route{Prefix: t.rules.prefix(key), Protocol: s.protocol, Attributes: before}
		switch after := to.Out.Policy.Evaluate(route); {
		case after.Attributes == nil:
			return advertisement{}
		case after.Attributes != before || after.NextHop.Addr.IsValid():
			return advertisement{attributes: s.encode(*after.Attributes, group), nextHop: after.NextHop.Addr}
		}
	}
	for i := range s.encodings {
		if e := &s.encodings[i]; e.updateGroup == group {
			return advertisement{attributes: e.attributes, shared: true}
		}
	}
	attributes := s.encode(*s.beforeExportPolicy(group), group)
	s.encodings = append(s.encodings, encoding{group, attributes})
	return advertisement{attributes: attributes, shared: true}
}

// beforeExportPolicy returns what export policy starts from. Another AS's MED stops here. So do
// private ASNs, which spares those that the policy prepends.
func (s *AttrSet) beforeExportPolicy(group updateGroup) *wire.Attributes {
	if !group.External || !s.HasMED && !group.private.Remove || len(s.ASPath) == 0 {
		return &s.Attributes
	}
	a := s.Attributes
	a.MED, a.HasMED = 0, false
	if p := group.private; p.Remove {
		a.ASPath = a.ASPath.ReplacePrivate(p.Replacement, p.Keep)
	}
	return &a
}

func isShuttingDown(a *wire.Attributes) bool {
	return slices.Contains(a.Communities, wire.GracefulShutdown)
}

// encode makes the changes that come after policy.
func (s *AttrSet) encode(a wire.Attributes, group updateGroup) []byte {
	if s.from.traits.InVRF {
		a.RemoveProviders(group.strip)
	} else if group.strip != (wire.CodePoints{}) {
		a.RemoveTunnelPrefixes(group.strip)
	}
	if group.override != 0 {
		a.ASPath = a.ASPath.Replace(group.override, group.prepend)
	}
	if group.drain && !isShuttingDown(&a) {
		a.Communities = append(slices.Clip(a.Communities), wire.GracefulShutdown)
	}
	switch {
	case group.External:
		a.ASPath = a.ASPath.Prepend(group.prepend)
	case group.originator != 0:
		a.OriginatorID = group.originator
		a.ClusterList = append([]uint32{group.prepend}, a.ClusterList...)
	case isShuttingDown(&a):
		a.LocalPref = 0 // for the routers of our AS that do not know the community (RFC 8326 section 4)
	}
	return a.Append(make([]byte, 0, len(s.key)), group.Peering)
}
