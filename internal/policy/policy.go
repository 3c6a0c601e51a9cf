package policy

import (
	"cmp"
	"iter"
	"math"
	"net/netip"
	"reflect"
	"slices"

	"vtpe/bgp/wire"
)

// Protocol is where a route came from.
type Protocol uint8

// The protocols. The zero value is none.
const (
	BGP Protocol = iota + 1
	Connected
	Static
	Aggregate
)

// Route is what a policy looks at.
type Route struct {
	Prefix   netip.Prefix
	Protocol Protocol
	*wire.Attributes
	// NextHop is what an action has asked for, which the caller must carry out. It is zero at first.
	NextHop NextHop
}

// NextHop is an address, or stands for our own or the peer's. The zero NextHop is no change.
type NextHop struct {
	Addr       netip.Addr
	Self, Peer bool
}

// Result is what a statement decides.
type Result uint8

// The results.
const (
	Next Result = iota // go on to the next statement, keeping the changes
	Accept
	Reject
)

// Chain is the statements of some policies, end to end. A nil Chain accepts all.
type Chain struct {
	Statements []Statement
	// Accept is the fate of a route that no statement decides on, here or in a called policy.
	Accept bool
	// AS is what a statement prepends that has no PrependAS.
	AS uint32
}

// Statement acts on the routes that meet all of its conditions.
type Statement struct {
	// The conditions. A zero one is met by every route.
	Call             *Subroutine
	Protocol         Protocol
	Prefixes         *PrefixSet
	Communities      *CommunitySet[uint32]
	ExtCommunities   *CommunitySet[uint64]
	LargeCommunities *CommunitySet[wire.LargeCommunity]
	Paths            *PathSet
	// How each set is matched. For prefixes, All is Any.
	PrefixMatch, CommunityMatch, ExtCommunityMatch, LargeCommunityMatch, PathMatch Match

	// The actions. A zero one changes nothing.
	LocalPref      *uint32
	MED            *MED
	PrependAS      uint32
	Prepends       uint8
	Community      *CommunityChange[uint32]
	ExtCommunity   *CommunityChange[uint64]
	LargeCommunity *CommunityChange[wire.LargeCommunity]
	NextHop        NextHop // an address changes only the routes of its IP version
	Result         Result
}

// Subroutine is a policy that must accept the route. It runs before the other conditions, which see its
// changes. Those stand only if all are met. It must not lead back to itself.
type Subroutine struct{ Statements []Statement }

// MED sets the MED or, if Relative, adds to it without leaving its range.
type MED struct {
	Value    int64
	Relative bool
}

// Equal reports whether two chains are written alike.
func (c *Chain) Equal(other *Chain) bool { return c == other || reflect.DeepEqual(c, other) }

// Apply returns nil if the route is rejected, its own attributes if no action
// has touched them, and otherwise a changed copy. Each statement sees the
// changes of those before it.
func (c *Chain) Apply(r Route) *wire.Attributes { return c.Evaluate(r).Attributes }

// Evaluate is Apply for a caller that can change the next hop.
func (c *Chain) Evaluate(r Route) Route {
	if c != nil && !c.run(c.Statements, &r) {
		return Route{}
	}
	return r
}

// run changes r, and reports whether it is accepted.
func (c *Chain) run(statements []Statement, r *Route) bool {
	for i := range statements {
		s := &statements[i]
		if !c.meets(s, r) {
			continue
		}
		if s.Result == Reject {
			return false
		}
		if s.changesAttributes() {
			r.Attributes = s.change(*r.Attributes, c.AS)
		}
		if s.NextHop.suits(r.Prefix) {
			r.NextHop = s.NextHop
		}
		if s.Result == Accept {
			return true
		}
	}
	return c.Accept
}

// meets reports whether r meets all conditions, and then gives it the changes of a called policy.
func (c *Chain) meets(s *Statement, r *Route) bool {
	if s.Call == nil {
		return s.matches(r)
	}
	before := *r
	if c.run(s.Call.Statements, r) && s.matches(r) {
		return true
	}
	*r = before
	return false
}

func (s *Statement) matches(r *Route) bool {
	return (s.Protocol == 0 || s.Protocol == r.Protocol) &&
		(s.Prefixes == nil || s.Prefixes.contains(r.Prefix) != (s.PrefixMatch == Invert)) &&
		(s.Communities == nil || s.Communities.matches(s.CommunityMatch, r.Communities)) &&
		(s.ExtCommunities == nil || s.ExtCommunities.matches(s.ExtCommunityMatch, r.ExtCommunities)) &&
		(s.LargeCommunities == nil || s.LargeCommunities.matches(s.LargeCommunityMatch, r.LargeCommunities())) &&
		(s.Paths == nil || s.Paths.matches(s.PathMatch, r.ASPath))
}

func (h NextHop) suits(p netip.Prefix) bool {
	return h.Self || h.Peer || h.Addr.IsValid() && h.Addr.Is4() == p.Addr().Is4()
}

func (s *Statement) changesAttributes() bool {
	return s.LocalPref != nil || s.MED != nil || s.Prepends != 0 ||
		s.Community != nil || s.ExtCommunity != nil || s.LargeCommunity != nil
}

func (s *Statement) change(a wire.Attributes, ownAS uint32) *wire.Attributes {
	if s.LocalPref != nil {
		a.LocalPref = *s.LocalPref
	}
	if s.MED != nil {
		med := s.MED.Value
		if s.MED.Relative {
			med += int64(a.MED)
		}
		a.MED, a.HasMED = uint32(min(max(med, 0), math.MaxUint32)), true
	}
	for range s.Prepends {
		a.ASPath = a.ASPath.Prepend(cmp.Or(s.PrependAS, ownAS))
	}
	if s.Community != nil {
		a.Communities = s.Community.apply(a.Communities)
	}
	if s.ExtCommunity != nil {
		a.ExtCommunities = s.ExtCommunity.apply(a.ExtCommunities)
	}
	if s.LargeCommunity != nil {
		a.SetLargeCommunities(s.LargeCommunity.apply(a.LargeCommunities()))
	}
	return &a
}

// All yields every statement that may run, with those of called policies.
func (c *Chain) All() iter.Seq[*Statement] {
	return func(yield func(*Statement) bool) {
		if c != nil {
			visit(c.Statements, yield)
		}
	}
}

func visit(statements []Statement, yield func(*Statement) bool) bool {
	for i := range statements {
		s := &statements[i]
		if !yield(s) || s.Call != nil && !visit(s.Call.Statements, yield) {
			return false
		}
	}
	return true
}

// AddedTargets returns the route targets that the chain may give a route.
func (c *Chain) AddedTargets() (targets []wire.RouteTarget) {
	for s := range c.All() {
		if s.ExtCommunity != nil {
			added := wire.Attributes{ExtCommunities: s.ExtCommunity.Add}
			targets = slices.AppendSeq(targets, added.Targets())
		}
	}
	return targets
}
