package fib

import (
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
)

// TunnelKey names the way from a local VRF to a VRF on another PE.
type TunnelKey struct {
	VRF string
	PE  netip.Addr
	RD  uint64
}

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

	Replace bool          // send the VT label in place of the VPN label, not above it
	Offers  Encapsulation // what the peer's VT routes ask for
}

// Marking reports whether both ends have a pair of labels to alternate between.
func (vt VT) Marking() bool { return vt.LocalPair && vt.RemotePair }

// tunnelTable owns the datapath's tunnels.
type tunnelTable struct {
	log       *slog.Logger
	datapath  *datapath
	labels    *labelTable
	endpoints *endpointTable

	mu    sync.RWMutex
	byKey map[TunnelKey]*tunnel
	byID  map[uint32]*tunnel
	ids   *numbers

	notes []Note // that an earlier daemon left
}

// A tunnel has an entry in the datapath while it has a VT or next hops.
type tunnel struct {
	key     TunnelKey
	id      uint32 // zero if the datapath was full: then it carries plain VPN traffic
	vt      *VT
	direct  *endpoint // the peer's own address, while there is a VT
	second  bool      // traffic is on the second label of the pair
	legacy  *VT       // what an earlier daemon had, which fills in for labels not yet given
	given   VT
	history datapathHistory
	retired []uint32 // local labels that may still count for it
	uses    []use    // by next hops
}

func newTunnelTable(log *slog.Logger, d *datapath, labels *labelTable, endpoints *endpointTable) *tunnelTable {
	return &tunnelTable{
		log:       log,
		datapath:  d,
		labels:    labels,
		endpoints: endpoints,
		byKey:     map[TunnelKey]*tunnel{},
		byID:      map[uint32]*tunnel{},
		ids:       newNumbers(1, len(d.tunnels)),
	}
}

// SetVT makes or changes a VT. Its Counters run until DeleteVT. Those that messages carry
// start at zero with each new label, and traffic starts on the first of a new pair. A remote
// label that is missing for a while and comes back is not new.
func (f *FIB) SetVT(key TunnelKey, vt VT) {
	t := f.tunnels
	t.mu.Lock()
	defer t.mu.Unlock()
	tun := t.find(key)
	direct := t.endpoints.hold(endpointKey{pe: key.PE}, vt.Offers)
	if tun.direct != nil {
		t.endpoints.release(tun.direct, tun.given.Offers)
	}
	if tun.vt == nil {
		tun.vt = new(VT)
		t.clear(tun)
	}
	tun.direct, tun.given = direct, vt
	if old := tun.legacy; old != nil && vt.LocalLabel == 0 {
		vt.LocalLabel, vt.LocalPair, vt.LocalChannel = old.LocalLabel, old.LocalPair, old.LocalChannel
	}
	if old := tun.legacy; old != nil && vt.RemoteLabel == 0 {
		vt.RemoteLabel, vt.RemotePair, vt.RemoteChannel = old.RemoteLabel, old.RemotePair, old.RemoteChannel
	}
	t.write(tun, vt)
}

// DeleteVT returns the tunnel's traffic to the VPN label.
func (f *FIB) DeleteVT(key TunnelKey) {
	t := f.tunnels
	t.mu.Lock()
	defer t.mu.Unlock()
	if tun := t.byKey[key]; tun != nil && tun.vt != nil {
		t.deleteVT(tun)
	}
}

func (t *tunnelTable) deleteVT(tun *tunnel) {
	if tun.direct != nil {
		t.endpoints.release(tun.direct, tun.given.Offers)
	}
	t.write(tun, VT{})
	t.clear(tun)
	tun.vt, tun.direct, tun.given = nil, nil, VT{}
	if tun.legacy != nil {
		*tun.legacy = VT{}
	}
	t.tidy(tun)
}

// Alternate moves a VT's traffic to the second label of the peer's pair, or back to the first.
func (f *FIB) Alternate(key TunnelKey, second bool) {
	t := f.tunnels
	t.mu.Lock()
	defer t.mu.Unlock()
	if tun := t.byKey[key]; tun != nil && tun.vt != nil && tun.vt.RemotePair {
		tun.second = second
		t.write(tun, *tun.vt)
	}
}

func (t *tunnelTable) write(tun *tunnel, vt VT) {
	old, e, history := *tun.vt, &t.datapath.tunnels[tun.id], tun.history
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

	remote := vt.RemoteLabel | flag(vt.RemotePair, datapathTunnelBitsTUNNEL_SECOND)
	if vt.RemoteLabel != 0 && remote != e.RemoteLabel {
		atomic.StoreUint32((*uint32)(&e.Send), 0)
		drain(&e.Out, &tun.history.Out)
		e.RemoteLabel, tun.second = remote, false
	}
	atomic.StoreUint32((*uint32)(&e.Send), tun.send())

	if tun.history != history {
		t.save(t.datapath.Histories, tun, &tun.history)
	}
}

// send is how the datapath is to label the tunnel's packets.
func (tun *tunnel) send() uint32 {
	vt := tun.vt
	if vt.LocalLabel == 0 || vt.RemoteLabel == 0 || tun.id == 0 {
		return 0
	}
	return vt.RemoteLabel&uint32(datapathTunnelBitsTUNNEL_LABEL) |
		flag(vt.Replace, datapathTunnelBitsTUNNEL_REPLACE) |
		flag(vt.RemoteChannel, datapathTunnelBitsTUNNEL_CHANNEL) |
		flag(tun.second, datapathTunnelBitsTUNNEL_SECOND)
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
func (t *tunnelTable) bind(tun *tunnel, vt VT) {
	for i, label := range vt.localLabels() {
		bits := tun.id | flag(i == 1, datapathLabelBitsLABEL_SECOND) | flag(vt.LocalChannel, datapathLabelBitsLABEL_CHANNEL)
		t.labels.set(label, binding{vrf: tun.key.VRF, bits: datapathLabelBitsLABEL_VT | datapathLabelBits(bits)})
	}
}

func (t *tunnelTable) unbind(vt VT) {
	for _, label := range vt.localLabels() {
		t.labels.set(label, binding{})
	}
}

// find makes the tunnel if there is none.
func (t *tunnelTable) find(key TunnelKey) *tunnel {
	tun := t.byKey[key]
	if tun != nil {
		return tun
	}
	tun = &tunnel{key: key, id: t.ids.take()}
	t.byKey[key] = tun
	if tun.id != 0 {
		t.byID[tun.id] = tun
		e := &t.datapath.tunnels[tun.id]
		e.Peer, e.Rd, e.Vrf = addressOf(key.PE), key.RD, hashName(key.VRF)
	}
	return tun
}

// tidy removes the tunnel if nothing needs it.
func (t *tunnelTable) tidy(tun *tunnel) {
	if tun.vt == nil && len(tun.uses) == 0 && tun.legacy == nil {
		t.datapath.tunnels[tun.id].Vrf = 0
		delete(t.byKey, tun.key)
		delete(t.byID, tun.id)
		t.ids.give(tun.id)
	}
}
