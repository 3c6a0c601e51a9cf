package interop

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os/exec"
	"strings"
	"testing"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

// frrScript runs zebra and one more daemon, with private directories in the
// place of those that they write to.
const frrScript = `
mount -t tmpfs tmpfs /run
install -d -o frr -g frr /run/frr /run/tmp
install -o frr "$2" /run/frr/test.conf
mount --bind /run/tmp /var/tmp
/usr/lib/frr/zebra -d -P 0 -f /dev/null --log file:/run/frr/zebra.log
/usr/lib/frr/$1 -P 0 -f /run/frr/test.conf --log stdout &
wait
`

// startFRR runs one of FRR's daemons, and returns a way to ask it for JSON.
func startFRR(t *testing.T, on *lab.Host, daemon, config string) (ask func(command string, reply any) error) {
	t.Helper()
	for _, tool := range []string{"unshare", "vtysh", "/usr/lib/frr/zebra", "/usr/lib/frr/" + daemon} {
		labtest.NeedTool(t, tool)
	}
	// The daemons change user, and so lose the signal of their parent's death.
	// In a PID namespace they end with the shell, which does not.
	file := rig.WriteFile(t, "frr.conf", config)
	cmd := exec.Command("unshare", "--mount", "--pid", "--kill-child", "sh", "-ec", frrScript, "sh", daemon, file)
	rig.Spawn(t, on, cmd)
	sockets := fmt.Sprintf("/proc/%d/root/run/frr", cmd.Process.Pid)
	return func(command string, reply any) error {
		out, err := exec.Command("vtysh", "--vty_socket", sockets, "-d", daemon, "-c", command+" json").Output()
		if err == nil {
			err = json.Unmarshal(out, reply)
		}
		if err != nil {
			return fmt.Errorf("vtysh %q: %w\n%s", command, err, out)
		}
		return nil
	}
}

const frrReflectorConfig = `
route-map red permit 1
 set extcommunity rt 65000:1
router bgp 65000
 bgp router-id 192.0.2.100
 no bgp default ipv4-unicast
 no bgp network import-check
 neighbor clients peer-group
 neighbor clients remote-as 65000
 neighbor clients update-source 192.0.2.100
 neighbor clients timers connect 1
{{- range .}}
 neighbor {{.}} peer-group clients
{{- end}}
 address-family ipv4 vpn
  neighbor clients activate
  neighbor clients route-reflector-client
  network 198.18.100.0/24 rd 192.0.2.100:1 label 4242 route-map red
 address-family ipv6 vpn
  neighbor clients activate
  neighbor clients route-reflector-client
  network 2001:db8:100::/64 rd 192.0.2.100:1 label 4242 route-map red
`

func frrReflector(t *testing.T, on *lab.Node, clients ...netip.Addr) vpnTable {
	ask := startFRR(t, on.Host, "bgpd", expand(t, frrReflectorConfig, clients))
	return func(_ *testing.T, from netip.Addr) (map[vpnKey]vpnRoute, error) {
		routes := map[vpnKey]vpnRoute{}
		for _, family := range []string{"ipv4", "ipv6"} {
			var all struct {
				Routes struct {
					RouteDistinguishers map[string]map[string]json.RawMessage
				}
			}
			if err := ask("show bgp "+family+" vpn", &all); err != nil {
				return nil, err
			}
			for rd, prefixes := range all.Routes.RouteDistinguishers {
				for prefix := range prefixes {
					var detail map[string]struct{ Paths []frrPath }
					if err := ask(fmt.Sprintf("show bgp %s vpn rd %s %s", family, rd, prefix), &detail); err != nil {
						return nil, err
					}
					for _, p := range detail[rd].Paths {
						if p.Valid && p.Peer.PeerID == from.String() {
							routes[vpnKey{rd, prefix}] = p.route()
						}
					}
				}
			}
		}
		return routes, nil
	}
}

type frrPath struct {
	Valid             bool
	RemoteLabel       uint64
	Peer              struct{ PeerID string }
	Nexthops          []struct{ IP string }
	ExtendedCommunity struct{ String string }
}

func (p frrPath) route() vpnRoute {
	r := vpnRoute{Label: p.RemoteLabel}
	for _, hop := range p.Nexthops {
		r.NextHop += unmapped(hop.IP)
	}
	for community := range strings.FieldsSeq(p.ExtendedCommunity.String) {
		if target, ok := strings.CutPrefix(community, "RT:"); ok {
			r.Target += target
		}
	}
	return r
}

const frrCEConfig = `
router bgp {{.AS}}
 bgp router-id {{.V4.Own}}
 no bgp default ipv4-unicast
 no bgp ebgp-requires-policy
 no bgp network import-check
{{- range .Sessions}}
 neighbor {{.PE}} remote-as 65000
 neighbor {{.PE}} timers connect 1
 {{if $.Password}}neighbor {{.PE}} password {{$.Password}}{{end}}
 address-family {{.Name}} unicast
  neighbor {{.PE}} activate
  network {{.LAN}}
 exit-address-family
{{- end}}
`

func frrCE(t *testing.T, c ce) { startFRR(t, c.Site.Host, "bgpd", expand(t, frrCEConfig, c)) }
