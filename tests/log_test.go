package tests

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/metadata"

	"vtpe/internal/lab"
)

// A line is what a log in JSON says of one event.
type line map[string]any

// logged returns the lines that have all of these attributes. Every line must be JSON.
func (p *node) logged(like line) (found []line) {
	p.net.Helper()
lines:
	for text := range strings.Lines(p.Log()) {
		var l line
		err := json.Unmarshal([]byte(text), &l)
		if err != nil && strings.HasSuffix(text, "\n") { // else it is being written
			p.net.Fatalf("%v in the line %q", err, text)
		}
		for key, want := range like {
			if fmt.Sprint(l[key]) != fmt.Sprint(want) {
				continue lines
			}
		}
		found = append(found, l)
	}
	return found
}

func (p *node) awaitLogged(count int, like line) {
	p.net.Helper()
	p.net.eventually(func() error { return differ(fmt.Sprint("lines like ", like), count, len(p.logged(like))) })
}

// loggingPE starts a pair of PEs, of which the first logs in JSON.
func loggingPE(a, b *vrf, flags ...string) *node {
	b.pe.neighbors[0].Client = true // and so passive: no collision can make a second session
	a.pe.start(append(flags, "--log-format", "json")...)
	b.pe.start()
	a.pe.apply()
	b.pe.apply()
	return a.pe
}

func TestEachEventHasOneLineWithItsCause(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	a.PM["loss-threshold-ppm"] = 0
	pe := loggingPE(a, b, "--max-tunnels", "2")
	connect(a, b)
	pe.awaitLogged(1, line{"msg": "BGP session established", "neighbor": b.pe.Address})
	pe.awaitLogged(1, line{"msg": "tunnel up", "vrf": "red", "remote-pe": b.pe.Address, "remote-rd": b.RD})

	a.lose(b, pe.Out, lab.IPv4, 100, 9)
	pe.awaitLogged(1, line{
		"msg": "threshold crossed", "level": "WARN", "vrf": "red", "measure": "loss", "threshold-ppm": 0,
	})

	pe.set(lab.Update("/interfaces/interface[name=later]/config/name", "later"))
	pe.awaitLogged(1, line{"msg": "interface down", "interface": "later", "cause": "the host has no such interface"})
	pe.run("ip", "link", "add", "later", "type", "veth", "peer", "name", "far")
	pe.awaitLogged(1, line{"msg": "interface down", "interface": "later", "cause": "no carrier"})
	pe.run("ip", "link", "set", "far", "up")
	pe.awaitLogged(1, line{"msg": "interface up", "interface": "later"})

	pe.run("ip", "-4", "rule", "del", "table", fmt.Sprint(pe.number(a.path()+"/state", "table-id")))
	pe.awaitLogged(1, line{"msg": "put back what was removed from the kernel", "count": 1})

	addBareVRFs(3, a.pe, b.pe)
	pe.awaitLogged(1, line{"msg": "a table of the datapath is full", "resource": "tunnels"})
	pe.apply()
	pe.awaitLogged(1, line{"msg": "a table of the datapath is no longer full", "resource": "tunnels"})

	b.pe.set(lab.Update(lab.NeighborPath(pe.Address)+"/config/enabled", false))
	pe.awaitLogged(1, line{"msg": "BGP session lost", "neighbor": b.pe.Address})
	pe.awaitLogged(1, line{"msg": "tunnel down", "vrf": "red"})
	b.pe.apply()
	pe.awaitLogged(2, line{"msg": "tunnel up", "vrf": "red"})

	connect(a, b)
	pe.run("ip", "route", "add", "unreachable", b.pe.Address.String())
	pe.awaitLogged(1, line{
		"msg": "a PE is unreachable", "remote-pe": b.pe.Address, "cause": "the host has no route to it",
	})
}

// addBareVRFs gives the PEs so many more customers, without sites.
func addBareVRFs(count int, pes ...*node) {
	for _, pe := range pes {
		var edits []lab.Edit
		for i := range count {
			target := []string{fmt.Sprint("65000:", 1000+i)}
			name := fmt.Sprint("v", i)
			rd := fmt.Sprint(pe.Address, ":", 1000+i)
			edits = append(edits, lab.VRF{Name: name, RD: rd, Import: target, Export: target}.Add())
		}
		pe.set(edits...)
	}
}

func TestNeitherAPeerThatGoesNorAStrangerFloodsTheLog(t *testing.T) {
	const tunnels, tries = 100, 60
	n := newNetwork(t)
	a, b := n.red(lab.Veth)
	pe := loggingPE(a, b, "--http", metricsAddress, "--log-level", "debug")
	addBareVRFs(tunnels-1, a.pe, b.pe)
	awaitUp := func(want int) {
		n.eventually(func() error {
			_, scrape, _ := pe.fetch("http://" + metricsAddress + "/metrics?name[]=vtpe_tunnel_up&name[]=go_goroutines")
			if !strings.Contains(scrape, "go_goroutines") {
				return fmt.Errorf("the scrape is %q", scrape)
			}
			return differ("tunnels up", want, strings.Count(scrape, "} 1\n"))
		})
	}
	awaitUp(tunnels)
	b.pe.set(lab.Update(lab.NeighborPath(pe.Address)+"/config/enabled", false))
	awaitUp(0)

	pe.set(lab.Update("/system/aaa/authentication/users/user[username=ops]/config",
		lab.Object{"role": "SYSTEM_ROLE_ADMIN", "password": "for this test"}))
	for range tries {
		ctx := metadata.AppendToOutgoingContext(n.ctx(), "username", "ops")
		if _, err := pe.daemon.GNMI.Capabilities(ctx, &gnmi.CapabilityRequest{}); err == nil {
			t.Fatal("a login without a password")
		}
		for _, to := range []string{"127.0.0.1:57400", metricsAddress, "127.0.0.1:179"} {
			conn, err := pe.Dial(n.ctx(), netip.MustParseAddrPort(to))
			n.must(err)
			fmt.Fprintln(conn, "not the protocol") // the daemon may have hung up already
			conn.Close()
		}
	}
	pe.stop()

	// The events are all accounted for. A slow run may span two periods of the limit.
	for message, events := range map[string]int{"tunnel up": tunnels, "tunnel down": tunnels, "login refused": tries} {
		written, held := len(pe.logged(line{"msg": message})), 0
		for _, l := range pe.logged(line{"msg": "log lines suppressed", "like": message}) {
			held += int(l["count"].(float64))
		}
		if written+held != events || written > 40 || written == 0 {
			t.Errorf("%s: %d lines written and %d held back, for %d events", message, written, held, events)
		}
	}
	if all := len(pe.logged(nil)); all > 2*tunnels {
		t.Errorf("the log has %d lines", all)
	}
}
