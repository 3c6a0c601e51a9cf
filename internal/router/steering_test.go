package router_test

import (
	"strings"
	"testing"

	"vtpe/internal/router"
	"vtpe/server"
)

const monitoring = `
system: {code-points: {config: {bmp-label-type: 252}}}
network-instances:
  network-instance:
    - name: default
      config: {type: DEFAULT_INSTANCE}
      protocols: {protocol: [{identifier: BGP, name: BGP, bgp: {global: {config: {as: 65000, router-id: 192.0.2.9}}}}]}
    - {name: own, config: {type: L3VRF, route-distinguisher: "65000:9"}}
bmp:
  stations: {station: [{address: 192.0.2.100, port: 1790,
                        config: {local-address: 192.0.2.9, route-monitoring: [LOC_RIB]}}]}
  collector: {config: {listen-address: 0.0.0.0, allowed-prefixes: [192.0.2.0/24]}}
steering:
  policies:
    policy:
      - name: a
        config: {prefix: 10.1.0.0/24, route-targets: ["100:1"], egress-pe: 192.0.2.1, rd: "65000:1",
                 via-prefix: 10.1.0.0/16, routers: [192.0.2.3]}
      - name: b
        config: {prefix: 10.2.0.0/24, route-targets: ["100:2"], egress-pe: 192.0.2.1, rd: "65000:1",
                 via-next-hop: 10.0.0.2, install-at: EGRESS}
`

func TestBMPAndSteeringMistakesAreNamedByPath(t *testing.T) {
	must(server.Load([]byte(monitoring), router.Check))
	for _, c := range [][3]string{
		{"252", "4", "bmp-label-type"},
		{"address: 192.0.2.100", "address: 224.0.0.1", "[port=1790]: 224.0.0.1 is not a unicast address"},
		{"local-address: 192.0.2.9", `local-address: "2001:db8::9"`,
			"local-address: 2001:db8::9 is not of the address family"},
		{"0.0.0.0", "224.0.0.1", "listen-address: 224.0.0.1 is not a unicast address"},
		{"192.0.2.0/24", "192.0.2.1/24", "allowed-prefixes"},
		{"10.2.0.0/24", "10.1.0.0/24", `[name=b]/config/prefix: policy "a" already steers`},
		{`route-targets: ["100:1"], `, "", "[name=a]/config/route-targets: no VRF would import"},
		{`rd: "65000:1"`, `rd: "65000:9"`, `config/rd: 65000:9 belongs to this router's vrf "own"`},
		{"via-prefix: 10.1.0.0/16, ", "", "exactly one of via-prefix and via-next-hop"},
		{"install-at", "via-prefix: 10.2.0.0/16, install-at", "exactly one of via-prefix and via-next-hop"},
		{"10.0.0.2", `"2001:db8::2"`, "via-next-hop: the exit is not of the address family"},
		{", routers: [192.0.2.3]", "", "config/routers: name the ingress PEs"},
	} {
		if _, err := server.Load([]byte(strings.Replace(monitoring, c[0], c[1], 1)), router.Check); err == nil ||
			!strings.Contains(err.Error(), c[2]) {
			t.Errorf("with %q for %q: got %v, want %q", c[1], c[0], err, c[2])
		}
	}
}
