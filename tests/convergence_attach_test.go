package tests

import (
	"math/rand/v2"
	"net/netip"
	"slices"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// editAttachment chooses a VRF's loopback, multihop and dynamic neighbors, recursive and floating static
// routes, and fixed label. Every VRF that has a loopback has the same addresses.
func editAttachment(v *vrf, number int, random *rand.Rand) {
	chance := func() bool { return random.IntN(2) == 0 }
	v.Interfaces = slices.DeleteFunc(v.Interfaces, func(i lab.Interface) bool { return i.Loopback })
	v.Customers, v.Label, v.NextHops = nil, 0, map[netip.Prefix]lab.Object{}
	if chance() {
		v.Label = uint32(1000 + 10*number + random.IntN(2))
	}
	global := lab.Object{}
	if chance() {
		global["default-route-distance"] = lab.Object{"config": lab.Object{"internal-route-distance": 200}}
	}
	if chance() {
		prefixes := []lab.Object{{"prefix": "198.18.0.0/16", "config": lab.Object{"peer-group": "sites"}}}
		global["dynamic-neighbor-prefixes"] = lab.Object{"dynamic-neighbor-prefix": prefixes}
	}
	groups := []lab.Object{{"peer-group-name": "sites", "config": lab.Object{"peer-as": 65101}}}
	v.Speaker = lab.Object{"global": global, "peer-groups": lab.Object{"peer-group": groups}}

	loopback := lab.Interface{Name: "lo-" + v.Name, Loopback: true}
	for _, f := range lab.Families {
		behind := lab.Subnet(100 + random.IntN(2)).Host(f).Addr() // perhaps behind a static route
		v.NextHops[lab.Subnet(104).Prefix(f)] = lab.Object{
			"config": lab.Object{"next-hop": behind, "recurse": true, "preference": 250 * random.IntN(2)},
		}
		if chance() {
			own := lab.Subnet(105).Gateway(f).Addr()
			loopback.Addresses = append(loopback.Addresses, netip.PrefixFrom(own, own.BitLen()))
			n := rig.Neighbor(behind, 65101)
			delete(n, "afi-safis")
			n["transport"] = lab.Object{"config": lab.Object{"local-address": own, "passive-mode": true}}
			v.Customers = append(v.Customers, n)
		}
	}
	if len(loopback.Addresses) > 0 {
		v.Interfaces = append(v.Interfaces, loopback)
	}
}
