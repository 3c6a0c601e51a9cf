package wire

import (
	"errors"
	"fmt"
	"slices"

	gobgp "github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

var (
	errOverrun = errors.New("an attribute overruns the list")
	errMissing = errors.New("ORIGIN or AS_PATH is missing")
	errLength  = errors.New("wrong length")
)

// attribute is one path attribute as it lies in a message.
type attribute struct {
	flags, code  byte
	whole, value []byte
}

// firstAttribute returns where the first attribute's value begins and ends, or zeros if it is not whole.
func firstAttribute(list []byte) (start, end int) {
	switch {
	case len(list) >= 3 && list[0]&flagExtended == 0:
		start, end = 3, 3+int(list[2])
	case len(list) >= 4:
		start, end = 4, 4+int(be.Uint16(list[2:]))
	}
	if end > len(list) {
		return 0, 0
	}
	return start, end
}

func cutAttribute(list []byte) (attribute, bool) {
	start, end := firstAttribute(list)
	if end == 0 {
		return attribute{}, false
	}
	return attribute{list[0], list[1], list[:end], list[start:end]}, true
}

// ParseAttributes decodes the attributes of an UPDATE that came over p, and
// handles faults as RFC 7606 says. The result shares no memory with list.
func ParseAttributes(list []byte, p Peering) (Attributes, error) {
	return ParseAttributesNoting(list, p, func(error) {})
}

// ParseAttributesNoting is ParseAttributes, and calls discarded for each malformed attribute that
// the routes can do without.
func ParseAttributesNoting(list []byte, p Peering, discarded func(cause error)) (Attributes, error) {
	d := decoder{Attributes: Attributes{LocalPref: DefaultLocalPref}, peering: p}
	var seen [256]bool
	var malformed error
	for len(list) > 0 {
		a, ok := cutAttribute(list)
		if !ok {
			return Attributes{}, errOverrun
		}
		list = list[len(a.whole):]
		if seen[a.code] {
			continue
		}
		seen[a.code] = true
		switch {
		case a.code == p.Recognized && a.code != 0 && a.flags&flagsKind == flagsKind:
			d.Opaque = append(append(d.Opaque, a.flags&0xf0), a.whole[1:]...)
		case a.code == p.Recognized && a.code != 0: // discarded: the route is good without it
		case kinds[a.code] == 0 && a.flags&flagOptional == 0:
			return Attributes{}, unrecognizedWellKnown.Errorf("attribute %d", a.code).with(a.whole)
		case kinds[a.code] == 0 && a.flags&flagTransitive != 0:
			d.Opaque = append(append(d.Opaque, a.flags&0xf0|flagPartial), a.whole[1:]...)
		case kinds[a.code] == 0 || p.ignores(a.code):
		default:
			err := d.decode(a)
			if err == nil {
				continue
			}
			err = fmt.Errorf("%v: %w", gobgp.BGPAttrType(a.code), err)
			if dispensable(a.code) {
				discarded(err)
			} else if malformed == nil {
				malformed = err
			}
		}
	}
	switch {
	case malformed != nil:
		return Attributes{}, malformed
	case !seen[attrOrigin] || !seen[attrASPath]:
		return Attributes{}, errMissing
	}
	d.widen()
	return d.Attributes, nil
}

// ignores reports whether an attribute has no meaning over p.
func (p Peering) ignores(code byte) bool {
	switch code {
	case attrLocalPref, attrOriginatorID, attrClusterList:
		return p.External
	case attrAS4Path, attrAS4Aggregator:
		return p.AS4
	}
	return code == attrNextHop // Split has taken it
}

// dispensable reports whether a route can do without a malformed attribute.
func dispensable(code byte) bool {
	return code == attrAtomicAggregate || code == attrAggregator || code == attrAS4Path || code == attrAS4Aggregator
}

type decoder struct {
	Attributes
	peering       Peering
	as4Path       ASPath
	as4Aggregator aggregator
}

func (d *decoder) decode(a attribute) (err error) {
	if a.flags&flagsKind != kinds[a.code] {
		return fmt.Errorf("flags %#02x", a.flags)
	}
	if a.flags&flagPartial != 0 && kinds[a.code] == flagsKind {
		d.partial |= 1 << a.code
	}
	switch n := len(a.value); a.code {
	case attrOrigin:
		if n != 1 {
			return errLength
		}
		if a.value[0] > gobgp.BGP_ORIGIN_ATTR_TYPE_INCOMPLETE {
			return fmt.Errorf("value %d", a.value[0])
		}
		d.Origin = a.value[0]
	case attrMED:
		d.MED, err = parseWord(a)
		d.HasMED = true
	case attrLocalPref:
		d.LocalPref, err = parseWord(a)
	case attrASPath:
		d.ASPath, err = parseASPath(a, d.peering.AS4)
	case attrAS4Path:
		d.as4Path, err = parseASPath(a, true)
	case attrExtCommunities:
		// Kept as numbers: one of a kind that GoBGP refuses must still pass.
		if n == 0 || n%8 != 0 {
			return errLength
		}
		for c := range slices.Chunk(a.value, 8) {
			d.ExtCommunities = append(d.ExtCommunities, be.Uint64(c))
		}
	case attrIPv6Communities:
		if n == 0 || n%len(IPv6Community{}) != 0 {
			return errLength
		}
		for c := range slices.Chunk(a.value, len(IPv6Community{})) {
			d.IPv6Communities = append(d.IPv6Communities, IPv6Community(c))
		}
	case attrLargeCommunities:
		if n == 0 || n%largeCommunityLen != 0 {
			return errLength
		}
		value := distinctLargeCommunities(a.value)
		header := transitiveHeader(a.code, len(value))
		header[0] |= a.flags & flagPartial
		d.Opaque = append(append(d.Opaque, header...), value...)
	default:
		if (n == 0) != (a.code == attrAtomicAggregate) || a.code == attrAggregator && (n == 8) != d.peering.AS4 {
			return errLength
		}
		return d.decodeValue(a)
	}
	return err
}

// distinctLargeCommunities removes repeated ones (RFC 8092 section 3).
func distinctLargeCommunities(value []byte) []byte {
	distinct, seen := make([]byte, 0, len(value)), map[[largeCommunityLen]byte]bool{}
	for c := range slices.Chunk(value, largeCommunityLen) {
		if !seen[[largeCommunityLen]byte(c)] {
			seen[[largeCommunityLen]byte(c)] = true
			distinct = append(distinct, c...)
		}
	}
	return distinct
}

func parseWord(a attribute) (uint32, error) {
	if len(a.value) != 4 {
		return 0, errLength
	}
	return be.Uint32(a.value), nil
}

// decodeValue has GoBGP decode an attribute. It is given clean flags, since it
// refuses bits that RFC 4271 and RFC 7606 tell a receiver to overlook.
func (d *decoder) decodeValue(a attribute) error {
	clean := append([]byte{a.flags & (flagsKind | flagExtended)}, a.whole[1:]...)
	decoded, err := gobgp.GetPathAttribute(clean)
	if err == nil {
		err = decoded.DecodeFromBytes(clean)
	}
	if err != nil {
		return err
	}
	switch v := decoded.(type) {
	case *gobgp.PathAttributeAtomicAggregate:
		d.atomicAggregate = true
	case *gobgp.PathAttributeAggregator:
		d.aggregator = aggregatorFrom(v.Value)
	case *gobgp.PathAttributeAs4Aggregator:
		d.as4Aggregator = aggregatorFrom(v.Value)
	case *gobgp.PathAttributeCommunities:
		d.Communities = v.Value
	case *gobgp.PathAttributeOriginatorId:
		d.OriginatorID = be.Uint32(v.Value)
	case *gobgp.PathAttributeClusterList:
		for _, id := range v.Value {
			d.ClusterList = append(d.ClusterList, be.Uint32(id))
		}
	}
	return nil
}

func aggregatorFrom(v gobgp.PathAttributeAggregatorParam) aggregator {
	if v.AS == 0 {
		return aggregator{} // RFC 7607
	}
	return aggregator{v.AS, be.Uint32(v.Address)}
}

// widen applies AS4_PATH and AS4_AGGREGATOR (RFC 6793 section 4.2.3).
func (d *decoder) widen() {
	if d.aggregator.as != 0 && d.as4Aggregator.as != 0 {
		if d.aggregator.as != ASTrans {
			return // an old speaker has aggregated since, so both are stale
		}
		d.aggregator = d.as4Aggregator
	}
	if d.as4Path != nil {
		d.ASPath = d.ASPath.merge(d.as4Path)
	}
}
