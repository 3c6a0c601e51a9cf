package tests

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
)

func TestPrometheusSeesExactLossAndFillsTheDashboard(t *testing.T) {
	labtest.NeedTool(t, "prometheus")
	labtest.NeedTool(t, "promtool")
	n := newNetwork(t)
	pe := busyPE(n)
	server := pe.startPrometheus()
	a, b := blue(pe.vrfs[0], n.nodes[1].vrfs[0]) // which has lost nothing yet
	pe.set(a.Add())
	b.pe.set(b.Add())
	connect(a, b)

	// A restart is ready once the other PE has sent its routes.
	n.must(b.pe.daemon.Pause())
	pe.stop()
	pe.start("--http", metricsAddress)
	pe.awaitStatus("/healthz", http.StatusOK)
	pe.awaitStatus("/readyz", http.StatusServiceUnavailable)
	n.must(b.pe.daemon.Resume())
	pe.awaitStatus("/readyz", http.StatusOK)
	connect(a, b)

	series := func(name, direction string) string {
		return fmt.Sprintf(`vtpe_tunnel_%s_packets_total{vrf="blue", remote_pe="%s", remote_rd="%s", direction="%s"}`,
			name, b.pe.Address, b.RD, direction)
	}
	const firing = `ALERTS{alertname="VtpeTunnelLoss", alertstate="firing", vrf="blue"`
	n.eventually(func() error { // until traffic falls between two scrapes
		a.deliver(b, lab.IPv4, 10, lab.Shape{})
		ratio, _ := server.query(`tunnel:vtpe_loss:ratio_rate5m{vrf="blue", direction="forward"}`)
		return differ("the loss ratio", []string{"0"}, ratio)
	})
	server.await(firing + "}")
	server.await(series("lost", "forward"), 0)

	// Far above the rule's 0.1%, however much was delivered meanwhile.
	a.lose(b, pe.Out, lab.IPv4, 400, 137)
	server.await(series("lost", "forward"), 137)
	server.await(firing+`, direction="forward"}`, 1)
	server.await(firing + `, direction="backward"}`)
	b.lose(a, pe.In, lab.IPv6, 400, 59)
	for direction, lost := range map[string]int{"forward": 137, "backward": 59} {
		server.await(series("lost", direction), lost)
		server.await(series("measured", direction)+" - "+series("delivered", direction), lost)
	}

	server.await(`vrf:vtpe_contract:increase30d{vrf="blue", figure="measured"}`+
		` - ignoring (figure) vrf:vtpe_contract:increase30d{figure="delivered"}`, 137)

	for _, expr := range dashboardQueries(n) {
		n.eventually(func() error {
			values, err := server.query(expr)
			if err == nil && (len(values) == 0 || slices.Contains(values, "NaN")) {
				err = fmt.Errorf("%s gives %v", expr, values)
			}
			return err
		})
	}
	checkScrape(pe)
}

func (p *node) awaitStatus(path string, want int) {
	p.net.Helper()
	p.net.eventually(func() error {
		got, body, err := p.fetch("http://" + metricsAddress + path)
		if err == nil && got != want {
			err = fmt.Errorf("%s: %d %q, want %d", path, got, body, want)
		}
		return err
	})
}

// dashboardQueries returns those of the panels and of the variables, filled in as Grafana would.
func dashboardQueries(n *network) (queries []string) {
	n.Helper()
	var dashboard struct {
		Templating struct {
			List []struct{ Type, Query string }
		}
		Panels []struct {
			Type, Title string
			Targets     []struct{ Expr string }
		}
	}
	variables := strings.NewReplacer("$instance", ".*", "$vrf", "blue", "$__rate_interval", "10m", "$__range", "1h")
	text := variables.Replace(readText(n.T, "../examples/grafana/dashboard.json"))
	n.must(json.Unmarshal([]byte(text), &dashboard))
	for _, v := range dashboard.Templating.List {
		if v.Type == "query" { // vector(1) takes away the group of series that lack the label
			labelValues := regexp.MustCompile(`^label_values\((.*), (\w+)\)$`)
			queries = append(queries, labelValues.ReplaceAllString(v.Query, `group by ($2) ($1) unless vector(1)`))
		}
	}
	for _, panel := range dashboard.Panels {
		if panel.Type != "row" && len(panel.Targets) == 0 {
			n.Errorf("the panel %q has no query", panel.Title)
		}
		for _, target := range panel.Targets {
			queries = append(queries, target.Expr)
		}
	}
	if len(queries) < 20 {
		n.Fatalf("the dashboard has only %d queries", len(queries))
	}
	return queries
}

// checkScrape wants a series of every metric that the manual or the rules name, in a form that promtool likes.
func checkScrape(pe *node) {
	n := pe.net
	n.Helper()
	var text string
	files := []string{"docs/monitoring.md", "examples/prometheus/alerts.yaml", "examples/prometheus/contract.yaml"}
	for _, name := range files {
		text += readText(n.T, "../"+name)
	}
	names := regexp.MustCompile(`[^:]\b(vtpe_\w*[a-z])\b`).FindAllStringSubmatch(text, -1)
	// TestAnOutageShowsEverywhere has a tunnel that is down.
	names = slices.DeleteFunc(names, func(name []string) bool { return name[1] == "vtpe_tunnel_down_info" })
	var scrape string
	n.eventually(func() (err error) {
		if _, scrape, err = pe.fetch("http://" + metricsAddress + "/metrics"); err != nil {
			return err
		}
		for _, name := range names {
			if !strings.Contains(scrape, "# TYPE "+name[1]+" ") {
				return fmt.Errorf("no %s in\n%s", name[1], scrape)
			}
		}
		return nil
	})
	check := exec.Command("promtool", "check", "metrics")
	check.Stdin = strings.NewReader(scrape)
	if out, err := check.CombinedOutput(); err != nil {
		n.Errorf("promtool: %v\n%s", err, out)
	}
}
