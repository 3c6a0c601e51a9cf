package interop

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"testing"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"vtpe/tests/internal/rig"
)

// dissect returns tshark's reading of one direction of a BGP session.
func dissect(t *testing.T, stream []byte) rig.Element {
	t.Helper()
	pcap := rig.Pipe(t, fmt.Appendf(nil, "000000 % x\n", stream), "text2pcap", "-q", "-T", "179,40000", "-", "-")
	return rig.Dissect(t, pcap)
}

// dissectedRoutes returns the VPN routes of a session that withdraws none.
func dissectedRoutes(t *testing.T, session rig.Element) map[vpnKey]vpnRoute {
	t.Helper()
	const reach = "bgp.update.path_attribute.mp_reach_nlri"
	routes := map[vpnKey]vpnRoute{}
	for _, message := range session.Find("bgp") {
		var route vpnRoute
		for _, hop := range append(message.Find(reach+".next_hop.ipv4"), message.Find(reach+".next_hop.ipv6")...) {
			route.NextHop = hop.Show
		}
		for _, community := range message.Find("bgp.ext_community") {
			if target, ok := strings.CutPrefix(community.Caption, "Route Target: "); ok {
				route.Target += strings.Fields(target)[0]
			}
		}
		for _, list := range message.Find(reach) {
			for _, nlri := range list.Children {
				var key vpnKey
				key, route.Label = dissectedNLRI(t, nlri)
				routes[key] = route
			}
		}
	}
	return routes
}

func dissectedNLRI(t *testing.T, nlri rig.Element) (key vpnKey, label uint64) {
	t.Helper()
	const labelAndRD = 24 + 64
	stack := nlri
	if nlri.Name == "bgp.label_stack" {
		// Of VPNv6, tshark 4.0 names the label alone, but gives the octets of the whole.
		raw, err := hex.DecodeString(nlri.Hex)
		rig.Must(t, err)
		var address [16]byte
		copy(address[:], raw[12:])
		key.RD = bgp.GetRouteDistinguisher(raw[4:12]).String()
		key.Prefix = netip.PrefixFrom(netip.AddrFrom16(address), int(raw[0])-labelAndRD).String()
	} else {
		stack = nlri.Find("bgp.label_stack")[0]
		bits, err := strconv.Atoi(nlri.Find("bgp.prefix_length")[0].Show)
		rd, errRD := bgp.ParseRouteDistinguisher(asdot(nlri.Find("bgp.rd")[0].Show))
		rig.Must(t, err, errRD)
		key = vpnKey{rd.String(), fmt.Sprint(nlri.Find("bgp.mp_reach_nlri_ipv4_prefix")[0].Show, "/", bits-labelAndRD)}
	}
	number := strings.TrimSuffix(strings.TrimPrefix(stack.Caption, "Label Stack: "), " (bottom)")
	label, err := strconv.ParseUint(number, 10, 20)
	rig.Must(t, err)
	return key, label
}

// asdot writes an RD with a four-octet AS as GoBGP does.
func asdot(rd string) string {
	var as, number uint32
	if _, err := fmt.Sscanf(rd, "%d:%d", &as, &number); err != nil || as < 1<<16 {
		return rd
	}
	return fmt.Sprintf("%d.%d:%d", as>>16, as&0xffff, number)
}
