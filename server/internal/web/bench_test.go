package web_test

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"testing"
)

// BenchmarkRender has Chromium draw 10,000 tunnels again, as it does for a new
// sample or a key in the filter. It reports the median time until the canvases
// have their pixels, and the size of the overview on the wire.
func BenchmarkRender(b *testing.B) {
	for _, shape := range [][2]int{{100, 100}, {1000, 10}, {4, 2500}} {
		b.Run(fmt.Sprintf("%dVRFs", shape[0]), func(b *testing.B) {
			d := (&daemon{TB: b, tunnels: mesh(shape[0], shape[1])}).start()
			page := open(d)
			page.reads("#loss-plot", "forward 2.5%")
			var times []float64
			for b.Loop() {
				ms, err := strconv.ParseFloat(page.eval(`await (async (start) => {
					$("#filter").dispatchEvent(new Event("input"));
					for (const canvas of $$(".viewport canvas")) (await createImageBitmap(canvas)).close();
					return performance.now() - start;
				})(performance.now())`), 64)
				must(b, err)
				times = append(times, ms)
			}
			slices.Sort(times)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(times[len(times)/2], "ms/render")
			overview := get(b, d.url()+"page/overview.json", http.Header{"Accept-Encoding": {"gzip"}})
			b.ReportMetric(float64(len(overview.text))/1e3, "kB/refresh")
		})
	}
}
