package underlay

// Inherit reserves the IDs of an earlier daemon's endpoints, which its routes still name.
func (t *Table) Inherit() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for id := 1; id < len(t.datapath.Shared.Endpoints); id++ {
		if t.datapath.Shared.Endpoints[id].InUse != 0 {
			t.inherited = append(t.inherited, uint32(id))
			t.ids.Reserve(uint32(id))
		}
	}
}

// Sweep frees the inherited endpoints.
func (t *Table) Sweep() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, id := range t.inherited {
		t.datapath.Shared.Endpoints[id].InUse = 0
		t.ids.Release(id)
	}
	t.inherited = nil
}
