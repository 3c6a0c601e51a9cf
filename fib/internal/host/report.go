package host

import (
	"maps"
	"slices"
	"time"
)

// A sysctl is contested once it has been put back so often within a period.
const (
	contestedAfter = 3
	contestPeriod  = time.Minute
)

// Report is what only a running Host knows of its troubles.
type Report struct {
	Refusals  []Refusal
	Contested []string     // paths under /proc/sys/net of our sysctls that someone keeps changing
	Programs  HookPrograms // ours; nobody may change or close them
}

// Refusal is a part of the plan that the kernel will not have.
type Refusal struct {
	Link  int    // the index of the interface that it belongs to, or zero
	Table uint32 // the routing table that it belongs to, or zero
	Cause error
	Vital bool // traffic cannot pass without it
}

// Report returns the troubles that there are now.
func (h *Host) Report() Report {
	h.mu.Lock()
	defer h.mu.Unlock()
	r := Report{Programs: h.kernel.hookPrograms}
	for _, p := range h.kernel.order {
		if p.cause == nil {
			continue
		}
		refusal := Refusal{Link: p.link, Cause: p.cause, Vital: true}
		switch o := p.object.(type) {
		case route:
			refusal.Table = o.Table
		case rule:
			refusal.Table = o.table
		case sysctl, interfaceMTU, vlanMTU:
			refusal.Vital = false
		}
		r.Refusals = append(r.Refusals, refusal)
	}
	maps.DeleteFunc(h.putBacks, func(_ string, p putBacks) bool { return time.Since(p.last) > contestPeriod })
	for path, p := range h.putBacks {
		if p.count >= contestedAfter {
			r.Contested = append(r.Contested, path)
		}
	}
	slices.Sort(r.Contested)
	return r
}

// putBacks counts the times that a sysctl was put back, each within contestPeriod of the one before.
type putBacks struct {
	count int
	last  time.Time
}

// countPutBack notes an object that is about to be put back, if it is a sysctl that has been changed.
func (h *Host) countPutBack(o object) {
	if s, ok := o.(sysctl); ok && s.changed(h.kernel) {
		h.putBacks[s.path] = putBacks{count: h.putBacks[s.path].count + 1, last: time.Now()}
	}
}

// retryRefused tries again what the kernel has refused, since no event need tell that the cause has gone.
// It reports whether the kernel has now taken any of it.
func (h *Host) retryRefused() bool {
	before := h.kernel.countRefused()
	if before == 0 {
		return false
	}
	for _, p := range h.kernel.order {
		p.dirty = p.dirty || p.refused
	}
	_ = h.converge() // Report has what is still refused
	return h.kernel.countRefused() < before
}

func (k *kernel) countRefused() (n int) {
	for _, p := range k.order {
		if p.refused {
			n++
		}
	}
	return n
}
