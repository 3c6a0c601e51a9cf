package wire

import (
	"fmt"
	"slices"
	"strings"
)

// SiteOfOrigin is a route origin extended community (RFC 4360 section 5): its
// eight bytes, read as a big-endian number.
type SiteOfOrigin uint64

const subtypeOrigin = 3

// ParseSiteOfOrigin reads the ASN and IPv4 forms of [ParseRD], with or without
// "route-origin:" before them.
func ParseSiteOfOrigin(s string) (SiteOfOrigin, error) {
	layout, value, err := parseValue(strings.TrimPrefix(s, "route-origin:"))
	if err != nil {
		return 0, fmt.Errorf("%q: %w", s, err)
	}
	return SiteOfOrigin(layout<<56 | subtypeOrigin<<48 | value), nil
}

func isOrigin(community uint64) bool {
	return community>>56 <= layoutAS4 && byte(community>>48) == subtypeOrigin
}

// LabelPair is the extended community by which a labeled VT route says that the
// label after its own belongs to the tunnel too. Its type is experimental.
const LabelPair uint64 = 0x8f01 << 48

// Encapsulations is a set of ways to carry labels to a PE.
type Encapsulations uint8

// The encapsulations that vtpe knows.
const (
	GRE  Encapsulations = 1 << iota // RFC 4023
	UDP                             // RFC 7510
	MPLS                            // under a transport label, or none
)

// The encapsulation community and its tunnel types (RFC 9012 section 4.1).
const (
	typeEncapsulation = 0x030c

	tunnelGRE       = 2
	tunnelMPLS      = 10
	tunnelMPLSInGRE = 11
	tunnelMPLSInUDP = 13
)

// Encapsulations returns what the route's encapsulation communities ask for.
func (a *Attributes) Encapsulations() (e Encapsulations) {
	for _, c := range a.ExtCommunities {
		if c>>48 != typeEncapsulation {
			continue
		}
		switch uint16(c) {
		case tunnelGRE, tunnelMPLSInGRE:
			e |= GRE
		case tunnelMPLSInUDP:
			e |= UDP
		case tunnelMPLS:
			e |= MPLS
		}
	}
	return e
}

// AddEncapsulations adds a community for each member of e.
func (a *Attributes) AddEncapsulations(e Encapsulations) {
	for i, tunnel := range [...]uint64{tunnelMPLSInGRE, tunnelMPLSInUDP, tunnelMPLS} {
		if e&(1<<i) != 0 {
			a.AddExtCommunity(typeEncapsulation<<48 | tunnel)
		}
	}
}

// AddExtCommunity adds an extended community, unless the route has it. Like
// every method that changes Attributes, it leaves the memory alone that they
// may share with those that they were copied from.
func (a *Attributes) AddExtCommunity(c uint64) {
	if !slices.Contains(a.ExtCommunities, c) {
		a.ExtCommunities = append(slices.Clip(a.ExtCommunities), c)
	}
}

// What only other routers act on.
const (
	attrPrefixSID = 40     // RFC 8669 section 4
	attrSet       = 128    // RFC 6368: a PE would unpack it, targets and all
	typeColor     = 0x030b // RFC 9012 section 4.3
)

// RemoveProviders removes what steers routes and packets in a provider's
// network, and so must neither come from a customer nor go to one: targets,
// sites of origin, encapsulations, colors, tunnel address prefixes, segment
// identifiers and attribute sets.
func (a *Attributes) RemoveProviders(points CodePoints) {
	a.RemoveTunnelPrefixes(points)
	a.removeOpaque(attrTunnelEncapsulation)
	a.removeOpaque(attrPrefixSID)
	a.removeOpaque(attrSet)
	a.ExtCommunities = without(a.ExtCommunities, func(c uint64) bool {
		return isTarget(c) || isOrigin(c) || c>>48 == typeEncapsulation || c>>48 == typeColor
	})
	a.IPv6Communities = without(a.IPv6Communities, func(c IPv6Community) bool {
		return c[0] == 0 && (c[1] == subtypeTarget || c[1] == subtypeOrigin)
	})
}

// without is slices.DeleteFunc on a copy, which it makes only if it must.
func without[T any](list []T, unwanted func(T) bool) []T {
	if !slices.ContainsFunc(list, unwanted) {
		return list
	}
	return slices.DeleteFunc(slices.Clone(list), unwanted)
}

func (a *Attributes) removeOpaque(code byte) {
	if found, at := a.findOpaque(code); at >= 0 {
		a.Opaque = slices.Concat(a.Opaque[:at], a.Opaque[at+len(found.whole):])
	}
}

// findOpaque returns an attribute and its offset in Opaque, or -1.
func (a *Attributes) findOpaque(code byte) (attribute, int) {
	for at := 0; ; {
		found, ok := cutAttribute(a.Opaque[at:])
		if !ok {
			return attribute{}, -1
		}
		if found.code == code {
			return found, at
		}
		at += len(found.whole)
	}
}
