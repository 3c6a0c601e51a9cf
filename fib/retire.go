package fib

import (
	"slices"
	"time"
)

// retirement is how long a VT's label goes on forwarding when an edit here has taken it
// from the VT: the peer sends on it until it has heard. No label is reused so soon.
const retirement = time.Minute

// RetireVT is DeleteVT for a VT whose peer may go on sending to its VRF.
func (f *FIB) RetireVT(key TunnelKey) {
	t := f.tunnels
	t.mu.Lock()
	defer t.mu.Unlock()
	if tun := t.byKey[key]; tun != nil && tun.vt != nil {
		t.retire(tun, *tun.vt, false)
		tun.vt.LocalLabel = 0 // so that it is not freed
		t.deleteVT(tun)
	}
}

// retire takes the local labels of vt from a tunnel. If counted, they still count for it.
func (t *tunnelTable) retire(tun *tunnel, vt VT, counted bool) {
	tun.retired = slices.DeleteFunc(tun.retired, func(label uint32) bool { return !t.labels.isRetired(label) })
	for _, label := range vt.localLabels() {
		t.labels.retire(label, counted)
		if counted {
			tun.retired = append(tun.retired, label)
		}
	}
}

// stopCountingRetired must come before a tunnel's number means anything else.
func (t *tunnelTable) stopCountingRetired(tun *tunnel) {
	for _, label := range tun.retired {
		t.labels.stopCounting(label)
	}
	tun.retired = nil
}

func (t *labelTable) isRetired(label uint32) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.retired[label] != nil
}

func (t *labelTable) stopCounting(label uint32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.retired[label] != nil {
		t.bindings[label] = t.bindings[label].uncounted()
		t.write(label, t.bindings[label])
	}
}

// uncounted gives a VT's label to tunnel zero, whose counters nobody reads.
func (b binding) uncounted() binding {
	b.bits &= datapathLabelBitsLABEL_VT | datapathLabelBitsLABEL_CHANNEL
	return b
}

// retire frees a VT's label after a while.
func (t *labelTable) retire(label uint32, counted bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	b := t.bindings[label]
	b.bits |= datapathLabelBitsLABEL_RETIRED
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
	timer = time.AfterFunc(t.retirement, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.retired[label] == timer {
			t.free(label)
		}
	})
	t.retired[label] = timer
}

// free is for a label that names no adjacency.
func (t *labelTable) free(label uint32) {
	delete(t.retired, label)
	delete(t.bindings, label)
	t.write(label, binding{})
}

// freeOrphans frees the retired labels of VRFs that have gone, whose names may come back.
func (t *labelTable) freeOrphans() {
	for label := range t.retired {
		if t.tables[t.bindings[label].vrf] == 0 {
			t.free(label)
		}
	}
}

// close leaves the retired labels to the next daemon's sweep.
func (t *labelTable) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	clear(t.retired)
}
