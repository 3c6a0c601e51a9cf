package fib

import (
	"net/netip"
	"time"

	"vtpe/fib/internal/host"
	"vtpe/fib/internal/problems"
	"vtpe/fib/internal/underlay"
)

// Problem is something on the host that stops traffic, or may, and that a FIB cannot mend.
type Problem = problems.Problem

// After an inspection comes a rest that grows with its cost, which bounds its share of a core. The short one
// holds events back. The long one is for what no event tells of, such as tcx programs and counters.
func shortRest(cost time.Duration) time.Duration {
	return min(max(20*cost, 100*time.Millisecond), 3*time.Second)
}

func longRest(cost time.Duration) time.Duration {
	return min(max(200*cost, 2*time.Second), 15*time.Second)
}

// Problems returns the host's problems as last inspected, in order. Nobody may change them.
func (f *FIB) Problems() []Problem { return f.inspector.Problems() }

// CutOffBy returns the kinds of the problems that cut off a tunnel's VRF or its PE. It takes no lock.
func (f *FIB) CutOffBy(key TunnelKey) []string { return f.inspector.CutOffBy(key.VRF, key.PE) }

// InspectHost returns the problems that a FIB would have here, with this configuration and tunnels to
// these PEs. It changes nothing, and a FIB may be running meanwhile.
func InspectHost(c Config, pes []netip.Addr) ([]Problem, error) {
	if err := host.Check(); err != nil {
		return nil, err
	}
	programs, err := host.EarlierHookPrograms()
	if err != nil {
		return nil, err
	}
	defer programs.Close()
	n := problems.Needs{Config: c, Report: host.Report{Programs: programs}}
	if len(c.VRFs) > 0 {
		n.Peers, n.Paths = underlay.Preview(c.Transport, c.CoreInterfaces, pes)
	}
	return problems.Inspect(n)
}

// inspect keeps the list of problems. It holds no lock while it asks the kernel.
func (f *FIB) inspect() {
	for {
		needs, configured := f.needs()
		start := time.Now()
		changed := configured && f.inspector.Update(needs)
		if changed && f.opts.ProblemsChanged != nil {
			f.opts.ProblemsChanged()
		}
		cost := time.Since(start)
		select {
		case <-f.done:
			return
		case <-time.After(shortRest(cost)):
		}
		select {
		case <-f.done:
			return
		case <-f.inspector.Due():
		case <-time.After(longRest(cost)):
		}
	}
}

func (f *FIB) needs() (n problems.Needs, configured bool) {
	f.mu.Lock()
	n = problems.Needs{Config: f.config, Tables: *f.tables.Load()}
	n.ClashingVLANs = f.host.ClashingVLANs()
	configured = f.configured
	if configured {
		n.Report = f.host.Report()
	}
	f.mu.Unlock()
	n.Peers, n.Paths = f.Peers(), f.Paths(netip.Addr{})
	n.Attached = f.attachments.VRFsByLink()
	return n, configured
}
