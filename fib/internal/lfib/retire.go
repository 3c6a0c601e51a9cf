package lfib

import (
	"time"

	"vtpe/fib/internal/datapath"
)

// retirement is how long a VT's label goes on forwarding when an edit here has taken it
// from the VT: the peer sends on it until it has heard. No label is reused so soon.
const retirement = time.Minute

// Retire frees a VT's label after the Retirement. If counted, it counts for its tunnel until then.
func (t *Table) Retire(label uint32, counted bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	b := t.bindings[label]
	b.bits |= datapath.LabelRetired
	if !counted {
		b = b.uncounted()
	}
	if t.tables[b.vrf] == 0 {
		t.free(label)
		return
	}
	t.bindings[label] = b
	t.write(label, b)
	var timer *time.Timer
	timer = time.AfterFunc(t.Retirement, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.retired[label] == timer {
			t.free(label)
		}
	})
	t.retired[label] = timer
}

// IsRetired reports whether a label is waiting to be freed.
func (t *Table) IsRetired(label uint32) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.retired[label] != nil
}

// StopCounting keeps a retired label from counting for a tunnel. The label may have been freed and
// have gone to another tunnel since: then nothing happens.
func (t *Table) StopCounting(label, tunnel uint32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if b := t.bindings[label]; t.retired[label] != nil && uint32(b.bits&datapath.LabelNumber) == tunnel {
		t.bindings[label] = b.uncounted()
		t.write(label, t.bindings[label])
	}
}

// uncounted gives a VT's label to tunnel zero, whose counters nobody reads.
func (b binding) uncounted() binding {
	b.bits &= datapath.LabelVT | datapath.LabelChannel
	return b
}

// free frees a label that names no adjacency.
func (t *Table) free(label uint32) {
	delete(t.retired, label)
	delete(t.bindings, label)
	t.write(label, binding{})
}

// freeOrphans frees the retired labels of VRFs that have gone, whose names may come back.
func (t *Table) freeOrphans() {
	for label := range t.retired {
		if t.tables[t.bindings[label].vrf] == 0 {
			t.free(label)
		}
	}
}

// Close leaves the retired labels to the next daemon's sweep.
func (t *Table) Close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	clear(t.retired)
}
