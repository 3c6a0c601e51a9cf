package wire

import "slices"

// LargeCommunity is a large community: an ASN and two numbers (RFC 8092).
type LargeCommunity [3]uint32

const largeCommunityLen = 12

// LargeCommunities decodes the route's. They are kept in Opaque, since only policy reads them.
func (a *Attributes) LargeCommunities() (all []LargeCommunity) {
	_, value := a.Transitive(attrLargeCommunities)
	for b := range slices.Chunk(value, largeCommunityLen) {
		all = append(all, LargeCommunity{be.Uint32(b), be.Uint32(b[4:]), be.Uint32(b[8:])})
	}
	return all
}

// SetLargeCommunities replaces the route's.
func (a *Attributes) SetLargeCommunities(all []LargeCommunity) {
	var value []byte
	for _, c := range all {
		value = be.AppendUint32(be.AppendUint32(be.AppendUint32(value, c[0]), c[1]), c[2])
	}
	before, _ := a.Transitive(attrLargeCommunities)
	a.SetTransitive(attrLargeCommunities, value)
	if after, _ := a.Transitive(attrLargeCommunities); before != nil && after != nil {
		after[0] |= before[0] & flagPartial // RFC 4271 section 5
	}
}
