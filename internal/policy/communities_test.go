package policy

import (
	"bytes"
	"net/netip"
	"strings"
	"testing"

	"vtpe/bgp/wire"
	"vtpe/internal/lab/labtest"
)

func values[C Community](t *testing.T, members ...string) []C {
	all, _ := filled[CommunitySet[C]](t, members...).Values()
	return all
}

// tagged has the target 65000:1, the origin 192.0.2.1:7, the encapsulation UDP, and the large
// communities 1:2:3 and 4200000000:0:9 in an attribute that is marked partial.
func tagged() Route {
	r := sample()
	r.ExtCommunities = []uint64{0x0002_fde8_00000001, 0x0103_c0000201_0007, 0x030c_00000000_000d}
	r.Opaque = labtest.Unhex("e02018 00000001 00000002 00000003 fa56ea00 00000000 00000009")
	return r
}

func TestConditionsOnExtendedAndLargeCommunities(t *testing.T) {
	extended := func(m Match, members ...string) Statement {
		return Statement{ExtCommunities: filled[CommunitySet[uint64]](t, members...), ExtCommunityMatch: m}
	}
	large := func(m Match, members ...string) Statement {
		set := filled[CommunitySet[wire.LargeCommunity]](t, members...)
		return Statement{LargeCommunities: set, LargeCommunityMatch: m}
	}
	for name, c := range map[string]struct {
		Statement
		met bool
	}{
		"each form": {
			extended(All, "route-target:65000:1", "route-origin:192.0.2.1:7", "0x030c00000000000d"), true,
		},
		"an origin is no target": {extended(Any, "route-target:192.0.2.1:7", "route-origin:65000:1"), false},
		"patterns":               {extended(All, "route-target:65000:.*", "route-origin:192.*", "0x030c.*"), true},
		"an inverted target":     {extended(Invert, "route-target:65000:1"), false},
		"both large ones":        {large(All, "1:2:3", "4200000000:.*:9"), true},
		"another large one":      {large(Any, "1:2:4", "2:3.*"), false},
	} {
		c.Result = Accept
		if got := (&Chain{Statements: []Statement{c.Statement}}).Apply(tagged()) != nil; got != c.met {
			t.Errorf("%s: met is %t", name, got)
		}
	}
}

func TestChangesOfExtendedCommunities(t *testing.T) {
	const origin, udp = " route-origin:192.0.2.1:7", " 0x030c00000000000d"
	other := values[uint64](t, "route-target:4200000000:2")
	for want, change := range map[string]CommunityChange[uint64]{
		" route-target:65000:1" + origin + udp + " route-target:4200000000:2": {Add: other},
		origin + udp + " route-target:4200000000:2":                           {Replace: true, Add: other},

		udp: {Remove: filled[CommunitySet[uint64]](t, "route-.*")},
		"":  {Replace: true},
	} {
		got, chain := "", Chain{Statements: []Statement{{ExtCommunity: &change}}, Accept: true}
		for _, c := range chain.Apply(tagged()).ExtCommunities {
			got += " " + wire.FormatExtCommunity(c)
		}
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestChangesOfLargeCommunities(t *testing.T) {
	type change = CommunityChange[wire.LargeCommunity]
	added := values[wire.LargeCommunity](t, "1:2:3", "5:6:7")
	first := filled[CommunitySet[wire.LargeCommunity]](t, "1:.*")
	for want, c := range map[string]change{
		"e02024 00000001 00000002 00000003 fa56ea00 00000000 00000009 00000005 00000006 00000007": {Add: added},

		"e0200c fa56ea00 00000000 00000009": {Remove: first},
		"e0200c 00000005 00000006 00000007": {Replace: true, Add: added[1:]},
		"":                                  {Replace: true},
	} {
		r := tagged()
		got := (&Chain{Statements: []Statement{{LargeCommunity: &c}}, Accept: true}).Apply(r).Opaque
		if !bytes.Equal(got, labtest.Unhex(want)) || !bytes.Equal(r.Opaque, tagged().Opaque) {
			t.Errorf("got %x, want %s; the original is %x", got, want, r.Opaque)
		}
	}
}

func TestWellKnownNames(t *testing.T) {
	for name, want := range map[string]string{
		"GRACEFUL_SHUTDOWN": "65535:0", "ACCEPT_OWN": "65535:1", "LLGR_STALE": "65535:6", "NO_LLGR": "65535:7",
		"BLACKHOLE": "65535:666", "NOPEER": "65535:65284",
	} {
		if got := format(values[uint32](t, name)[0]); got != want {
			t.Errorf("%s is %s, want %s", name, got, want)
		}
	}
}

func TestMistypedCommunitiesAreNoPatterns(t *testing.T) {
	for text, want := range map[string]string{
		"65000:1": "want route-target:", "target:65000:1": "want route-target:", "0x030c": "16 hexadecimal digits",
		"route-target:4200000000:70000": "at most 65535", "route-origin:192.0.2.256:1": "want ASN:number",
	} {
		if err := new(CommunitySet[uint64]).Add(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
	for _, text := range []string{"1:2", "1:2:3:4", "1:2:4294967296", "1::3", "NO_EXPORT"} {
		err := new(CommunitySet[wire.LargeCommunity]).Add(text)
		if err == nil || !strings.Contains(err.Error(), "three numbers") {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func TestACalledPolicyIsACondition(t *testing.T) {
	prefer := func(result Result) *Subroutine {
		mark := &CommunityChange[uint32]{Add: []uint32{5}}
		return &Subroutine{[]Statement{{LocalPref: new(uint32(200)), Community: mark}, {Result: result}}}
	}
	marked := filled[CommunitySet[uint32]](t, "0:5")
	for name, c := range map[string]struct {
		caller    Statement
		byDefault bool
		met       bool
	}{
		"it accepts":                 {Statement{Call: prefer(Accept)}, false, true},
		"it rejects":                 {Statement{Call: prefer(Reject)}, true, false},
		"the default accepts":        {Statement{Call: prefer(Next)}, true, true},
		"the default rejects":        {Statement{Call: prefer(Next)}, false, false},
		"conditions see its changes": {Statement{Call: prefer(Accept), Communities: marked}, false, true},
		"another condition fails":    {Statement{Call: prefer(Accept), Protocol: Static}, false, false},
	} {
		c.caller.MED = &MED{Value: 1}
		got := (&Chain{Statements: []Statement{c.caller, {Result: Accept}}, Accept: c.byDefault}).Apply(sample())
		if (got.MED == 1) != c.met || (got.LocalPref == 200) != c.met {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestANextHopOfTheOtherIPVersionChangesNothing(t *testing.T) {
	v4, v6 := NextHop{Addr: netip.MustParseAddr("192.0.2.1")}, NextHop{Addr: netip.MustParseAddr("2001:db8::1")}
	chain := Chain{Statements: []Statement{{NextHop: v4}, {NextHop: v6}}, Accept: true}
	if got := chain.Evaluate(sample()).NextHop; got != v4 {
		t.Errorf("got %v", got)
	}
}
