package fib

import (
	"encoding/binary"
	"log/slog"
	"maps"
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
	Replace     bool // send the VT label in place of the VPN label, not above it
}

// Counters count customers' IP packets on a VT, as they are on the wire.
type Counters struct {
	OutPackets, OutOctets, InPackets, InOctets uint64
}

// tunnelTable owns the datapath's labels and tunnels.
type tunnelTable struct {
	log      *slog.Logger
	datapath *datapath

	mu     sync.RWMutex
	tables map[string]uint32 // replaced, never changed
	labels map[uint32]binding
	byKey  map[TunnelKey]*tunnel
	byID   map[uint32]*tunnel
	ids    numbers
	full   bool // and logged as such
}

// binding is what one of our labels stands for.
type binding struct {
	vrf    string
	tunnel uint32 // zero for a VPN label
}

// A tunnel has an entry in the datapath while it has a VT or next hops.
type tunnel struct {
	key     TunnelKey
	id      uint32 // zero if the datapath was full: its packets are dropped and counted
	holders int
	vt      *VT
}

func newTunnelTable(d *datapath, log *slog.Logger) *tunnelTable {
	return &tunnelTable{
		log:      log,
		datapath: d,
		labels:   map[uint32]binding{},
		byKey:    map[TunnelKey]*tunnel{},
		byID:     map[uint32]*tunnel{},
		ids:      numbers{next: 1, end: uint32(len(d.tunnels))},
	}
}

// SetLabel delivers packets with this VPN label to a VRF.
func (f *FIB) SetLabel(label uint32, vrf string) {
	f.tunnels.mu.Lock()
	defer f.tunnels.mu.Unlock()
	f.tunnels.bind(label, binding{vrf: vrf})
}

// DeleteLabel undoes SetLabel.
func (f *FIB) DeleteLabel(label uint32) {
	f.tunnels.mu.Lock()
	defer f.tunnels.mu.Unlock()
	f.tunnels.unbind(label)
}

// SetVT makes or changes a VT. Its counters start at zero and run until DeleteVT.
func (f *FIB) SetVT(key TunnelKey, vt VT) {
	t := f.tunnels
	t.mu.Lock()
	defer t.mu.Unlock()
	tun := t.byKey[key]
	if tun == nil || tun.vt == nil {
		tun = t.holdLocked(key)
		tun.vt = new(VT)
		for _, counter := range t.counters(tun) {
			atomic.StoreUint64(counter, 0)
		}
	}
	t.write(tun, vt)
}

// DeleteVT returns the tunnel's traffic to the VPN label.
func (f *FIB) DeleteVT(key TunnelKey) {
	t := f.tunnels
	t.mu.Lock()
	defer t.mu.Unlock()
	if tun := t.byKey[key]; tun != nil && tun.vt != nil {
		t.write(tun, VT{})
		tun.vt = nil
		t.releaseLocked(tun)
	}
}

// Counters returns the counters of a VT, if there is one.
func (f *FIB) Counters(key TunnelKey) (Counters, bool) {
	t := f.tunnels
	t.mu.RLock()
	defer t.mu.RUnlock()
	tun := t.byKey[key]
	if tun == nil || tun.vt == nil {
		return Counters{}, false
	}
	c := t.counters(tun)
	return Counters{atomic.LoadUint64(c[0]), atomic.LoadUint64(c[1]), atomic.LoadUint64(c[2]), atomic.LoadUint64(c[3])}, true
}

func (t *tunnelTable) counters(tun *tunnel) [4]*uint64 {
	e := &t.datapath.tunnels[tun.id]
	return [4]*uint64{&e.OutPackets, &e.OutOctets, &e.InPackets, &e.InOctets}
}

func (t *tunnelTable) write(tun *tunnel, vt VT) {
	if tun.vt.LocalLabel != vt.LocalLabel {
		t.unbind(tun.vt.LocalLabel)
		if vt.LocalLabel != 0 {
			t.bind(vt.LocalLabel, binding{vrf: tun.key.VRF, tunnel: tun.id})
		}
	}
	var send datapathTunnelBits
	if vt.LocalLabel != 0 && vt.RemoteLabel != 0 {
		send = datapathTunnelBits(vt.RemoteLabel) & datapathTunnelBitsTUNNEL_LABEL
		if vt.Replace {
			send |= datapathTunnelBitsTUNNEL_REPLACE
		}
	}
	atomic.StoreUint32((*uint32)(&t.datapath.tunnels[tun.id].Send), uint32(send))
	*tun.vt = vt
}

func (t *tunnelTable) bind(label uint32, b binding) {
	t.labels[label] = b
	var entry uint64
	if table := t.tables[b.vrf]; table != 0 {
		entry = uint64(b.tunnel)<<32 | uint64(table)
	}
	atomic.StoreUint64(&t.datapath.labels[label], entry)
}

func (t *tunnelTable) unbind(label uint32) {
	delete(t.labels, label)
	atomic.StoreUint64(&t.datapath.labels[label], 0)
}

// hold returns the number of a tunnel, which is good until release.
func (t *tunnelTable) hold(key TunnelKey) uint32 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.holdLocked(key).id
}

func (t *tunnelTable) release(key TunnelKey) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.releaseLocked(t.byKey[key])
}

func (t *tunnelTable) holdLocked(key TunnelKey) *tunnel {
	tun := t.byKey[key]
	if tun == nil {
		tun = &tunnel{key: key, id: t.ids.take()}
		t.byKey[key] = tun
		if tun.id == 0 && !t.full {
			t.log.Error("the datapath is full: traffic to further remote VRFs is dropped", "tunnels", len(t.byID))
		}
		if t.full = tun.id == 0; !t.full {
			t.byID[tun.id] = tun
			if key.PE.Is4() {
				atomic.StoreUint32(&t.datapath.tunnels[tun.id].Peer, binary.NativeEndian.Uint32(key.PE.AsSlice()))
			}
		}
	}
	tun.holders++
	return tun
}

func (t *tunnelTable) releaseLocked(tun *tunnel) {
	if tun.holders--; tun.holders > 0 {
		return
	}
	delete(t.byKey, tun.key)
	if tun.id != 0 {
		atomic.StoreUint32(&t.datapath.tunnels[tun.id].Peer, 0)
		delete(t.byID, tun.id)
		t.ids.give(tun.id)
	}
}

// tablesNow returns each VRF's table, in a map that nobody may change.
func (t *tunnelTable) tablesNow() map[string]uint32 {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.tables
}

// setTables points the labels of each VRF at its table, or nowhere if it has none.
func (t *tunnelTable) setTables(tables map[string]uint32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if maps.Equal(t.tables, tables) {
		return
	}
	t.tables = tables
	for label, b := range t.labels {
		t.bind(label, b)
	}
}
