package attachments

import "vtpe/fib/internal/datapath"

// Inherit makes an earlier daemon's attachments ours, with their counters, if their VRF and link are
// in names, which is by hash. Each ID stays reserved until Sweep, for that daemon's next hops.
func (t *Table) Inherit(names map[uint64]string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := 1; i < len(t.datapath.Shared.Attachments); i++ {
		e := &t.datapath.Shared.Attachments[i]
		if e.Vrf == 0 {
			continue
		}
		a := &Entry{ID: uint32(i), key: Key{names[e.Vrf], names[e.Link]}, refs: 1, stale: true}
		t.ids.Reserve(a.ID)
		t.inherited = append(t.inherited, a)
		if a.key.VRF == "" || a.key.Link == "" {
			*e = datapath.Attachment{}
			continue
		}
		t.byKey[a.key] = a
		if e.Vlan.Ifindex != 0 {
			a.vlan.Tags = 1 << 31 // no real tag, so that set writes the VLAN map, which starts empty
			inner, outer := uint16(e.Vlan.Tags), uint16(e.Vlan.Tags>>16)
			t.set(a, &Attachment{Neighbor: e.Neighbor.Addr(), VLAN: inner, OuterVLAN: outer})
		}
	}
}

// Sweep removes the inherited attachments that have not been set again.
func (t *Table) Sweep() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, a := range t.inherited {
		a.refs--
		if a.stale || a.config == nil {
			t.detach(a)
		}
	}
	t.inherited = nil
}
