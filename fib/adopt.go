package fib

import (
	"slices"
	"sync/atomic"
)

// Each table takes up, and later sweeps, its part of the legacy.

// survey returns the local labels of each tunnel, and reserves the adjacencies that labels name.
func (t *labelTable) survey() (vts map[uint32][]uint32, adjacencies []uint32) {
	vts = map[uint32][]uint32{}
	for label, entry := range t.datapath.labels {
		bits := datapathLabelBits(entry >> 32)
		number := uint32(bits & datapathLabelBitsLABEL_NUMBER)
		switch {
		case bits&datapathLabelBitsLABEL_VT != 0:
			vts[number] = append(vts[number], uint32(label))
		case bits&datapathLabelBitsLABEL_ADJACENCY != 0:
			adjacencies = append(adjacencies, number)
		}
	}
	slices.Sort(adjacencies)
	adjacencies = slices.Compact(adjacencies)
	for _, id := range adjacencies {
		t.ids.claim(id)
	}
	return vts, adjacencies
}

// sweep frees the labels that we have not set, in the tables that are chosen.
func (t *labelTable) sweep(chosen func(table uint32) bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for label, entry := range t.datapath.labels {
		if entry == 0 || !chosen(uint32(entry)) {
			continue
		}
		if _, ours := t.bindings[uint32(label)]; !ours {
			atomic.StoreUint64(&t.datapath.labels[label], 0)
		}
	}
}

// adopt takes up the tunnels of the VRFs that are named, with the local labels in vts.
func (t *tunnelTable) adopt(names map[uint64]string, vts map[uint32][]uint32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := 1; i < len(t.datapath.tunnels); i++ {
		e := &t.datapath.tunnels[i]
		if e.Vrf == 0 {
			continue
		}
		vrf, known := names[e.Vrf]
		tun := &tunnel{key: TunnelKey{VRF: vrf, PE: e.Peer.addr(), RD: e.Rd}, id: uint32(i)}
		if t.load(t.datapath.Histories, tun, &tun.history) {
			t.notes = append(t.notes, Note{Tunnel: tun.key, Bytes: slices.Clone(tun.history.Note[:])})
		}
		if !known {
			t.clear(tun)
			*e = datapathTunnel{}
			continue
		}
		t.ids.claim(tun.id)
		t.byKey[tun.key], t.byID[tun.id] = tun, tun
		t.adoptVT(tun, vts[tun.id])
	}
}

func (t *tunnelTable) adoptVT(tun *tunnel, labels []uint32) {
	var vt VT
	for _, label := range labels {
		bits := datapathLabelBits(t.datapath.labels[label] >> 32)
		t.labels.set(label, binding{vrf: tun.key.VRF, bits: bits})
		switch {
		case bits&datapathLabelBitsLABEL_RETIRED != 0:
			t.retire(tun, VT{LocalLabel: label}, true)
		case bits&datapathLabelBitsLABEL_SECOND != 0:
			vt.LocalPair = true
		default:
			vt.LocalLabel, vt.LocalChannel = label, bits&datapathLabelBitsLABEL_CHANNEL != 0
		}
	}
	// A tunnel that has a local label and is not sending only remembers its remote one.
	e := &t.datapath.tunnels[tun.id]
	if e.Send != 0 || vt.LocalLabel == 0 {
		vt.RemoteLabel = e.RemoteLabel & uint32(datapathTunnelBitsTUNNEL_LABEL)
		vt.RemotePair = e.RemoteLabel&uint32(datapathTunnelBitsTUNNEL_SECOND) != 0
	}
	vt.Replace = e.Send&datapathTunnelBitsTUNNEL_REPLACE != 0
	vt.RemoteChannel = e.Send&datapathTunnelBitsTUNNEL_CHANNEL != 0
	tun.second = e.Send&datapathTunnelBitsTUNNEL_SECOND != 0
	tun.legacy = new(vt)
	if vt != (VT{}) {
		tun.vt = new(vt)
	}
}

func (t *tunnelTable) sweep() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.notes = nil
	for _, tun := range t.byKey {
		if tun.legacy == nil {
			continue
		}
		tun.legacy = nil
		switch {
		case tun.direct != nil:
			t.write(tun, tun.given)
		case tun.vt != nil:
			t.deleteVT(tun)
		default:
			t.tidy(tun)
		}
	}
}

// adopt takes up the attachments whose VRF and link are named, and holds each for the legacy's next hops.
func (t *attachmentTable) adopt(names map[uint64]string) (held []*attachment) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := 1; i < len(t.datapath.attachments); i++ {
		e := &t.datapath.attachments[i]
		if e.Vrf == 0 {
			continue
		}
		a := &attachment{key: AttachmentKey{names[e.Vrf], names[e.Link]}, id: uint32(i), holders: 1, unclaimed: true}
		t.ids.claim(a.id)
		if a.key.VRF == "" || a.key.Link == "" {
			*e = datapathAttachment{}
		} else if t.byKey[a.key] = a; e.Vlan.Ifindex != 0 {
			a.vlan.Tags = 1 << 31 // not what the new VLAN map holds, which is nothing
			t.set(a, &Attachment{Neighbor: e.Neighbor.addr(), VLAN: uint16(e.Vlan.Tags), OuterVLAN: uint16(e.Vlan.Tags >> 16)})
		}
		held = append(held, a)
	}
	return held
}

func (t *attachmentTable) sweep(held []*attachment) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, a := range held {
		if a.holders--; a.unclaimed || a.to == nil {
			t.detach(a)
		}
	}
}
