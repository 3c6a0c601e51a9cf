package rib

import "vtpe/bgp/wire"

// accepts reports whether routes with set s may go to this peer.
func (a *adjacency) accepts(s *Set) bool {
	to, from := a.peer, s.from.peer
	switch {
	case from == to || s.noAdvertise:
		return false
	case a.family == wire.VPNv4 && s.via.addr.Is6():
		return false // it would need the capability of RFC 8950
	case to.peering.External:
		return !s.noExport
	case from == nil || from.peering.External:
		return true
	}
	return from.Client || to.Client // RFC 4456 section 6
}

// audience is all that a set's encoding depends on. Peers with the same
// audience get the same bytes.
type audience struct {
	wire.Peering
	reflected bool
	// prepend is our AS towards another AS, and the cluster ID when reflecting.
	prepend uint32
}

type encoding struct {
	audience
	attributes []byte
}

func (s *Set) audience(to *Peer) audience {
	au := audience{Peering: to.peering}
	switch from := s.from.peer; {
	case to.peering.External:
		au.prepend = to.LocalAS
	case from == nil || from.peering.External:
	case from.Client:
		au.reflected, au.prepend = true, number(from.ClusterID)
	default:
		au.reflected, au.prepend = true, number(to.ClusterID)
	}
	return au
}

// encode returns the attributes as they go to a peer that accepts s.
func (s *Set) encode(to *Peer) []byte {
	au := s.audience(to)
	for _, e := range s.encodings {
		if e.audience == au {
			return e.attributes
		}
	}
	a := s.Attributes
	switch {
	case au.External:
		a.ASPath = a.ASPath.Prepend(au.prepend)
		a.HasMED = a.HasMED && len(s.ASPath) == 0 // another AS's MED stops here
	case au.reflected:
		a.OriginatorID = s.originator()
		a.ClusterList = append([]uint32{au.prepend}, a.ClusterList...)
	}
	b := a.Append(make([]byte, 0, len(s.key)), au.Peering)
	s.encodings = append(s.encodings, encoding{au, b})
	return b
}
