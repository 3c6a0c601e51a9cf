package rib

import (
	"cmp"
	"net/netip"
	"slices"

	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

// passes reports whether BGP lets a route from one peer go to another. From is
// nil for a route that begins here.
func passes(from, to *Peer) bool {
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
func (a *adjacency) accepts(s *Set) bool {
	to, via := a.peer, a.nextHop(s)
	switch {
	case s.noAdvertise || s.noExport && to.peering.External || !via.IsValid():
		return false
	case a.traits.ExtendedNextHop && via.Is6() && !to.IPv6NextHops:
		return false
	case a.traits.InVRF:
		// A customer hears only what the VRF has chosen, and nothing of its own site.
		return s.Local() && s.except != to &&
			(a.Out.SiteOfOrigin == 0 || !slices.Contains(s.ExtCommunities, uint64(a.Out.SiteOfOrigin)))
	}
	return passes(s.from.peer, to)
}

func (a *adjacency) nextHop(s *Set) netip.Addr {
	if a.Out.NextHop.IsValid() {
		return a.Out.NextHop
	}
	return s.via.addr
}

// audience is all that a set's encoding depends on, policy aside. Peers with
// the same audience get the same bytes.
type audience struct {
	wire.Peering
	strip wire.CodePoints
	// prepend is our AS towards another AS, and the cluster ID when reflecting.
	prepend    uint32
	override   uint32 // the AS that ours replaces
	originator uint32 // when reflecting
}

type encoding struct {
	audience
	attributes []byte
}

func (s *Set) audience(a *adjacency) audience {
	to := a.peer
	au := audience{Peering: wire.Peering{AS4: to.AS4, External: to.peering.External}, strip: a.Out.Strip}
	switch from := s.from.peer; {
	case au.External:
		if au.prepend = to.LocalAS; a.Out.ReplacePeerAS {
			au.override = to.AS
		}
	case from == nil || from.peering.External:
	default:
		au.prepend, au.originator = number(cmp.Or(from.ClusterID, to.ClusterID)), s.originator()
		if a.traits.Membership && to.Client {
			au.originator = number(to.LocalID) // RFC 4684 section 3.2
		}
	}
	return au
}

// word returns the attributes with which a route goes to a peer that accepts
// its set, or nil if policy rejects it. Shared says that they are the set's own
// bytes, the same for all of its routes.
func (t *Table[K]) word(to *adjacency, key K, s *Set) (attributes []byte, shared bool) {
	au := s.audience(to)
	if to.Out.Policy != nil {
		before := s.leaving(au)
		switch after := to.Out.Policy.Apply(policy.Route{Prefix: t.rules.prefix(key), Protocol: s.protocol, Attributes: before}); {
		case after == nil:
			return nil, false
		case after != before:
			return s.encode(*after, au), false
		}
	}
	for i := range s.encodings {
		if e := &s.encodings[i]; e.audience == au {
			return e.attributes, true
		}
	}
	attributes = s.encode(*s.leaving(au), au)
	s.encodings = append(s.encodings, encoding{au, attributes})
	return attributes, true
}

// leaving returns what export policy starts from: another AS's MED stops here.
func (s *Set) leaving(au audience) *wire.Attributes {
	if !au.External || !s.HasMED || len(s.ASPath) == 0 {
		return &s.Attributes
	}
	a := s.Attributes
	a.MED, a.HasMED = 0, false
	return &a
}

// encode makes the changes that come after policy.
func (s *Set) encode(a wire.Attributes, au audience) []byte {
	if s.from.traits.InVRF {
		a.RemoveProviders(au.strip)
	} else if au.strip != (wire.CodePoints{}) {
		a.RemoveTunnelPrefixes(au.strip)
	}
	if au.override != 0 {
		a.ASPath = a.ASPath.Replace(au.override, au.prepend)
	}
	switch {
	case au.External:
		a.ASPath = a.ASPath.Prepend(au.prepend)
	case au.originator != 0:
		a.OriginatorID = au.originator
		a.ClusterList = append([]uint32{au.prepend}, a.ClusterList...)
	}
	return a.Append(make([]byte, 0, len(s.key)), au.Peering)
}
