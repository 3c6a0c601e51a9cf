package release

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"vtpe/tests/internal/rig"
)

// No one daemon has every metric, so this reads the manual's table. The tests of the metrics package check that
// table against the code, and a metric's type against its name. The upgrade test compares real scrapes.
func TestEveryMetricIsStillThere(t *testing.T) {
	released, today := versions(t)
	promised := metricsTable(released.monitoringManual(t))
	rig.Must(t, promised.keptIn(metricsTable(today.monitoringManual(t))))
	t.Logf("%d metrics", len(promised))
}

func (v version) monitoringManual(t *testing.T) string {
	return readFile(t, filepath.Join(v.tree, "docs", "monitoring.md"))
}

var (
	metricRow   = regexp.MustCompile("(?m)^\\| `(vtpe_\\w+)` \\| (.*?) \\|")
	labelValues = regexp.MustCompile(` \(.*?\)`)
)

// metricsTable has the names of each metric's labels.
func metricsTable(manual string) facts {
	f := facts{}
	for _, row := range metricRow.FindAllStringSubmatch(manual, -1) {
		labels := strings.Split(labelValues.ReplaceAllString(row[2], ""), ", ")
		slices.Sort(labels)
		f[row[1]] = labels
	}
	return f
}

const httpAddress = "127.0.0.1:9100"

// get fetches a page from the node's daemon.
func (n *node) get(path string) string {
	n.t.Helper()
	dial := func(ctx context.Context, _, address string) (net.Conn, error) {
		return n.Dial(ctx, netip.MustParseAddrPort(address))
	}
	client := http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}, Timeout: rig.Patience}
	response, err := client.Get("http://" + httpAddress + path)
	rig.Must(n.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	rig.Must(n.t, err)
	if response.StatusCode != http.StatusOK {
		n.t.Fatalf("%s answers GET %s with %s: %s", n.Name, path, response.Status, body)
	}
	return string(body)
}

var (
	typeLine   = regexp.MustCompile(`(?m)^# TYPE (vtpe_\w+) (\w+)$`)
	seriesLine = regexp.MustCompile(`(?m)^(vtpe_\w+(?:\{.*\})?) \S+$`)
)

// series has each metric's type in a scrape, and each series with its labels.
func series(scrape string) facts {
	f := facts{}
	for _, match := range typeLine.FindAllStringSubmatch(scrape, -1) {
		f[match[1]+" type"] = match[2]
	}
	for _, match := range seriesLine.FindAllStringSubmatch(scrape, -1) {
		if !strings.HasPrefix(match[1], "vtpe_build_info") { // its labels name the version
			f[match[1]] = true
		}
	}
	return f
}

func TestAChangedMetricIsNoticed(t *testing.T) {
	const row = "| `vtpe_lost_total` | vrf, direction (forward, backward) | Lost. |\n"
	tryEdits(t, row, func(edited string) error { return metricsTable(row).keptIn(metricsTable(edited)) }, []edit{
		{"lost_total", "lost", "vtpe_lost_total: is gone"},
		{"vrf, ", "", "was [direction vrf], and is [direction]"},
		{"vrf, ", "vrf, pe, ", "and is [direction pe vrf]"},
		{"backward", "backward, both", ""},
	})
	const scrape = "# TYPE vtpe_lost_total counter\nvtpe_lost_total{direction=\"forward\"} 7\n"
	tryEdits(t, scrape, func(edited string) error { return series(scrape).keptIn(series(edited)) }, []edit{
		{"counter", "gauge", "vtpe_lost_total type: was counter"},
		{"forward", "out", `{direction="forward"}: is gone`},
		{"7", "8", ""},
	})
}
