package bench

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"vtpe/internal/lab"
	"vtpe/internal/lab/gobgptest"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

const reflectorNumber = 100

// A reflector starts one program as a route reflector for VPNv4.
type reflector func(b *testing.B, on *lab.Node, clients []netip.Addr) *lab.Process

func startVTPE(b *testing.B, on *lab.Node, clients []netip.Addr) *lab.Process {
	config := lab.Config{Address: on.Address, Reflector: true}
	for _, c := range clients {
		config.Neighbors = append(config.Neighbors, lab.Neighbor{Address: c, Client: true})
	}
	return start(b, on, config, "--no-fib").Process
}

const birdConfig = `
log stderr all;
router id 192.0.2.100;
vpn4 table vpn4s;
protocol device {}
protocol kernel { learn; ipv4; }
template bgp clients {
	local 192.0.2.100 as 65000;
	passive;
	rr client;
	connect delay time 0;
	vpn4 mpls { import all; export all; };
}
`

func startBIRD(b *testing.B, on *lab.Node, clients []netip.Addr) *lab.Process {
	labtest.NeedTool(b, "bird")
	config := birdConfig + forEach(clients, "protocol bgp from clients { neighbor %s internal; }\n")
	cmd := exec.Command("bird", "-f", "-c", rig.WriteFile(b, "bird.conf", config), "-s", "socket")
	cmd.Dir = b.TempDir()
	return rig.Spawn(b, on.Host, cmd)
}

const frrConfig = `
router bgp 65000
 bgp router-id 192.0.2.100
 no bgp default ipv4-unicast
 neighbor clients peer-group
 neighbor clients remote-as 65000
 neighbor clients passive
%s
 address-family ipv4 vpn
  neighbor clients activate
  neighbor clients route-reflector-client
`

// frrScript gives bgpd private directories in the place of those that it writes to.
const frrScript = `
exec <"$1"
mount -t tmpfs tmpfs /run
mount -t tmpfs tmpfs /var/tmp
mkdir /run/frr
cat >/run/frr/bench.conf
exec /usr/lib/frr/bgpd --no_zebra --skip_runas -P 0 -f /run/frr/bench.conf --log stdout
`

func startFRR(b *testing.B, on *lab.Node, clients []netip.Addr) *lab.Process {
	labtest.NeedTool(b, "/usr/lib/frr/bgpd")
	config := fmt.Sprintf(frrConfig, forEach(clients, " neighbor %s peer-group clients\n"))
	file := rig.WriteFile(b, "frr.conf", config)
	return rig.Spawn(b, on.Host, exec.Command("unshare", "--mount", "sh", "-ec", frrScript, "sh", file))
}

// gobgpVariable lists clients, and makes this program GoBGP's server.
const gobgpVariable = "BENCH_GOBGP_CLIENTS"

// spawnGoBGP gives GoBGP a process of its own, so that it is measured alone.
func spawnGoBGP(b *testing.B, on *lab.Node, clients []netip.Addr) *lab.Process {
	self, err := os.Executable()
	rig.Must(b, err)
	cmd := exec.Command(self)
	cmd.Env = append(os.Environ(), gobgpVariable+"="+forEach(clients, "%s "))
	return rig.Spawn(b, on.Host, cmd)
}

// serveGoBGP returns only if it fails.
func serveGoBGP(clients string) error {
	s, err := gobgptest.Serve(gobgptest.Config{AS: lab.AS, RouterID: lab.Address(reflectorNumber)})
	if err != nil {
		return err
	}
	client := gobgptest.Neighbor{AS: lab.AS, ReflectorClient: true, Families: []bgp.RouteFamily{bgp.RF_IPv4_VPN}}
	for address := range strings.FieldsSeq(clients) {
		client.Address = netip.MustParseAddr(address)
		if err := s.AddNeighbor(client); err != nil {
			return err
		}
	}
	select {}
}

func forEach(addresses []netip.Addr, format string) string {
	var text strings.Builder
	for _, a := range addresses {
		fmt.Fprintf(&text, format, a)
	}
	return text.String()
}
