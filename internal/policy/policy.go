package policy

import (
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
)

// Route is what a policy looks at.
type Route struct {
	Prefix   netip.Prefix
	Protocol Protocol
	*wire.Attributes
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
	// Accept is the fate of a route that no statement decides on.
	Accept bool
}

// Statement acts on the routes that meet all of its conditions.
type Statement struct {
	// The conditions. A zero one is met by every route.
	Protocol    Protocol
	Prefixes    *PrefixSet
	Communities *CommunitySet
	Paths       *PathSet
	// How each set is matched. For prefixes, All is Any.
	PrefixMatch, CommunityMatch, PathMatch Match

	// The actions. A zero one changes nothing.
	LocalPref *uint32
	MED       *MED
	PrependAS uint32
	Prepends  uint8
	Community *CommunityChange
	Result    Result
}

// MED sets the MED or, if Relative, adds to it without leaving its range.
type MED struct {
	Value    int64
	Relative bool
}

// CommunityChange removes, and then adds.
type CommunityChange struct {
	RemoveAll bool
	Remove    *CommunitySet
	Add       []uint32
}

// Equal reports whether two chains are written alike.
func (c *Chain) Equal(other *Chain) bool { return c == other || reflect.DeepEqual(c, other) }

// Apply returns nil if the route is rejected, its own attributes if no action
// has touched them, and otherwise a changed copy. Each statement sees the
// changes of those before it.
func (c *Chain) Apply(r Route) *wire.Attributes {
	if c == nil {
		return r.Attributes
	}
	for i := range c.Statements {
		s := &c.Statements[i]
		if !s.matches(r) {
			continue
		}
		if s.Result == Reject {
			return nil
		}
		if s.LocalPref != nil || s.MED != nil || s.Prepends != 0 || s.Community != nil {
			r.Attributes = s.change(*r.Attributes)
		}
		if s.Result == Accept {
			return r.Attributes
		}
	}
	if !c.Accept {
		return nil
	}
	return r.Attributes
}

func (s *Statement) matches(r Route) bool {
	return (s.Protocol == 0 || s.Protocol == r.Protocol) &&
		(s.Prefixes == nil || s.Prefixes.contains(r.Prefix) != (s.PrefixMatch == Invert)) &&
		(s.Communities == nil || s.Communities.matches(s.CommunityMatch, r.Communities)) &&
		(s.Paths == nil || s.Paths.matches(s.PathMatch, r.ASPath))
}

func (s *Statement) change(a wire.Attributes) *wire.Attributes {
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
		a.ASPath = a.ASPath.Prepend(s.PrependAS)
	}
	if c := s.Community; c != nil {
		a.Communities = slices.DeleteFunc(slices.Clone(a.Communities), func(have uint32) bool {
			return c.RemoveAll || c.Remove != nil && c.Remove.matches(Any, []uint32{have})
		})
		for _, add := range c.Add {
			if !slices.Contains(a.Communities, add) {
				a.Communities = append(a.Communities, add)
			}
		}
	}
	return &a
}
