package interop

import (
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

// startBIRD runs BIRD, and returns a way to give it commands.
func startBIRD(t *testing.T, on *lab.Host, config string, flags ...string) (ask func(command string) (string, error)) {
	t.Helper()
	labtest.NeedTool(t, "bird")
	labtest.NeedTool(t, "birdc")
	file := rig.WriteFile(t, "bird.conf", "log stderr all;\nprotocol device {}\n"+config)
	// The socket goes by a relative name, since its full one may be too long.
	dir := filepath.Dir(file)
	daemon := exec.Command("bird", append(flags, "-f", "-c", file, "-s", "socket")...)
	daemon.Dir = dir
	rig.Spawn(t, on, daemon)
	return func(command string) (string, error) {
		client := exec.Command("birdc", "-s", "socket", command)
		client.Dir = dir
		out, err := client.CombinedOutput()
		if err != nil {
			return "", fmt.Errorf("birdc %q: %w\n%s", command, err, out)
		}
		return string(out), nil
	}
}

const birdReflectorConfig = `
router id 192.0.2.100;
vpn4 table vpn4s;
vpn6 table vpn6s;
protocol kernel { learn; ipv4; }
filter red { bgp_ext_community.add((rt, 65000, 1)); accept; }
protocol static {
	vpn4 { import filter red; };
	route 192.0.2.100:1 198.18.100.0/24 via 192.0.2.100%core onlink mpls 4242;
}
protocol static {
	vpn6 { import filter red; };
	route 192.0.2.100:1 2001:db8:100::/64 via 192.0.2.100%core onlink mpls 4242;
}
{{range .}}
protocol bgp {
	local 192.0.2.100 as 65000;
	neighbor {{.}} internal;
	passive;
	rr client;
	vpn4 mpls { import all; export all; };
	vpn6 mpls { import all; export all; extended next hop; };
}
{{end}}
`

var (
	birdKey     = regexp.MustCompile(`(?m)^(\S+) (\S+/\d+) `)
	birdLabel   = regexp.MustCompile(`BGP.mpls_label_stack: (.*)`)
	birdNextHop = regexp.MustCompile(`BGP.next_hop: (.*)`)
	birdTarget  = regexp.MustCompile(`\(rt, (\d+, \d+)\)`)
)

func birdReflector(t *testing.T, on *lab.Node, clients ...netip.Addr) vpnTable {
	ask := startBIRD(t, on.Host, expand(t, birdReflectorConfig, clients))
	return func(_ *testing.T, from netip.Addr) (map[vpnKey]vpnRoute, error) {
		text, err := ask("show route table vpn4s table vpn6s all where source = RTS_BGP && from = " + from.String())
		routes, bodies := map[vpnKey]vpnRoute{}, birdKey.Split(text, -1)
		for i, key := range birdKey.FindAllStringSubmatch(text, -1) {
			field := func(pattern *regexp.Regexp) (values string) {
				for _, m := range pattern.FindAllStringSubmatch(bodies[i+1], -1) {
					values += m[1]
				}
				return values
			}
			label, _ := strconv.ParseUint(field(birdLabel), 10, 20) // zero is no route's label
			target := strings.ReplaceAll(field(birdTarget), ", ", ":")
			routes[vpnKey{key[1], key[2]}] = vpnRoute{label, unmapped(field(birdNextHop)), target}
		}
		return routes, err
	}
}

const birdCEConfig = `
router id {{.V4.Own}};
protocol direct { ipv4; ipv6; }
{{range .Sessions}}
protocol static { {{.Name}}; route {{.LAN}} blackhole; }
protocol kernel { {{.Name}} { export where source = RTS_BGP; }; }
protocol bgp {
	local {{.Own}} as {{$.AS}};
	neighbor {{.PE}} as 65000;
	connect delay time 1;
	{{.Name}} { import all; export where source = RTS_STATIC; };
}
{{end}}
`

func birdCE(t *testing.T, c ce) { startBIRD(t, c.Site.Host, expand(t, birdCEConfig, c)) }
