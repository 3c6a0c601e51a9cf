package host

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"vtpe/fib/internal/links"
)

func TestRecursiveStaticRoutes(t *testing.T) {
	static := func(prefix string, hops ...NextHop) Static { return Static{netip.MustParsePrefix(prefix), hops} }
	via := func(gateway string, preference uint32) NextHop {
		return NextHop{Gateway: netip.MustParseAddr(gateway), Preference: preference, Recurse: true}
	}
	subnets := []subnet{{netip.MustParsePrefix("10.0.0.0/24"), links.ID{Name: "up", Index: 1}}}
	present := links.Snapshot{"up": {Index: 1, Up: true}, "down": {Index: 2}}
	var got []string
	for _, r := range staticRoutes([]Static{
		static("10.1.0.0/16", via("10.2.0.1", 0)),
		static("10.2.0.0/16", via("10.0.0.2", 0), via("10.0.0.3", 0)),
		static("10.2.0.1/32", NextHop{Port: "down", OnLink: true}), // unusable, so the shorter one serves
		static("10.3.0.0/16", NextHop{Gateway: netip.MustParseAddr("10.2.0.1")}),
		static("10.4.0.0/16", via("10.5.0.1", 0)), // a loop
		static("10.5.0.0/16", via("10.4.0.1", 0)),
		static("10.6.0.0/16", via("10.6.0.1", 0)), // through itself
		static("10.7.0.0/16", NextHop{}),
		static("10.8.0.0/16", via("10.7.0.1", 1), via("10.9.0.1", 2)), // the first would be discarded
		static("10.9.0.0/16", NextHop{Port: "up", OnLink: true}),
	}, subnets, present) {
		var gateways []netip.Addr
		for _, h := range r.hops {
			gateways = append(gateways, h.gateway)
		}
		got = append(got, fmt.Sprint(r.Prefix, gateways, r.preference))
	}
	want := []string{
		"10.1.0.0/16 [10.0.0.2 10.0.0.3] 0", "10.2.0.0/16 [10.0.0.2 10.0.0.3] 0", "10.7.0.0/16 [] 0",
		"10.8.0.0/16 [10.9.0.1] 2", "10.9.0.0/16 [invalid IP] 0",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
