package bench

import (
	"context"
	"flag"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

var (
	daemon = flag.String("daemon", "../../bin/vtpe", "the `program` to measure")
	slow   = flag.Bool("slow", false, "also run FRR and GoBGP at full size, and 100,000 VTs")
	rounds = flag.Int("rounds", 3, "how often to take a figure that needs a fresh daemon")
)

func TestMain(m *testing.M) {
	if clients, ok := os.LookupEnv(gobgpVariable); ok {
		panic(serveGoBGP(clients))
	}
	m.Run()
	results.print(os.Stdout)
}

// atBothSizes runs work as two benchmarks, named "tenth" and "full".
func atBothSizes(b *testing.B, full int, work func(b *testing.B, size int)) {
	b.Run("tenth", func(b *testing.B) { work(b, full/10) })
	b.Run("full", func(b *testing.B) { work(b, full) })
}

// newLab returns a lab, which may be closed before the benchmark ends.
func newLab(b *testing.B) *lab.Lab { return rig.NewLab(b, *daemon) }

// workContext returns a context for one piece of work.
func workContext(b *testing.B) context.Context {
	ctx, cancel := context.WithTimeout(b.Context(), 10*time.Minute)
	b.Cleanup(cancel)
	return ctx
}

func start(b *testing.B, n *lab.Node, config lab.Config, flags ...string) *lab.Daemon {
	d, err := n.Start(workContext(b), flags...)
	rig.Must(b, err)
	rig.Must(b, d.Set(workContext(b), lab.Replace("/", config)))
	return d
}

// await waits until a daemon's leaves under a path are as wanted.
func await(b *testing.B, d *lab.Daemon, path string, want rig.Want) lab.Leaves {
	return rig.Router{Client: d.Client}.Await(b, path, want)
}

func cpuTime(b *testing.B, p *lab.Process) time.Duration {
	t, err := p.CPUTime()
	rig.Must(b, err)
	return t
}

func peakMemory(b *testing.B, p *lab.Process) float64 {
	bytes, err := p.PeakMemory()
	rig.Must(b, err)
	return float64(bytes) / 1e6
}

// settle waits until a process has finished what it was doing.
func settle(b *testing.B, p *lab.Process) {
	rig.Eventually(b, func() error {
		before := cpuTime(b, p)
		time.Sleep(100 * time.Millisecond)
		if used := cpuTime(b, p) - before; used > time.Millisecond {
			return fmt.Errorf("the process still uses %v in 100 ms", used)
		}
		return nil
	})
}

// samples are repeated measurements of one thing.
type samples []float64

func (s *samples) add(x float64) { *s = append(*s, x) }

func (s samples) median() float64 { return slices.Sorted(slices.Values(s))[len(s)/2] }

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1e3 }
