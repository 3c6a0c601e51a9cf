package lfib

import (
	"slices"
	"sync/atomic"

	"vtpe/fib/internal/datapath"
)

// InheritedLabel is a VT label of an earlier daemon's.
type InheritedLabel struct {
	Label uint32
	Bits  datapath.LabelBits
}

// Inherit reserves the adjacencies that an earlier daemon's labels name, and returns its VT labels
// by the ID of their tunnel.
func (t *Table) Inherit() map[uint32][]InheritedLabel {
	t.mu.Lock()
	defer t.mu.Unlock()
	vts := map[uint32][]InheritedLabel{}
	var adjacencies []uint32
	for label, entry := range t.datapath.Shared.Labels {
		bits := datapath.LabelBits(entry >> 32)
		id := uint32(bits & datapath.LabelNumber)
		switch {
		case bits&datapath.LabelVT != 0:
			vts[id] = append(vts[id], InheritedLabel{uint32(label), bits})
		case bits&datapath.LabelAdjacency != 0:
			adjacencies = append(adjacencies, id)
		}
	}
	slices.Sort(adjacencies)
	t.inherited = slices.Compact(adjacencies)
	for _, id := range t.inherited {
		t.ids.Reserve(id)
	}
	return vts
}

// Sweep frees the inherited labels that have not been bound again, and the inherited adjacencies.
func (t *Table) Sweep() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sweep(func(uint32) bool { return true })
	for _, id := range t.inherited {
		t.ids.Release(id)
	}
	t.inherited = nil
}

// SweepTable frees the inherited labels that lead to one routing table.
func (t *Table) SweepTable(table uint32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sweep(func(other uint32) bool { return other == table })
}

// sweep frees the labels that we have not set, in the tables that are chosen.
func (t *Table) sweep(chosen func(table uint32) bool) {
	for label, entry := range t.datapath.Shared.Labels {
		if entry == 0 || !chosen(uint32(entry)) {
			continue
		}
		if _, ours := t.bindings[uint32(label)]; !ours {
			atomic.StoreUint64(&t.datapath.Shared.Labels[label], 0)
		}
	}
}
