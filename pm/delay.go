package pm

import (
	"net/netip"
	"slices"
	"time"
)

// delayWindow is how many samples the statistics cover.
const delayWindow = 100

// Delay is the last sample, and statistics of the two-way delay over the last 100.
type Delay struct {
	TwoWay            time.Duration // without the responder's own time
	Forward, Backward time.Duration // off by the difference between the two PEs' clocks

	Min, Mean, P99, Max time.Duration
	Jitter              time.Duration // the mean absolute difference of successive samples
	Samples             int           // Jitter needs two
	Slowest             netip.Addr    // the tunnel address with the longest forward delay
}

// delayMeter turns timestamps into delays (RFC 6374 section 2.4).
type delayMeter struct {
	forward, backward time.Duration
	window            []time.Duration // oldest first

	taken   uint64  // samples
	slowest []probe // those in the window that are slower than every later one
}

type probe struct {
	number  uint64
	forward time.Duration
	to      netip.Addr
}

// add takes the PTP times at which a query to a tunnel address left and arrived, and its
// response left and arrived.
func (m *delayMeter) add(to netip.Addr, t1, t2, t3, t4 uint64) {
	forward, backward := time.Duration(ptpSince(t1, t2)), time.Duration(ptpSince(t3, t4))
	if forward+backward < 0 || ptpSince(t2, t3) < 0 {
		return // a clock was set meanwhile
	}
	m.forward, m.backward = forward, backward
	if len(m.window) == delayWindow {
		m.window = slices.Delete(m.window, 0, 1)
	}
	m.window = append(m.window, forward+backward)

	m.taken++
	m.slowest = slices.DeleteFunc(m.slowest, func(p probe) bool {
		return p.forward <= forward || p.number+delayWindow <= m.taken
	})
	m.slowest = append(m.slowest, probe{m.taken, forward, to})
}

func (m *delayMeter) longest() time.Duration {
	if len(m.window) == 0 {
		return 0
	}
	return slices.Max(m.window)
}

// delay has no samples if nothing was measured.
func (m *delayMeter) delay() Delay {
	n := len(m.window)
	if n == 0 {
		return Delay{}
	}
	d := Delay{
		TwoWay:   m.forward + m.backward,
		Forward:  m.forward,
		Backward: m.backward,
		Samples:  n,
		Slowest:  m.slowest[0].to,
	}
	for i, sample := range m.window {
		d.Mean += sample
		if i > 0 {
			d.Jitter += (sample - m.window[i-1]).Abs()
		}
	}
	d.Mean /= time.Duration(n)
	d.Jitter /= time.Duration(max(n-1, 1))

	var buffer [delayWindow]time.Duration
	sorted := append(buffer[:0], m.window...)
	slices.Sort(sorted)
	d.Min, d.P99, d.Max = sorted[0], sorted[(99*n+99)/100-1], sorted[n-1] // the nearest rank
	return d
}
