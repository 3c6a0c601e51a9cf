package server

import (
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"testing"

	"vtpe/internal/lab/labtest"
)

// ask sends a request straight to the server's HTTP handler.
func ask(h http.Handler, path string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "http://localhost"+path, nil))
	return w
}

func (g *target) handler() http.Handler { return g.server.guard(g.server.routes()) }

func monitored(t testing.TB) *target {
	g := newTarget(t)
	g.options.HTTP, g.options.Version = "127.0.0.1:0", "v1.2.3"
	return g
}

// scrape returns the lines of /metrics that begin so.
func (g *target) scrape(prefix string) string {
	g.Helper()
	w := ask(g.handler(), "/metrics")
	if w.Code != http.StatusOK {
		g.Fatalf("/metrics: %d %s", w.Code, w.Body)
	}
	var kept strings.Builder
	for line := range strings.Lines(w.Body.String()) {
		if strings.HasPrefix(line, prefix) {
			kept.WriteString(line)
		}
	}
	return kept.String()
}

func TestMetricsHaveBaseUnitsAndLeaveOutWhatIsNotMeasured(t *testing.T) {
	const at = `remote_pe="192.0.2.2",remote_rd="64500:1",vrf="red"`
	loss := func(method string) []Leaf {
		return []Leaf{
			{"loss/state/method", method},
			{"loss/state/forward-sent-pkts", uint64(100)},
			{"loss/state/forward-lost-pkts", uint64(7)},
		}
	}
	const totals = `vtpe_tunnel_measured_packets_total{direction="forward",` + at + "} 100\n" +
		`vtpe_tunnel_delivered_packets_total{direction="forward",` + at + "} 93\n"
	g := monitored(t)
	g.start()
	for name, c := range map[string]struct {
		leaves []Leaf
		want   string
	}{
		"nothing measured": {[]Leaf{{"state/up", false}}, "vtpe_tunnel_up{" + at + "} 0\n"},
		"gone":             {nil, ""},
		"marked loss": {loss("ALTERNATE_MARKING"),
			totals + `vtpe_tunnel_lost_packets_total{direction="forward",` + at + "} 7\n"},
		"direct loss": {loss("DIRECT"), totals},
		"outage": {
			[]Leaf{{"state/reason", "SESSION_DOWN"}, {"loss/state/forward-unsettled-pkts", uint64(125)}},
			`vtpe_tunnel_down_info{reason="SESSION_DOWN",` + at + "} 1\n" +
				`vtpe_tunnel_unsettled_packets{direction="forward",` + at + "} 125\n",
		},
		"neither lost nor delivered": {
			[]Leaf{{"loss/state/forward-unaccounted-pkts", uint64(3)}, {"loss/state/backward-surplus-pkts", uint64(5)}},
			`vtpe_tunnel_unaccounted_packets_total{direction="forward",` + at + "} 3\n" +
				`vtpe_tunnel_surplus_packets_total{direction="backward",` + at + "} 5\n",
		},
		"availability": {
			[]Leaf{
				{"availability/state/available", false}, {"availability/state/available-seconds", uint64(60)},
				{"availability/state/unavailable-seconds", uint64(11)}, {"pm/state/intermittent", true},
			},
			"vtpe_tunnel_available{" + at + "} 0\nvtpe_tunnel_available_seconds_total{" + at + "} 60\n" +
				"vtpe_tunnel_unavailable_seconds_total{" + at + "} 11\nvtpe_tunnel_intermittent{" + at + "} 1\n",
		},
		"delay": {
			[]Leaf{{"delay/state/backward-ns", int64(-1_500_000)}, {"delay/state/jitter-ns", uint64(250_000)}},
			`vtpe_tunnel_one_way_delay_seconds{direction="backward",` + at + "} -0.0015\n" +
				"vtpe_tunnel_jitter_seconds{" + at + "} 0.00025\n",
		},
	} {
		g.tunnel("red", "64500:1", c.leaves...)
		if got := g.scrape("vtpe_tunnel_"); got != c.want {
			t.Errorf("%s: got\n%swant\n%s", name, got, c.want)
		}
	}

	g.set(update(redPM+"/loss-threshold-ppm", "2500"))
	for _, want := range []string{
		`vtpe_vrf_loss_threshold_ratio{vrf="red"} 0.0025`,
		`vtpe_bgp_neighbor_enabled{neighbor="192.0.2.2",vrf="default"} 1`,
		`version="v1.2.3"} 1`, "\ngo_goroutines ", "\nprocess_resident_memory_bytes ",
	} {
		if got := g.scrape(""); !strings.Contains(got, want) {
			t.Errorf("no %s in\n%s", want, got)
		}
	}
}

func TestAVRFHasSeriesForTheDropsOfAnOutageAndThoseThatHaveCounted(t *testing.T) {
	g := monitored(t)
	g.options.Sources = []Source{{Path: instances, Read: func(_ []string, emit func([]string, []Leaf)) {
		emit([]string{"red"}, []Leaf{
			{"forwarding/state/in-pkts", uint64(9)}, {"forwarding/state/out-pkts", uint64(0)},
			{"forwarding/state/dropped-pkts", uint64(9)},
			{"forwarding/state/drops/no-route", uint64(0)},
			{"forwarding/state/drops/ttl-expired", uint64(9)}, {"forwarding/state/drops/too-big", uint64(0)},
		})
	}}}
	g.start()
	const want = `vtpe_vrf_packets_total{event="in",vrf="red"} 9
vtpe_vrf_packets_total{event="out",vrf="red"} 0
vtpe_vrf_packets_total{event="dropped",vrf="red"} 9
vtpe_vrf_dropped_packets_total{reason="no-route",vrf="red"} 0
vtpe_vrf_dropped_packets_total{reason="ttl-expired",vrf="red"} 9
`
	if got := g.scrape("vtpe_vrf_packets") + g.scrape("vtpe_vrf_dropped"); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestAnyNameIsASafeLabelValue(t *testing.T) {
	labtest.NeedTool(t, "promtool")
	const name = "a\"} 1\nvtpe_forged{x=\"\\n\r\t# é"
	g := monitored(t)
	g.start()
	g.set(update(instances,
		`[{"name": `+strconv.Quote(name)+`, "config": {"type": "L3VRF", "route-distinguisher": "64500:77"}}]`))
	g.tunnel(name, "64500:2", Leaf{"state/up", true})

	const want = `vtpe_tunnel_up{remote_pe="192.0.2.2",remote_rd="64500:2",` +
		`vrf="a\"} 1\nvtpe_forged{x=\"\\n` + "\r\t# é\"} 1\n"
	if got := g.scrape("vtpe_tunnel_up") + g.scrape("vtpe_forged"); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	check := exec.Command("promtool", "check", "metrics")
	check.Stdin = strings.NewReader(g.scrape(""))
	if out, err := check.CombinedOutput(); err != nil {
		t.Errorf("promtool: %v\n%s", err, out)
	}
}

// slowClient waits before it takes each piece of a response.
type slowClient struct {
	http.ResponseWriter
	wait func()
}

func (c slowClient) Write(p []byte) (int, error) {
	c.wait()
	return len(p), nil
}

func TestOneScrapeTooManyIsRefusedAtOnce(t *testing.T) {
	g := monitored(t)
	g.start()
	h, writing, release := g.handler(), make(chan struct{}), make(chan struct{})
	var scrapes sync.WaitGroup
	for range 3 {
		client := slowClient{httptest.NewRecorder(), sync.OnceFunc(func() {
			writing <- struct{}{}
			<-release
		})}
		scrapes.Go(func() { h.ServeHTTP(client, httptest.NewRequest(http.MethodGet, "http://localhost/metrics", nil)) })
		<-writing
	}
	if got := ask(h, "/metrics").Code; got != http.StatusServiceUnavailable {
		t.Errorf("a fourth scrape: %d", got)
	}
	if got := ask(h, "/healthz").Code; got != http.StatusOK {
		t.Errorf("/healthz meanwhile: %d", got)
	}
	close(release)
	scrapes.Wait()
	if got := ask(h, "/metrics").Code; got != http.StatusOK {
		t.Errorf("a scrape afterwards: %d", got)
	}
}
