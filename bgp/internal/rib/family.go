package rib

import (
	"slices"

	"vtpe/bgp/wire"
)

// Traits are how the speaker handles a family, as far as that does not depend on a
// route's key. What does is in the rules of its table.
type Traits struct {
	// InVRF says that it is spoken with CEs, and has a table in each VRF.
	InVRF bool
	// TakesPolicy says that its routes have a prefix, for policies and limits.
	TakesPolicy bool
	// NextHopSelf says that its next hop is the sender, and none of the underlay's business.
	NextHopSelf bool
	// ExtendedNextHop says that an IPv6 next hop needs the capability of RFC 8950.
	ExtendedNextHop bool
	// PrefixAttribute says that its routes carry the tunnel address prefix attribute.
	PrefixAttribute bool
	// Membership says that its routes ask for those of other families (RFC 4684).
	Membership bool

	serves    interests // what a peer asks for its routes by; zero if RT constraint does not apply
	steerable bool      // it carries steering routes
	namesPE   bool      // its keys name routers, of which we may be one
	// Families are sent in ascending order, and removed in descending. VPN routes are last,
	// so that a PE has seen a VRF's A-D route and tunnel address prefix when its routes arrive.
	order    int
	newTable func(*RIB, family) table
}

var families = [...]Traits{
	wire.RTConstraint: {order: 1, newTable: newMembershipTable, Membership: true, NextHopSelf: true},
	wire.EncapV4:      {order: 2, newTable: newEncapTable, PrefixAttribute: true},
	wire.EncapV6:      {order: 2, newTable: newEncapTable, PrefixAttribute: true},
	wire.VTv4:         {order: 3, newTable: newVTTable, serves: 1 << Discovering, namesPE: true},
	wire.VTv6:         {order: 3, newTable: newVTTable, serves: 1 << Discovering, namesPE: true},
	wire.VPNv4: {
		order: 4, newTable: newVPNTable, serves: 1 << Importing, steerable: true, TakesPolicy: true,
		ExtendedNextHop: true,
	},
	wire.VPNv6: {order: 4, newTable: newVPNTable, serves: 1 << Importing, steerable: true, TakesPolicy: true},
	wire.IPv4:  {order: 4, newTable: newUnicastTable, InVRF: true, NextHopSelf: true, TakesPolicy: true},
	wire.IPv6:  {order: 4, newTable: newUnicastTable, InVRF: true, NextHopSelf: true, TakesPolicy: true},
}

// This does not compile while a family of package wire lacks its entry above.
var _ [wire.FamilyLimit]Traits = families

// TraitsOf describes a family, which must be valid.
func TraitsOf(f wire.Family) *Traits { return &families[f] }

// family is what a table and its Adj-RIBs know of theirs.
type family struct {
	family wire.Family
	traits *Traits
}

func familyOf(f wire.Family) family { return family{f, TraitsOf(f)} }

// tableSet has a table for each family of the global instance, or of one VRF or border link.
type tableSet struct {
	byFamily [wire.FamilyLimit]table
	ordered  []table // as they are sent
}

func (r *RIB) newTableSet(inVRF bool) (set tableSet) {
	var wanted []family
	for f := wire.Family(1); f.Valid(); f++ {
		if TraitsOf(f).InVRF == inVRF {
			wanted = append(wanted, familyOf(f))
		}
	}
	slices.SortStableFunc(wanted, func(a, b family) int { return a.traits.order - b.traits.order })
	for _, f := range wanted {
		set.add(f.family, f.traits.newTable(r, f))
	}
	return set
}

func (s *tableSet) add(f wire.Family, t table) {
	s.byFamily[f] = t
	s.ordered = append(s.ordered, t)
}

// tableIn returns the table of a family that is in the set, and has keys of this type.
func tableIn[K Key](s *tableSet, f wire.Family) *Table[K] { return s.byFamily[f].(*Table[K]) }

func newVPNTable(r *RIB, f family) table {
	t := newTable(r, f, wire.ParseVPN)
	t.rules = vpnRules{rib: r}
	return t
}

func newEncapTable(r *RIB, f family) table { return newTable(r, f, wire.ParsePrefix) }

func newUnicastTable(r *RIB, f family) table {
	t := newTable(r, f, wire.ParsePrefix)
	t.rules = unicastRules{}
	return t
}
