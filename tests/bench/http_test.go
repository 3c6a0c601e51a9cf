package bench

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// BenchmarkPage takes what the status page costs a PE with 10,000 tunnels. Once
// all have figures, queries all but stop, so that the page is all that is left.
func BenchmarkPage(b *testing.B) {
	const step, steps = 5 * time.Second, 4
	m, delay := newMesh(b, 1000, 10), regexp.MustCompile(`"delay":\d`)
	d, peer := m.start(b, 0, "--http", httpAddress.String()), start(b, m.nodes[1], m.config(1, time.Hour))
	var size int
	delays := func() int {
		var text string
		text, size = m.fetch(b, "/page/overview.json")
		return len(delay.FindAllStringIndex(text, -1))
	}
	m.awaitMeasured(b, delays)
	rig.Must(b, d.Set(workContext(b), lab.Replace("/", m.config(0, time.Hour))))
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
	results.add(row{work: "… and to serve it", size: what, unit: "ms", ours: perStep(func() {
		if n := delays(); n != m.tunnels() {
			b.Fatalf("the page has %d delays", n)
		}
	})})
	results.add(row{work: "… sent to a browser", size: what, unit: "kB", ours: float64(size) / 1e3})
}

// BenchmarkScrape takes what a scrape of 10,000 tunnels costs the daemon, beyond measuring them.
func BenchmarkScrape(b *testing.B) {
	const scrapes = 5
	m := newMesh(b, 1000, 10)
	pe := m.start(b, 0, "--http", httpAddress.String()).Process
	m.start(b, 1)
	var text string
	m.awaitMeasured(b, func() int {
		text, _ = m.fetch(b, "/metrics")
		return strings.Count(text, "\nvtpe_tunnel_jitter_seconds{")
	})

	began, before := time.Now(), cpuTime(b, pe)
	for range scrapes {
		m.fetch(b, "/metrics")
	}
	took, between := time.Since(began), cpuTime(b, pe)
	time.Sleep(took) // the same time without scrapes
	cost := between - before - (cpuTime(b, pe) - between)

	size := "10,000 VTs, " + thousands(strings.Count(text, "\nvtpe_")) + " series"
	results.add(row{work: "Scrape `/metrics`", size: size, unit: "s", ours: took.Seconds() / scrapes})
	results.add(row{work: "… CPU time", size: size, unit: "s", ours: cost.Seconds() / scrapes})
	results.add(row{work: "… text, uncompressed", size: size, unit: "MB", ours: float64(len(text)) / 1e6})
	results.add(row{work: "… peak memory", size: size, unit: "MB", ours: peakMemory(b, pe)})
}
