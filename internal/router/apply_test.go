package router

import (
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"vtpe/bgp/l3vpn"
	"vtpe/internal/statedir"
	"vtpe/server"
)

// touched notes every route that changes, however briefly.
type touched map[string]bool

func (t touched) EntryChanged(vrf string, p netip.Prefix) { t[vrf+" "+p.String()] = true }
func (touched) GroupChanged(string, l3vpn.Group)          {}
func (touched) UnusedChanged(string, netip.Prefix)        {}
func (touched) LabelChanged(string, uint32)               {}

const (
	leaking = `
network-instances:
  network-instance:
    - name: other
      config: {type: L3VRF, route-distinguisher: "1:2"}
      inter-instance-policies: {import-export-policy: {config: {import-route-target: ["1:1"]}}}
    - name: red
      config: {type: L3VRF, route-distinguisher: "1:1"}
      inter-instance-policies: {import-export-policy: {config: {export-route-target: [%q]}}}
      protocols:
        protocol:
          - {identifier: STATIC, name: s,
             static-routes: {static: [{prefix: %s, next-hops: {next-hop: [{index: "1", config: {next-hop: DROP}}]}}]}}
`
	listening = `
    - name: default
      config: {type: DEFAULT_INSTANCE}
      protocols:
        protocol:
          - identifier: BGP
            name: main
            bgp: {global: {config: {as: 1, router-id: 192.0.2.1, listen-addresses: [127.0.0.1], listen-port: %d}}}
transport: {config: {source-address: 192.0.2.1}}
`
)

// startBesideListener returns a router, and a port that it cannot have.
func startBesideListener(t *testing.T, log io.Writer) (r *Router, port int) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { taken.Close() })
	dir, err := statedir.Open(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { dir.Close() })
	r, err = New(Options{Log: slog.New(slog.NewTextHandler(log, nil)), Dir: dir, Changes: server.NewChanges(),
		NoFIB: true})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.Close)
	return r, taken.Addr().(*net.TCPAddr).Port
}

func TestANewRouteNeverGoesOutUnderTheOldTargets(t *testing.T) {
	r, port := startBesideListener(t, io.Discard)
	if _, err := server.Load(fmt.Appendf(nil, leaking, "1:1", "10.1.0.0/16"), r.Apply); err != nil {
		t.Fatal(err)
	}

	seen, next := touched{}, fmt.Appendf(nil, leaking, "9:9", "10.9.0.0/16")
	r.vpn.Watch(seen)
	failing := fmt.Appendf(slices.Clip(next), listening, port)
	if _, err := server.Load(failing, r.Apply); err == nil || !seen["other 10.1.0.0/16"] {
		t.Fatalf("the edit did not fail half-way: %v", err)
	}
	if seen["red 10.9.0.0/16"] || seen["other 10.9.0.0/16"] {
		t.Errorf("an edit that failed touched %v", seen)
	}
	if _, err := server.Load(next, r.Apply); err != nil || !seen["red 10.9.0.0/16"] || seen["other 10.9.0.0/16"] {
		t.Errorf("the edit touched %v: %v", seen, err)
	}
}

func TestAnEditThatFailsSteersNothing(t *testing.T) {
	const steering = `steering:
  policies:
    policy:
      - name: p
        config: {prefix: 10.5.0.0/16, route-targets: ["1:1"], egress-pe: 192.0.2.2, rd: "2:1",
                 via-next-hop: 10.0.0.2, routers: [192.0.2.3]}
`
	var log strings.Builder // written only by Apply, since there is no session or collector
	r, port := startBesideListener(t, &log)
	config := fmt.Appendf(nil, leaking, "1:1", "10.1.0.0/16")
	failing := fmt.Appendf(slices.Clip(config), listening+steering, port)
	if _, err := server.Load(failing, r.Apply); err == nil || !strings.Contains(err.Error(), "cannot listen") ||
		strings.Contains(log.String(), "policy=p") {
		t.Errorf("got %v, and the log has %q", err, log.String())
	}
	if _, err := server.Load(append(config, steering...), r.Apply); err != nil ||
		!strings.Contains(log.String(), "policy=p") {
		t.Errorf("without the listener got %v, and the log has %q", err, log.String())
	}
}
