package wire

import (
	"iter"
	"math"
	"slices"
)

// Attribute flags and type codes.
const (
	flagOptional   = 0x80
	flagTransitive = 0x40
	flagPartial    = 0x20
	flagExtended   = 0x10
	flagsKind      = flagOptional | flagTransitive

	attrOrigin              = 1
	attrASPath              = 2
	attrNextHop             = 3
	attrMED                 = 4
	attrLocalPref           = 5
	attrAtomicAggregate     = 6
	attrAggregator          = 7
	attrCommunities         = 8
	attrOriginatorID        = 9
	attrClusterList         = 10
	attrReach               = 14
	attrUnreach             = 15
	attrExtCommunities      = 16
	attrAS4Path             = 17
	attrAS4Aggregator       = 18
	attrTunnelEncapsulation = 23
	attrIPv6Communities     = 25
	attrLargeCommunities    = 32
)

// kinds gives the optional and transitive flags of each attribute that we know.
var kinds = [256]byte{
	attrOrigin:           flagTransitive,
	attrASPath:           flagTransitive,
	attrNextHop:          flagTransitive,
	attrMED:              flagOptional,
	attrLocalPref:        flagTransitive,
	attrAtomicAggregate:  flagTransitive,
	attrAggregator:       flagsKind,
	attrCommunities:      flagsKind,
	attrOriginatorID:     flagOptional,
	attrClusterList:      flagOptional,
	attrExtCommunities:   flagsKind,
	attrAS4Path:          flagsKind,
	attrAS4Aggregator:    flagsKind,
	attrIPv6Communities:  flagsKind,
	attrLargeCommunities: flagsKind,
}

// The well-known communities of RFC 1997.
const (
	NoExport          = 0xffffff01
	NoAdvertise       = 0xffffff02
	NoExportSubconfed = 0xffffff03
)

// GracefulShutdown is the community of a route that is about to be withdrawn (RFC 8326).
const GracefulShutdown = 0xffff0000

// DefaultLocalPref is the preference of a route that came without one.
const DefaultLocalPref = 100

// Attributes are the path attributes of a route, apart from its next hop.
type Attributes struct {
	ASPath          ASPath
	Communities     []uint32
	ExtCommunities  []uint64
	IPv6Communities []IPv6Community
	ClusterList     []uint32
	// Opaque holds whole attributes that are passed on unread.
	Opaque []byte

	LocalPref    uint32
	MED          uint32
	OriginatorID uint32 // zero if the route has not been reflected
	aggregator   aggregator
	partial      uint32 // a bit for each type code that came with the partial flag, which must stay set

	Origin          uint8 // 0 IGP, 1 EGP, 2 incomplete
	HasMED          bool
	atomicAggregate bool
}

// IPv6Community is an IPv6 address specific extended community (RFC 5701).
type IPv6Community [20]byte

// aggregator is the AGGREGATOR attribute; a zero AS means that there is none.
type aggregator struct{ as, id uint32 }

// Peering is what the encoding of attributes depends on.
type Peering struct {
	AS4      bool // both ends have 4-byte ASNs
	External bool // attributes that belong inside an AS are neither read nor written
	// Recognized is a configured type code that is kept in Opaque, but not marked partial.
	Recognized uint8
}

// Targeting returns the attributes of a route that begins here.
func Targeting(targets []RouteTarget) *Attributes {
	a := &Attributes{LocalPref: DefaultLocalPref}
	for _, rt := range targets {
		a.ExtCommunities = append(a.ExtCommunities, uint64(rt))
	}
	slices.Sort(a.ExtCommunities)
	a.ExtCommunities = slices.Compact(a.ExtCommunities)
	return a
}

// Targets yields the route targets among the extended communities.
func (a *Attributes) Targets() iter.Seq[RouteTarget] {
	return func(yield func(RouteTarget) bool) {
		for _, c := range a.ExtCommunities {
			if isTarget(c) && !yield(RouteTarget(c)) {
				return
			}
		}
	}
}

// Append appends the attributes as they are sent over p.
func (a *Attributes) Append(b []byte, p Peering) []byte {
	b = a.appendOne(b, attrOrigin, []byte{a.Origin})
	b = a.appendOne(b, attrASPath, a.ASPath.encode(p.AS4))
	if a.HasMED {
		b = a.appendWords(b, attrMED, a.MED)
	}
	if !p.External {
		b = a.appendWords(b, attrLocalPref, a.LocalPref)
	}
	if a.atomicAggregate {
		b = a.appendOne(b, attrAtomicAggregate, nil)
	}
	if a.aggregator.as != 0 {
		b = a.appendOne(b, attrAggregator, be.AppendUint32(appendAS(nil, a.aggregator.as, p.AS4), a.aggregator.id))
	}
	b = a.appendWords(b, attrCommunities, a.Communities...)
	if !p.External && a.OriginatorID != 0 {
		b = a.appendWords(b, attrOriginatorID, a.OriginatorID)
	}
	if !p.External {
		b = a.appendWords(b, attrClusterList, a.ClusterList...)
	}
	words := make([]uint32, 0, 16)
	for _, c := range a.ExtCommunities {
		if transitive := c&(0x40<<56) == 0; transitive || !p.External { // RFC 4360 section 6
			words = append(words, uint32(c>>32), uint32(c))
		}
	}
	b = a.appendWords(b, attrExtCommunities, words...)
	if !p.AS4 && a.ASPath.needsWide() {
		b = a.appendOne(b, attrAS4Path, a.ASPath.encode(true))
	}
	if !p.AS4 && a.aggregator.as > math.MaxUint16 {
		b = a.appendWords(b, attrAS4Aggregator, a.aggregator.as, a.aggregator.id)
	}
	var wide []byte
	for _, c := range a.IPv6Communities {
		if transitive := c[0]&0x40 == 0; transitive || !p.External {
			wide = append(wide, c[:]...)
		}
	}
	if wide != nil {
		b = a.appendOne(b, attrIPv6Communities, wide)
	}
	return append(b, a.Opaque...)
}

func (a *Attributes) appendOne(b []byte, code byte, value []byte) []byte {
	return append(a.appendHeader(b, code, len(value)), value...)
}

// appendWords appends an attribute made of 4-byte words, unless there are none.
func (a *Attributes) appendWords(b []byte, code byte, words ...uint32) []byte {
	if len(words) > 0 {
		b = a.appendHeader(b, code, 4*len(words))
	}
	for _, w := range words {
		b = be.AppendUint32(b, w)
	}
	return b
}

func (a *Attributes) appendHeader(b []byte, code byte, size int) []byte {
	flags := kinds[code]
	if a.partial>>code&1 != 0 {
		flags |= flagPartial
	}
	if size > math.MaxUint8 {
		return be.AppendUint16(append(b, flags|flagExtended, code), uint16(size))
	}
	return append(b, flags, code, byte(size))
}
