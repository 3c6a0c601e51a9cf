package tunnels

import (
	"log/slog"
	"net/netip"
	"slices"
	"sync"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/idpool"
	"vtpe/fib/internal/lfib"
	"vtpe/fib/internal/underlay"
)

// Key names the tunnel from a local VRF to a VRF on another PE.
type Key struct {
	VRF string
	PE  netip.Addr
	RD  uint64
}

// Table has the tunnels.
type Table struct {
	log       *slog.Logger
	datapath  *datapath.Datapath
	labels    *lfib.Table
	endpoints *underlay.Table
	ids       *idpool.Pool

	mu             sync.RWMutex
	byKey          map[Key]*tunnel
	byID           map[uint32]*tunnel
	inheritedNotes []Note // until Sweep
}

// A tunnel has an entry in the datapath while it has a VT or next hops.
type tunnel struct {
	key       Key
	id        uint32 // zero if the datapath was full: then it carries plain VPN traffic
	vt        *VT
	direct    *underlay.Endpoint // the peer's own address, while there is a VT
	second    bool               // traffic is on the second label of the pair
	inherited *VT                // what an earlier daemon had, which fills in for labels not yet given
	requested VT                 // what SetVT was last given
	history   datapath.History
	retired   []uint32 // local labels that may still count for it
	uses      []use    // by next hops
}

// New returns a table without tunnels.
func New(d *datapath.Datapath, labels *lfib.Table, endpoints *underlay.Table, log *slog.Logger) *Table {
	const whenFull = "traffic to further remote VRFs is not measured; raise --max-tunnels"
	return &Table{
		log:       log,
		datapath:  d,
		labels:    labels,
		endpoints: endpoints,
		ids:       idpool.ForTable(len(d.Shared.Tunnels), log, "tunnels", whenFull),
		byKey:     map[Key]*tunnel{},
		byID:      map[uint32]*tunnel{},
	}
}

// Usage returns how full the table is.
func (t *Table) Usage() idpool.Usage { return t.ids.Usage() }

// Full reports whether a VT for this key would find no room.
func (t *Table) Full(key Key) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.byKey[key] == nil && len(t.byID) == len(t.datapath.Shared.Tunnels)-1
}

// findOrCreate returns the tunnel with this key.
func (t *Table) findOrCreate(key Key) *tunnel {
	tun := t.byKey[key]
	if tun != nil {
		return tun
	}
	tun = &tunnel{key: key, id: t.ids.Acquire()}
	t.byKey[key] = tun
	if tun.id != 0 {
		t.byID[tun.id] = tun
		e := &t.datapath.Shared.Tunnels[tun.id]
		e.Peer, e.Rd, e.Vrf = datapath.AddressOf(key.PE), key.RD, datapath.HashName(key.VRF)
	}
	return tun
}

// freeIfUnused removes the tunnel if nothing needs it.
func (t *Table) freeIfUnused(tun *tunnel) {
	if tun.vt == nil && len(tun.uses) == 0 && tun.inherited == nil {
		t.datapath.Shared.Tunnels[tun.id].Vrf = 0
		delete(t.byKey, tun.key)
		delete(t.byID, tun.id)
		t.ids.Release(tun.id)
	}
}

// use counts the next hops that go through a tunnel by one endpoint.
type use struct {
	endpoint *underlay.Endpoint
	nexthops int
}

// Acquire returns the ID of a tunnel that a next hop uses by an endpoint. It is good until Release.
func (t *Table) Acquire(key Key, e *underlay.Endpoint) uint32 {
	t.mu.Lock()
	defer t.mu.Unlock()
	tun := t.findOrCreate(key)
	if i := tun.useOf(e); i >= 0 {
		tun.uses[i].nexthops++
	} else {
		tun.uses = append(tun.uses, use{e, 1})
	}
	return tun.id
}

// Release undoes Acquire.
func (t *Table) Release(key Key, e *underlay.Endpoint) {
	t.mu.Lock()
	defer t.mu.Unlock()
	tun := t.byKey[key]
	i := tun.useOf(e)
	tun.uses[i].nexthops--
	if tun.uses[i].nexthops == 0 {
		tun.uses = slices.Delete(tun.uses, i, i+1)
	}
	t.freeIfUnused(tun)
}

func (tun *tunnel) useOf(e *underlay.Endpoint) int {
	return slices.IndexFunc(tun.uses, func(u use) bool { return u.endpoint == e })
}

// endpointFor gives a message the endpoint and hash that some flow would have. The tunnel must have a VT.
func (tun *tunnel) endpointFor(turn uint32) (e *underlay.Endpoint, hash uint32) {
	if n := uint32(len(tun.uses)); n > 0 {
		return tun.uses[turn%n].endpoint, turn / n
	}
	return tun.direct, turn
}
