package bench

import (
	"fmt"
	"io"
	"math"
	"os"
	"runtime"
	"strconv"
	"strings"
	"text/tabwriter"
)

// A row compares one figure of ours with another. Less is better in every unit.
type row struct {
	work, size string
	unit       string
	ours       float64
	beside     string
	theirs     float64
}

type table []row

var results table

func (t *table) add(r row) { *t = append(*t, r) }

// print writes Markdown that also reads well in a terminal.
func (t table) print(to io.Writer) {
	if len(t) == 0 {
		return
	}
	w := tabwriter.NewWriter(to, 0, 0, 1, ' ', 0)
	line := func(cells ...string) { fmt.Fprintf(w, "| %s\t|\n", strings.Join(cells, "\t| ")) }
	fmt.Fprintln(w)
	line("Work", "Size", "vtpe", "Beside", "Ratio")
	line("---", "---", "---", "---", "---")
	for _, r := range t {
		var beside, ratio string
		if r.beside != "" {
			beside, ratio = r.beside+" "+figure(r.theirs, r.unit), fmt.Sprintf("%.2f", r.ours/r.theirs)
		}
		line(r.work, r.size, figure(r.ours, r.unit), beside, ratio)
	}
	w.Flush()
	load, _ := os.ReadFile("/proc/loadavg")
	kernel, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	fmt.Fprintf(to, "\n%d cores, Linux %s, %s, load average %.14s\n",
		runtime.NumCPU(), strings.TrimSpace(string(kernel)), runtime.Version(), load)
}

// figure keeps three digits.
func figure(x float64, unit string) string {
	if x >= 100 || x == 0 {
		return thousands(int(math.Round(x))) + " " + unit
	}
	return strconv.FormatFloat(x, 'f', min(2-int(math.Floor(math.Log10(x))), 3), 64) + " " + unit
}

func thousands(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", thousands(n/1000), n%1000)
}
