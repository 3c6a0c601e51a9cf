package tunnels

import (
	"net/netip"
	"sync/atomic"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/underlay"
)

// VT is the labels of a VRF-to-VRF tunnel. Traffic goes on the VPN label alone, uncounted,
// until both are known.
type VT struct {
	LocalLabel  uint32 // the label that the peer sends to us; zero if there is none
	RemoteLabel uint32
	// The label is the first of two. Each of a pair has its own counters.
	LocalPair, RemotePair bool

	// The label is for measurement messages alone, and carries no customer's packet.
	LocalChannel, RemoteChannel bool
	// Cumulative says that the peer settles loss across a change of label. So a label that is
	// replaced goes on counting for the tunnel, for as long as it forwards.
	Cumulative bool

	Replace bool                   // send the VT label in place of the VPN label, not above it
	Offers  underlay.Encapsulation // what the peer's VT routes ask for
}

// Marking reports whether both ends have a pair of labels to alternate between.
func (vt VT) Marking() bool { return vt.LocalPair && vt.RemotePair }

// SetVT makes or changes a VT. An inherited label stands in for one that vt lacks.
// The first VT to a PE asks the host for the path there, so that its first query can leave.
func (t *Table) SetVT(key Key, vt VT) {
	t.mu.Lock()
	defer t.mu.Unlock()
	tun := t.findOrCreate(key)
	direct := t.endpoints.Acquire(key.PE, netip.Prefix{}, vt.Offers)
	if tun.direct != nil {
		t.endpoints.Release(tun.direct, tun.requested.Offers)
	}
	if tun.vt == nil {
		tun.vt = new(VT)
		t.reset(tun)
	}
	tun.direct, tun.requested = direct, vt
	if old := tun.inherited; old != nil && vt.LocalLabel == 0 {
		vt.LocalLabel, vt.LocalPair, vt.LocalChannel = old.LocalLabel, old.LocalPair, old.LocalChannel
	}
	if old := tun.inherited; old != nil && vt.RemoteLabel == 0 {
		vt.RemoteLabel, vt.RemotePair, vt.RemoteChannel = old.RemoteLabel, old.RemotePair, old.RemoteChannel
	}
	t.write(tun, vt)
}

// DeleteVT returns the tunnel's traffic to the VPN label.
func (t *Table) DeleteVT(key Key) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if tun := t.byKey[key]; tun != nil && tun.vt != nil {
		t.deleteVT(tun)
	}
}

func (t *Table) deleteVT(tun *tunnel) {
	if tun.direct != nil {
		t.endpoints.Release(tun.direct, tun.requested.Offers)
	}
	t.write(tun, VT{})
	t.reset(tun)
	tun.vt, tun.direct, tun.requested = nil, nil, VT{}
	if tun.inherited != nil {
		*tun.inherited = VT{}
	}
	t.freeIfUnused(tun)
}

// Alternate moves a VT's traffic to the second label of the peer's pair, or back to the first.
func (t *Table) Alternate(key Key, second bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if tun := t.byKey[key]; tun != nil && tun.vt != nil && tun.vt.RemotePair {
		tun.second = second
		t.write(tun, *tun.vt)
	}
}

func (t *Table) write(tun *tunnel, vt VT) {
	old, e, history := *tun.vt, &t.datapath.Shared.Tunnels[tun.id], tun.history
	*tun.vt = vt
	relabeled := old.LocalLabel != vt.LocalLabel || old.LocalPair != vt.LocalPair
	if relabeled {
		if vt.LocalLabel != 0 {
			t.retire(tun, old, vt.Cumulative)
		} else {
			t.unbind(old)
		}
		drain(&e.In, &tun.history.In)
	}
	if relabeled || old.LocalChannel != vt.LocalChannel {
		t.bind(tun, vt)
	}

	remote := vt.RemoteLabel | flag(vt.RemotePair, datapath.TunnelSecond)
	if vt.RemoteLabel != 0 && remote != e.RemoteLabel {
		atomic.StoreUint32((*uint32)(&e.Send), 0)
		drain(&e.Out, &tun.history.Out)
		e.RemoteLabel, tun.second = remote, false
	}
	atomic.StoreUint32((*uint32)(&e.Send), tun.sendBits())

	if tun.history != history {
		t.save(t.datapath.Histories, tun, &tun.history)
	}
}

// sendBits says how the datapath is to label the tunnel's packets.
func (tun *tunnel) sendBits() uint32 {
	vt := tun.vt
	if vt.LocalLabel == 0 || vt.RemoteLabel == 0 || tun.id == 0 {
		return 0
	}
	return vt.RemoteLabel&uint32(datapath.TunnelLabel) |
		flag(vt.Replace, datapath.TunnelReplace) |
		flag(vt.RemoteChannel, datapath.TunnelChannel) |
		flag(tun.second, datapath.TunnelSecond)
}

func flag[T ~uint32](set bool, bit T) uint32 {
	if set {
		return uint32(bit)
	}
	return 0
}

// localLabels returns none, one, or the two of a pair.
func (vt VT) localLabels() []uint32 {
	switch {
	case vt.LocalLabel == 0:
		return nil
	case vt.LocalPair:
		return []uint32{vt.LocalLabel, vt.LocalLabel + 1}
	}
	return []uint32{vt.LocalLabel}
}

// bind points a VT's local labels at its tunnel.
func (t *Table) bind(tun *tunnel, vt VT) {
	for i, label := range vt.localLabels() {
		bits := tun.id | flag(i == 1, datapath.LabelSecond) | flag(vt.LocalChannel, datapath.LabelChannel)
		t.labels.BindVT(label, tun.key.VRF, datapath.LabelBits(bits))
	}
}

func (t *Table) unbind(vt VT) {
	for _, label := range vt.localLabels() {
		t.labels.Unbind(label)
	}
}
