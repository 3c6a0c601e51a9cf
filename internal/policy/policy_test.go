package policy

import (
	"fmt"
	"math"
	"net/netip"
	"strings"
	"testing"

	"vtpe/bgp/wire"
)

func filled[S any, P interface {
	*S
	Add(string) error
}](t *testing.T, members ...string) P {
	set := P(new(S))
	for _, m := range members {
		if err := set.Add(m); err != nil {
			t.Fatal(err)
		}
	}
	return set
}

func sample() Route {
	return Route{Prefix: netip.MustParsePrefix("10.1.2.0/24"), Protocol: BGP, Attributes: &wire.Attributes{
		ASPath:      wire.ASPath{{ASNs: []uint32{65001, 4200000000}}, {Set: true, ASNs: []uint32{7, 8}}},
		Communities: []uint32{65000<<16 | 10, wire.NoExport},
		LocalPref:   100, MED: 20, HasMED: true,
	}}
}

func TestConditions(t *testing.T) {
	prefixes := func(p, lengths string, m Match) Statement {
		s := Statement{Prefixes: new(PrefixSet), PrefixMatch: m}
		if err := s.Prefixes.Add(netip.MustParsePrefix(p), lengths); err != nil {
			t.Fatal(err)
		}
		return s
	}
	communities := func(m Match, members ...string) Statement {
		return Statement{Communities: filled[CommunitySet[uint32]](t, members...), CommunityMatch: m}
	}
	paths := func(m Match, members ...string) Statement {
		return Statement{Paths: filled[PathSet](t, members...), PathMatch: m}
	}
	for name, c := range map[string]struct {
		Statement
		met bool
	}{
		"none":                    {Statement{}, true},
		"another protocol":        {Statement{Protocol: Static}, false},
		"the exact prefix":        {prefixes("10.1.2.0/24", "exact", Any), true},
		"exact is not longer":     {prefixes("10.1.0.0/16", "exact", Any), false},
		"the end of a range":      {prefixes("10.0.0.0/8", "16..24", Any), true},
		"past a range":            {prefixes("10.0.0.0/8", "16..23", Any), false},
		"a longer member":         {prefixes("10.1.2.0/25", "25..32", Any), false},
		"the other IP version":    {prefixes("::/0", "0..128", Any), false},
		"an inverted prefix":      {prefixes("0.0.0.0/0", "0..32", Invert), false},
		"any community":           {communities(Any, "1:1", "65000:10"), true},
		"all communities":         {communities(All, "1:1", "65000:10"), false},
		"names and numbers":       {communities(All, "oc-bgp-types:NO_EXPORT", "4259840010"), true},
		"no community":            {communities(Invert, "1:1"), true},
		"a pattern":               {communities(Any, "65000:1."), true},
		"a pattern matches whole": {communities(Any, "6500.:1"), false},
		"the first AS":            {paths(Any, "^65001_"), true},
		"part of an ASN":          {paths(Any, "_6500_"), false},
		"an AS in a set":          {paths(All, "_7_", "_8_", "_4200000000_"), true},
		"not the empty path":      {paths(Invert, "^$"), true},
	} {
		c.Result = Accept
		if got := (&Chain{Statements: []Statement{c.Statement}}).Apply(sample()) != nil; got != c.met {
			t.Errorf("%s: met is %t", name, got)
		}
	}
}

func TestActionsAddUpAndLeaveTheOriginalAlone(t *testing.T) {
	show := func(a *wire.Attributes) string {
		return fmt.Sprintf("%v %x %d %d", a.ASPath, a.Communities, a.LocalPref, a.MED)
	}
	for want, statements := range map[string][]Statement{
		"9 9 65001 4200000000 {7,8} [fde8000a ffffff01] 0 0": {
			{Prepends: 2, PrependAS: 9, LocalPref: new(uint32(0)), MED: &MED{-21, true}},
		},
		"65001 4200000000 {7,8} [ffffff01 5] 100 4294967295": {
			{Community: &CommunityChange[uint32]{
				Remove: filled[CommunitySet[uint32]](t, "65000:.*"), Add: []uint32{5, wire.NoExport},
			}},
			{Communities: filled[CommunitySet[uint32]](t, "0:5"), MED: &MED{math.MaxUint32, true}, Result: Accept},
			{Result: Reject},
		},
		"65001 4200000000 {7,8} [6] 100 3": {
			{Community: &CommunityChange[uint32]{Replace: true, Add: []uint32{6}}, MED: &MED{Value: 3}},
		},
	} {
		r := sample()
		got := show((&Chain{Statements: statements, Accept: true}).Apply(r))
		if got != want || show(r.Attributes) != show(sample().Attributes) {
			t.Errorf("got %s, want %s; the original is %s", got, want, show(r.Attributes))
		}
	}
	if r := sample(); (&Chain{Statements: []Statement{{Result: Accept}}}).Apply(r) != r.Attributes {
		t.Error("attributes that no action touches are copied")
	}
}

func TestChainsWrittenAlikeAreEqual(t *testing.T) {
	chain := func(pattern string) *Chain {
		return &Chain{Statements: []Statement{{Paths: filled[PathSet](t, pattern)}}}
	}
	used := chain("_7_")
	used.Apply(sample())
	if !used.Equal(chain("_7_")) || used.Equal(chain("_8_")) || used.Equal(nil) {
		t.Error("Equal does not follow the text")
	}
}

func TestBadMembers(t *testing.T) {
	p := netip.MustParsePrefix("10.0.0.0/8")
	for _, c := range []struct {
		err  error
		want string
	}{
		{new(PrefixSet).Add(p, "7..9"), "within 8..32"},
		{new(PrefixSet).Add(p, "9..8"), "within 8..32"},
		{new(PrefixSet).Add(p, "9..33"), "within 8..32"},
		{new(CommunitySet[uint32]).Add("65536:1"), "up to 65535"},
		{new(CommunitySet[uint32]).Add("1:2:3"), "up to 65535"},
		{new(CommunitySet[uint32]).Add("NO_EXPROT"), "the names are"},
		{new(CommunitySet[uint32]).Add("1)(2"), "unexpected )"},
		{new(PathSet).Add("_(1"), "`_(1`"},
	} {
		if c.err == nil || !strings.Contains(c.err.Error(), c.want) {
			t.Errorf("got %v, want %q", c.err, c.want)
		}
	}
}
