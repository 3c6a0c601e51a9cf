package tunnels

import "slices"

// RetireVT is DeleteVT for a VT whose peer may go on sending to its VRF.
func (t *Table) RetireVT(key Key) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if tun := t.byKey[key]; tun != nil && tun.vt != nil {
		t.retire(tun, *tun.vt, false)
		tun.vt.LocalLabel = 0 // so that it is not freed
		t.deleteVT(tun)
	}
}

// retire takes the local labels of vt from a tunnel. If counted, they still count for it.
func (t *Table) retire(tun *tunnel, vt VT, counted bool) {
	tun.retired = slices.DeleteFunc(tun.retired, func(label uint32) bool { return !t.labels.IsRetired(label) })
	for _, label := range vt.localLabels() {
		t.labels.Retire(label, counted)
		if counted {
			tun.retired = append(tun.retired, label)
		}
	}
}

// stopCountingRetired must come before a tunnel's ID goes to another VT.
func (t *Table) stopCountingRetired(tun *tunnel) {
	for _, label := range tun.retired {
		t.labels.StopCounting(label, tun.id)
	}
	tun.retired = nil
}
