package bench

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// BenchmarkScrape gives what a scrape of 10,000 measured tunnels costs the daemon, beyond measuring them.
// It is compressed, as Prometheus asks.
func BenchmarkScrape(b *testing.B) {
	const vrfs, perVPN, scrapes = 1000, 10, 5
	address := netip.MustParseAddrPort("127.0.0.1:9574")
	nodes, err := newLab(b).AddAdjacent(lab.Veth)
	rig.Must(b, err)
	var daemons [2]*lab.Daemon
	for i, n := range nodes {
		config := lab.Config{Address: n.Address, Neighbors: []lab.Neighbor{{Address: nodes[1-i].Address}}, VRFs: manyVRFs(n, vrfs, perVPN)}
		daemons[i] = start(b, n, config, "--http", address.String())
	}
	client := http.Client{Transport: &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return nodes[0].Dial(ctx, address) },
	}}
	defer client.CloseIdleConnections()
	scrape := func() string {
		resp, err := client.Get("http://localhost/metrics")
		rig.Must(b, err)
		defer resp.Body.Close()
		text, err := io.ReadAll(resp.Body)
		rig.Must(b, err)
		return string(text)
	}
	pe := daemons[0].Process
	var text string
	rig.Must(b, lab.Until(patiently(b), func() error {
		time.Sleep(3 * time.Second)
		text = scrape()
		if n := strings.Count(text, "\nvtpe_tunnel_jitter_seconds{"); n != vrfs*perVPN {
			return fmt.Errorf("%d tunnels have a jitter", n)
		}
		return nil
	}))

	began, before := time.Now(), cpuTime(b, pe)
	for range scrapes {
		scrape()
	}
	took, between := time.Since(began), cpuTime(b, pe)
	time.Sleep(took) // the same time without scrapes
	cost := between - before - (cpuTime(b, pe) - between)

	b.ReportMetric(float64(took/scrapes), "ns/op")
	b.ReportMetric(cost.Seconds()/scrapes, "cpu-s/op")
	b.ReportMetric(float64(strings.Count(text, "\nvtpe_")), "series")
	b.ReportMetric(float64(len(text))/1e6, "MB-of-text")
	b.ReportMetric(peakMemory(b, pe), "peak-MB")
}
