package fib

import (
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

	Replace bool          // send the VT label in place of the VPN label, not above it
	Offers  Encapsulation // what the peer's VT routes ask for
}

// Counters count customers' IP packets on a VT, as they are on the wire.
type Counters struct {
	OutPackets, OutOctets, InPackets, InOctets uint64
}

// Marking reports whether both ends have a pair of labels to alternate between.
func (vt VT) Marking() bool { return vt.LocalPair && vt.RemotePair }

// tunnelTable owns the datapath's tunnels.
type tunnelTable struct {
	datapath  *datapath
	labels    *labelTable
	endpoints *endpointTable

	mu    sync.RWMutex
	byKey map[TunnelKey]*tunnel
	byID  map[uint32]*tunnel
	ids   *numbers
}

// A tunnel has an entry in the datapath while it has a VT or next hops.
type tunnel struct {
	key    TunnelKey
	id     uint32 // zero if the datapath was full: then it carries plain VPN traffic
	vt     *VT
	direct *endpoint // the peer's own address, while there is a VT
	second bool      // traffic is on the second label of the pair
	legacy *VT       // what an earlier daemon had, which fills in for labels not yet given
	given  VT
	past   Counters // of the labels that it had before
	uses   []use    // by next hops
}

func newTunnelTable(d *datapath, labels *labelTable, endpoints *endpointTable) *tunnelTable {
	return &tunnelTable{
		datapath:  d,
		labels:    labels,
		endpoints: endpoints,
		byKey:     map[TunnelKey]*tunnel{},
		byID:      map[uint32]*tunnel{},
		ids:       newNumbers(1, len(d.tunnels)),
	}
}

// SetVT makes or changes a VT. Its Counters run until DeleteVT. Those that messages carry
// start at zero with each new label, and traffic starts on the first of a new pair.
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
		e := &t.datapath.tunnels[tun.id]
		drain(&e.Out, &tun.past.OutPackets, &tun.past.OutOctets)
		drain(&e.In, &tun.past.InPackets, &tun.past.InOctets)
		tun.past = Counters{}
	}
	tun.direct, tun.given = direct, vt
	if old := tun.legacy; old != nil && vt.LocalLabel == 0 {
		vt.LocalLabel, vt.LocalPair = old.LocalLabel, old.LocalPair
	}
	if old := tun.legacy; old != nil && vt.RemoteLabel == 0 {
		vt.RemoteLabel, vt.RemotePair = old.RemoteLabel, old.RemotePair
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

// Counters returns the counters of a VT, if there is one.
func (f *FIB) Counters(key TunnelKey) (c Counters, ok bool) {
	t := f.tunnels
	t.mu.RLock()
	defer t.mu.RUnlock()
	tun := t.byKey[key]
	if tun == nil || tun.vt == nil || tun.id == 0 {
		return c, false
	}
	c, e := tun.past, &t.datapath.tunnels[tun.id]
	for i := range e.Out {
		c.OutPackets += atomic.LoadUint64(&e.Out[i].Packets)
		c.OutOctets += atomic.LoadUint64(&e.Out[i].Octets)
		c.InPackets += atomic.LoadUint64(&e.In[i].Packets)
		c.InOctets += atomic.LoadUint64(&e.In[i].Octets)
	}
	return c, true
}

// drain moves the counts of a pair of labels into totals.
func drain(counts *[2]datapathCount, packets, octets *uint64) {
	for i := range counts {
		*packets += atomic.SwapUint64(&counts[i].Packets, 0)
		*octets += atomic.SwapUint64(&counts[i].Octets, 0)
	}
}

func (t *tunnelTable) write(tun *tunnel, vt VT) {
	old, e := *tun.vt, &t.datapath.tunnels[tun.id]
	*tun.vt = vt
	if old.LocalLabel != vt.LocalLabel || old.LocalPair != vt.LocalPair {
		if vt.LocalLabel != 0 {
			t.retire(old)
		} else {
			t.bind(old, binding{})
		}
		drain(&e.In, &tun.past.InPackets, &tun.past.InOctets)
		t.bind(vt, binding{vrf: tun.key.VRF, bits: datapathLabelBitsLABEL_VT | datapathLabelBits(tun.id)})
	}
	if old.RemoteLabel != vt.RemoteLabel || old.RemotePair != vt.RemotePair {
		atomic.StoreUint32((*uint32)(&e.Send), 0)
		drain(&e.Out, &tun.past.OutPackets, &tun.past.OutOctets)
		tun.second = false
		if e.RemoteLabel = vt.RemoteLabel; vt.RemotePair {
			e.RemoteLabel |= uint32(datapathTunnelBitsTUNNEL_SECOND)
		}
	}

	var send datapathTunnelBits
	if vt.LocalLabel != 0 && vt.RemoteLabel != 0 && tun.id != 0 {
		send = datapathTunnelBits(vt.RemoteLabel) & datapathTunnelBitsTUNNEL_LABEL
		if vt.Replace {
			send |= datapathTunnelBitsTUNNEL_REPLACE
		}
		if tun.second {
			send |= datapathTunnelBitsTUNNEL_SECOND
		}
	}
	atomic.StoreUint32((*uint32)(&e.Send), uint32(send))
}

// bind sets a VT's local labels, or with the zero binding frees them.
func (t *tunnelTable) bind(vt VT, b binding) {
	if vt.LocalLabel == 0 {
		return
	}
	t.labels.set(vt.LocalLabel, b)
	if vt.LocalPair {
		if b.bits != 0 {
			b.bits |= datapathLabelBitsLABEL_SECOND
		}
		t.labels.set(vt.LocalLabel+1, b)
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
