package metrics

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	dto "github.com/prometheus/client_model/go"
)

var update = flag.Bool("update", false, "write the table of metrics into the manual")

func TestALeafThatTheModelLacksIsRefused(t *testing.T) {
	defer func() {
		if got := fmt.Sprint(recover()); !strings.Contains(got, "state/no-such-leaf") {
			t.Errorf("panic: %s", got)
		}
	}()
	newList("/transport", nil, gauge("x", "X.", leaf("state/no-such-leaf")))
}

func TestEveryMetricFitsItsLeaves(t *testing.T) {
	suffixes := map[string]string{
		"nanoseconds": "_seconds", "milliseconds": "_seconds", "seconds": "_seconds",
		"octets": "_bytes", "packets": "_packets", "parts per million": "_ratio", "percent": "_ratio",
	}
	numeric := regexp.MustCompile(`^(u?int\d+|boolean)`)
	named := map[string]bool{}
	for _, l := range lists() {
		if want := len(l.query.Owner().PathKeys); len(l.labels) != want {
			t.Errorf("%s has %d keys, and the labels %q", l.query.Owner().Path, want, l.labels)
		}
		for _, m := range l.metrics {
			name, total := strings.CutSuffix(m.name, "_total")
			if named[name] || total != (m.kind == dto.MetricType_COUNTER) || (m.label != "") != (len(m.series) > 1) {
				t.Errorf("%s: want a name of its own, _total on a counter alone, "+
					"and a label if it has several series", m.name)
			}
			named[name] = true
			for _, s := range m.series {
				leaf := l.query.Leaves()[s.first]
				if !strings.HasSuffix(name, suffixes[leaf.Units]) {
					t.Errorf("%s does not name the base unit of %s", m.name, leaf.Units)
				}
				if s.text == "" && leaf.Type.Enums == nil && !numeric.MatchString(leaf.Type.String()) {
					t.Errorf("%s: %s is no number", m.name, leaf.Path)
				}
			}
		}
	}
}

func table() string {
	var b strings.Builder
	row := func(name string, labels []string, help string) {
		fmt.Fprintf(&b, "| `%s` | %s | %s |\n", name, strings.Join(labels, ", "), help)
	}
	b.WriteString("| Metric | Labels | Meaning |\n|---|---|---|\n")
	for _, l := range lists() {
		for _, m := range l.metrics {
			var values []string
			for _, s := range m.series {
				values = append(values, s.label)
			}
			own := m.label
			if own != "" && len(values) <= 5 {
				own += " (" + strings.Join(values, ", ") + ")"
			}
			labels := append(slices.Clone(l.labels), own, m.series[0].text)
			row(m.name, slices.DeleteFunc(labels, func(s string) bool { return s == "" }), m.help)
		}
	}
	row(buildInfoName, []string{"version", "goversion"}, buildInfoHelp)
	return b.String()
}

func TestTheManualListsEveryMetric(t *testing.T) {
	const page = "../../../docs/monitoring.md"
	text, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	found := regexp.MustCompile(`\| Metric \|.*\n(\|.*\n)*`).FindString(string(text))
	switch {
	case found == table():
	case *update && found != "":
		if err := os.WriteFile(page, []byte(strings.Replace(string(text), found, table(), 1)), 0o644); err != nil {
			t.Fatal(err)
		}
	default:
		t.Errorf("the table in %s is out of date: run this test with -update", page)
	}
}
