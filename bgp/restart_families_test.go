package bgp_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"vtpe/bgp/internal/bgptest"
	"vtpe/bgp/wire"
)

// Memberships are not here: they are not reflected as they come, and have tests of their own.
func TestEveryReflectedFamilyRestartsInBothRoles(t *testing.T) {
	pe4, pe6 := bgptest.Addr(2), netip.MustParseAddr("2001:db8::2")
	for family, c := range map[wire.Family]struct {
		key bgptest.Key
		via netip.Addr
	}{
		wire.VPNv4:   {kept, pe4},
		wire.VPNv6:   {bgptest.VPN("65000:2", "2001:db8::/32"), pe6},
		wire.VTv4:    {bgptest.Discovery("65000:2", 2), pe4},
		wire.VTv6:    {wire.VTKey{Type: wire.AutoDiscovery, Local: wire.SiteFrom(bgptest.RD("65000:2"), pe6)}, pe6},
		wire.EncapV4: {bgptest.EndpointOf(pe4), pe4},
		wire.EncapV6: {bgptest.EndpointOf(pe6), pe6},
	} {
		t.Run(family.String(), func(t *testing.T) {
			bgptest.Run(t, func(t *testing.T, net *bgptest.Network) {
				_, selected := restarted(net, family)
				two, three := dialWith(net, 2, capability(family)), dialWith(net, 3, capability(family))
				route, name := bgptest.Tagged(100, "65000:1"), fmt.Sprint(c.key)
				route.NextHop = c.via
				two.Announce(c.key, route)
				sendEndOfRIBs(two, family)
				expectStrings(t, "while we restart", updates(three))
				sendEndOfRIBs(three, family)
				got := updates(three)
				if !selected() || !slices.Contains(got, "+"+name) ||
					got[len(got)-1] != fmt.Sprint("End-of-RIB ", family) {
					t.Fatalf("after our restart: %q", got)
				}

				two.Close()
				bgptest.Pass(restartTime / 2)
				expectStrings(t, "while the client restarts", updates(three))
				bgptest.Pass(restartTime / 2)
				expectStrings(t, "when it has not come back", updates(three), "-"+name)
			})
		})
	}
}
