package bgptest

import (
	"fmt"
	"net/netip"
	"strings"

	"vtpe/bgp/wire"
	"vtpe/internal/lab/labtest"
)

// VPN returns the key of a VPN route.
func VPN(rd, prefix string) wire.VPNKey {
	return wire.VPNKey{RD: RD(rd), Prefix: wire.PrefixFrom(netip.MustParsePrefix(prefix))}
}

// IP returns the key of a unicast route.
func IP(prefix string) wire.Prefix { return wire.PrefixFrom(netip.MustParsePrefix(prefix)) }

// Endpoint is a key in the Encapsulation SAFI.
type Endpoint struct{ wire.Prefix }

// EndpointOf returns the Endpoint of an address.
func EndpointOf(addr netip.Addr) Endpoint {
	key, _ := wire.Endpoint(addr)
	return Endpoint{key}
}

// Through returns a route that has come through these ASes.
func Through(asns ...uint32) Route {
	return Route{Attributes: wire.Attributes{ASPath: wire.ASPath{{ASNs: asns}}}}
}

// Discovery returns the key of the A-D route of a VRF on host pe.
func Discovery(rd string, pe int) wire.VTKey {
	return wire.VTKey{Type: wire.AutoDiscovery, Local: wire.SiteFrom(RD(rd), Addr(pe))}
}

// Labeled returns the key of a labeled route from one VRF to another.
func Labeled(fromRD string, fromPE int, toRD string, toPE int) wire.VTKey {
	local, remote := wire.SiteFrom(RD(fromRD), Addr(fromPE)), wire.SiteFrom(RD(toRD), Addr(toPE))
	return wire.VTKey{Type: wire.Labeled, Local: local, Remote: remote}
}

// Tagged returns a route with a label and these targets.
func Tagged(label uint32, targets string) Route {
	return Route{Attributes: *wire.Targeting(Targets(targets)), Label: label}
}

// Message puts a header before a body given in hexadecimal.
func Message(t wire.Type, body string) []byte {
	b := labtest.Unhex(body)
	return append(labtest.Unhex(fmt.Sprintf("%s %04x %02x", strings.Repeat("ff", 16), wire.HeaderLen+len(b), t)), b...)
}
