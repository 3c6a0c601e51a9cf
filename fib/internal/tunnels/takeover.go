package tunnels

import (
	"slices"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/lfib"
)

// Inherited returns the VTs that an earlier daemon left, from Inherit until Sweep.
func (t *Table) Inherited() map[Key]VT {
	t.mu.RLock()
	defer t.mu.RUnlock()
	vts := map[Key]VT{}
	for key, tun := range t.byKey {
		if tun.inherited != nil && *tun.inherited != (VT{}) {
			vts[key] = *tun.inherited
		}
	}
	return vts
}

// Inherit makes an earlier daemon's tunnels ours, with their counters, if their VRF is in names,
// which is by hash. vts has their local labels.
func (t *Table) Inherit(names map[uint64]string, vts map[uint32][]lfib.InheritedLabel) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := 1; i < len(t.datapath.Shared.Tunnels); i++ {
		e := &t.datapath.Shared.Tunnels[i]
		if e.Vrf == 0 {
			continue
		}
		vrf, known := names[e.Vrf]
		tun := &tunnel{key: Key{VRF: vrf, PE: e.Peer.Addr(), RD: e.Rd}, id: uint32(i)}
		if t.load(t.datapath.Histories, tun, &tun.history) {
			note := Note{Tunnel: tun.key, Bytes: slices.Clone(tun.history.Note[:])}
			t.inheritedNotes = append(t.inheritedNotes, note)
		}
		if !known {
			t.reset(tun)
			*e = datapath.Tunnel{}
			continue
		}
		t.ids.Reserve(tun.id)
		t.byKey[tun.key], t.byID[tun.id] = tun, tun
		t.inheritVT(tun, vts[tun.id])
	}
}

func (t *Table) inheritVT(tun *tunnel, labels []lfib.InheritedLabel) {
	var vt VT
	for _, l := range labels {
		label, bits := l.Label, l.Bits
		t.labels.BindVT(label, tun.key.VRF, bits)
		switch {
		case bits&datapath.LabelRetired != 0:
			t.retire(tun, VT{LocalLabel: label}, true)
		case bits&datapath.LabelSecond != 0:
			vt.LocalPair = true
		default:
			vt.LocalLabel, vt.LocalChannel = label, bits&datapath.LabelChannel != 0
		}
	}
	// A tunnel that has a local label and is not sending only remembers its remote one.
	e := &t.datapath.Shared.Tunnels[tun.id]
	if e.Send != 0 || vt.LocalLabel == 0 {
		vt.RemoteLabel = e.RemoteLabel & uint32(datapath.TunnelLabel)
		vt.RemotePair = e.RemoteLabel&uint32(datapath.TunnelSecond) != 0
	}
	vt.Replace = e.Send&datapath.TunnelReplace != 0
	vt.RemoteChannel = e.Send&datapath.TunnelChannel != 0
	tun.second = e.Send&datapath.TunnelSecond != 0
	tun.inherited = new(vt)
	if vt != (VT{}) {
		tun.vt = new(vt)
	}
}

// Sweep removes the inherited VTs and labels that have not been set again.
func (t *Table) Sweep() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.inheritedNotes = nil
	for _, tun := range t.byKey {
		if tun.inherited == nil {
			continue
		}
		tun.inherited = nil
		switch {
		case tun.direct != nil:
			t.write(tun, tun.requested)
		case tun.vt != nil:
			t.deleteVT(tun)
		default:
			t.reset(tun) // it may have retired labels
			t.freeIfUnused(tun)
		}
	}
}
