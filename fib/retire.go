package fib

import "time"

// retirement is how long a VT's label goes on forwarding, uncounted, when an edit here has taken it
// from the VT: the peer sends on it until it has heard. No label is reused so soon.
const retirement = time.Minute

// RetireVT is DeleteVT for a VT whose peer may go on sending to its VRF.
func (f *FIB) RetireVT(key TunnelKey) {
	t := f.tunnels
	t.mu.Lock()
	defer t.mu.Unlock()
	if tun := t.byKey[key]; tun != nil && tun.vt != nil {
		t.retire(*tun.vt)
		tun.vt.LocalLabel = 0 // so that it is not freed
		t.deleteVT(tun)
	}
}

func (t *tunnelTable) retire(vt VT) {
	if vt.LocalLabel == 0 {
		return
	}
	if t.labels.retire(vt.LocalLabel); vt.LocalPair {
		t.labels.retire(vt.LocalLabel + 1)
	}
}

// retire gives a label to tunnel zero, whose counters nobody reads.
func (t *labelTable) retire(label uint32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	b := binding{vrf: t.bindings[label].vrf, bits: datapathLabelBitsLABEL_VT}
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
