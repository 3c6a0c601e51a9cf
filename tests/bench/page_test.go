package bench

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"testing"
	"time"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

var pageAddress = netip.MustParseAddrPort("127.0.0.1:8057")

// BenchmarkPage takes what the status page costs a PE with 10,000 tunnels. Once
// all have figures, queries all but stop, so that the page is all that is left.
func BenchmarkPage(b *testing.B) {
	const vrfs, perVPN, step, steps = 1000, 10, 5 * time.Second, 4
	nodes, err := newLab(b).AddAdjacent(lab.Veth)
	rig.Must(b, err)
	config := func(i int, interval time.Duration) lab.Config {
		c := lab.Config{Address: nodes[i].Address, Neighbors: []lab.Neighbor{{Address: nodes[1-i].Address}}, VRFs: manyVRFs(nodes[i], vrfs, perVPN)}
		for v := range c.VRFs {
			c.VRFs[v].PM = lab.Object{"interval-ms": interval.Milliseconds()}
		}
		return c
	}
	d, peer := start(b, nodes[0], config(0, time.Second), "--http", pageAddress.String()), start(b, nodes[1], config(1, time.Hour))
	var size int
	complete := func() error {
		var delays int
		if size, delays = fetchOverview(b, nodes[0]); delays != vrfs*perVPN {
			return fmt.Errorf("%d of %d tunnels have a delay", delays, vrfs*perVPN)
		}
		return nil
	}
	rig.Must(b, lab.Until(patiently(b), func() error { time.Sleep(time.Second); return complete() }))
	rig.Must(b, d.Set(patiently(b), lab.Replace("/", config(0, time.Hour))))
	settle(b, peer.Process)
	time.Sleep(step)

	perStep := func(work func()) float64 {
		tick, before := time.Tick(step), cpuTime(b, d.Process)
		for range steps {
			work()
			<-tick
		}
		return milliseconds(cpuTime(b, d.Process)-before) / steps
	}
	const what = "10,000 VTs, every 5 s"
	results.add(row{work: "Status page: CPU to keep history", size: what, unit: "ms", ours: perStep(func() {})})
	results.add(row{work: "… and to serve it", size: what, unit: "ms", ours: perStep(func() { rig.Must(b, complete()) })})
	results.add(row{work: "… sent to a browser", size: what, unit: "kB", ours: float64(size) / 1e3})
}

// fetchOverview returns the size on the wire, and how many tunnels have a delay.
func fetchOverview(b *testing.B, n *lab.Node) (size, delays int) {
	browser := http.Client{Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(ctx context.Context, _, _ string) (net.Conn, error) { return n.Dial(ctx, pageAddress) },
	}}
	req, err := http.NewRequest(http.MethodGet, "http://localhost/page/overview.json", nil)
	rig.Must(b, err)
	req.Header.Set("Accept-Encoding", "gzip")
	resp, err := browser.Do(req)
	rig.Must(b, err)
	defer resp.Body.Close()
	wire, err := io.ReadAll(resp.Body)
	rig.Must(b, err)
	z, err := gzip.NewReader(bytes.NewReader(wire))
	rig.Must(b, err)
	text, err := io.ReadAll(z)
	rig.Must(b, err)
	return len(wire), len(regexp.MustCompile(`"delay":\d`).FindAllIndex(text, -1))
}
