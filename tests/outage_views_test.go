package tests

import (
	"fmt"
	"strings"
	"testing"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
)

// awaitBody waits until an HTTP path has each of the texts.
func (p *node) awaitBody(path string, texts ...string) {
	p.net.Helper()
	p.net.eventually(func() error {
		_, body, err := p.fetch("http://" + metricsAddress + path)
		for _, text := range texts {
			if err == nil && !strings.Contains(body, text) {
				err = fmt.Errorf("%s has no %s in\n%s", path, text, body)
			}
		}
		return err
	})
}

func TestAnOutageShowsEverywhere(t *testing.T) {
	labtest.NeedTool(t, "prometheus")
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	a.pe.start("--http", metricsAddress)
	a.pe.apply()
	b.pe.start()
	b.pe.set(lab.Replace("/", b.pe.config()), lab.Update(gracefulRestart+"/enabled", false))
	sh := a.pe.shell()
	const (
		tunnel  = "red 192.0.2.2 192.0.2.2:1 "
		damage  = `vtpe_tunnel_unsettled_packets{direction="forward"}`
		missing = `vrf:vtpe_offered_packets:increase30d - on (vrf) vrf:vtpe_contract:increase30d{figure="delivered"}`
	)
	connect(a, b)
	a.lose(b, a.pe.Out, lab.IPv4, 20, 7)
	awaitLoss(a, b, 7, 0)
	noRoute := int(a.pe.number(a.path()+"/forwarding/state/drops", "no-route"))
	server := a.pe.startPrometheus()
	server.await(missing, 0) // the rules begin after those seven

	// The core stops carrying the tunnel, and BGP does not notice.
	a.pe.Out.Drop(func(f lab.Frame) bool { return f.Labels != nil })
	stream := a.stream(b.site.Addr(lab.IPv4), lab.Shape{})
	n.must(stream.Send(125))
	n.awaitDropped(a.pe.Out, stream, 125)
	sh.Lists("show tunnels", tunnel+`UP \w+ \d+ 7\+\? 125 - \d+ 0\+\? \S+ - - not responding.*`)
	sh.Prints("explain red 198.18.2.2",
		`VT UP for \w+; 7 of \d+ packets lost this way; 125 unsettled; .*not responding.*`)
	a.pe.awaitBody("/page/overview.json", `"condition":"silent"`, `"unsettled":125`)
	server.await(missing, 125)

	// Then the far PE fails, and this one drops what it is given.
	b.pe.kill()
	sh.Lists("show tunnels --unhealthy", tunnel+`DOWN \w+ \d+ 7\+\? 125 - \d+ 0\+\? - - - session down`)
	a.awaitRoute(b.site.Subnet.Prefix(lab.IPv4), false)
	n.must(stream.Send(30))
	noRoute += 30
	sh.Prints("show drops --vrf red", fmt.Sprintf("no-route %d .*", noRoute))
	explains(sh, "red 198.18.2.2", "NO_ROUTE",
		`Hint A failure has taken the routes of 192.0.2.2 \(RD 192.0.2.2:1, session down, 125 packets unsettled\).`,
		fmt.Sprintf(`Drops in red so far, to any address: %d no-route`, noRoute))
	a.pe.awaitBody("/page/overview.json",
		`"reason":"SESSION_DOWN","unsettled":125`, fmt.Sprintf(`"no-route":%d`, noRoute))
	server.await(damage, 125)
	server.await(`vtpe_tunnel_down_info{reason="SESSION_DOWN"}`, 1)
	server.await(`vtpe_vrf_dropped_packets_total{reason="no-route"}`, noRoute)
	server.await(missing, 155)
	for _, alert := range []string{"VtpeTunnelsGone", "VtpeTunnelsDown", "VtpePacketsUnsettled", "VtpeVRFsCutOff"} {
		server.await(fmt.Sprintf("count(ALERTS{alertname=%q})", alert), 1) // pending, for a minute or two
	}

	a.pe.Out.Drop(nil)
	b.pe.start()
	sh.Lists("show tunnels", tunnel+`UP \w+ \d+ 132 \S+ \d+ 0 .*`)
	server.await(`vrf:vtpe_contract:increase30d{figure="unsettled"}`, 0)
	server.await(missing, 155)
	server.await(`ALERTS{alertname="VtpeTunnelLoss", alertstate="firing"}`, 1)
}

func TestAnIdleTunnelThatAnswersOnlySomeQueriesIsInTrouble(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	a.pe.start("--http", metricsAddress)
	a.pe.apply()
	b.pe.start()
	b.pe.apply()
	connect(a, b)
	seen := 0
	a.pe.Out.Drop(func(f lab.Frame) bool {
		if !f.IsMeasurement() {
			return false
		}
		seen++
		return seen%7 < 3 // queries and responses take turns
	})
	a.pe.shell().Lists("show tunnels --unhealthy", "red .* intermittent")
	a.pe.awaitBody("/page/overview.json", `"condition":"intermittent"`)
	a.pe.awaitBody("/metrics", `vtpe_tunnel_intermittent{remote_pe="192.0.2.2",remote_rd="192.0.2.2:1",vrf="red"} 1`)
}
