package lfib

import (
	"log/slog"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/idpool"
	"vtpe/fib/internal/links"
)

// Table has our local labels.
type Table struct {
	// Retirement is how long a retired label goes on forwarding.
	Retirement time.Duration

	datapath *datapath.Datapath
	links    *links.Table
	ids      *idpool.Pool // of adjacencies

	mu          sync.Mutex
	tables      map[string]uint32 // by VRF; replaced, never changed
	bindings    map[uint32]binding
	retired     map[uint32]*time.Timer
	adjacencies map[links.Hop]*adjacency
	inherited   []uint32 // the IDs of an earlier daemon's adjacencies, until Sweep
}

// binding is what one of our labels stands for.
type binding struct {
	vrf  string
	hop  links.Hop
	bits datapath.LabelBits
}

type adjacency struct {
	id   uint32 // zero if the datapath was full: then its labels ask for a lookup
	refs int
}

// New returns a table without labels.
func New(d *datapath.Datapath, linkTable *links.Table, log *slog.Logger) *Table {
	const whenFull = "the labels of further next hops ask for a lookup in their VRF"
	return &Table{
		Retirement:  retirement,
		datapath:    d,
		links:       linkTable,
		ids:         idpool.ForTable(len(d.Shared.Adjacencies), log, "adjacencies", whenFull),
		bindings:    map[uint32]binding{},
		retired:     map[uint32]*time.Timer{},
		adjacencies: map[links.Hop]*adjacency{},
	}
}

// Usage returns how full the table of adjacencies is.
func (t *Table) Usage() idpool.Usage { return t.ids.Usage() }

// BindVPN makes a VPN label that leads to a customer's router or, with the zero Hop, to a lookup in the VRF.
func (t *Table) BindVPN(label uint32, vrf string, to links.Hop) {
	t.set(label, binding{vrf: vrf, hop: to})
}

// BindVT makes a VT label. bits has the ID of the tunnel that it counts for, and its flags.
func (t *Table) BindVT(label uint32, vrf string, bits datapath.LabelBits) {
	t.set(label, binding{vrf: vrf, bits: bits | datapath.LabelVT})
}

// Unbind frees a label at once.
func (t *Table) Unbind(label uint32) { t.set(label, binding{}) }

// set frees the label if b is zero.
func (t *Table) set(label uint32, b binding) {
	t.mu.Lock()
	defer t.mu.Unlock()
	old := t.bindings[label]
	delete(t.retired, label)
	if b.hop.Gateway.IsValid() {
		id := t.acquireAdjacency(b.hop)
		if id != 0 {
			b.bits = datapath.LabelAdjacency | datapath.LabelBits(id)
		}
	}
	t.bindings[label] = b
	if b == (binding{}) {
		delete(t.bindings, label)
	}
	t.write(label, b)
	if old.hop.Gateway.IsValid() {
		t.releaseAdjacency(old.hop)
	}
}

func (t *Table) write(label uint32, b binding) {
	var entry uint64
	if table := t.tables[b.vrf]; table != 0 {
		entry = uint64(b.bits)<<32 | uint64(table)
	}
	atomic.StoreUint64(&t.datapath.Shared.Labels[label], entry)
}

func (t *Table) acquireAdjacency(h links.Hop) uint32 {
	a := t.adjacencies[h]
	if a == nil {
		a = &adjacency{id: t.ids.Acquire()}
		t.adjacencies[h] = a
		t.datapath.Shared.Adjacencies[a.id].Gateway = datapath.AddressOf(h.Gateway)
		t.writeIfindex(h, a)
	}
	a.refs++
	return a.id
}

func (t *Table) releaseAdjacency(h links.Hop) {
	a := t.adjacencies[h]
	a.refs--
	if a.refs == 0 {
		delete(t.adjacencies, h)
		t.ids.Release(a.id)
	}
}

func (t *Table) writeIfindex(h links.Hop, a *adjacency) {
	var index uint32
	if l := t.links.Published()[h.Port]; l.Up {
		index = uint32(l.Index)
	}
	atomic.StoreUint32(&t.datapath.Shared.Adjacencies[a.id].Ifindex, index)
}

// FollowLinks brings the adjacencies to the published state of their links.
func (t *Table) FollowLinks() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for h, a := range t.adjacencies {
		t.writeIfindex(h, a)
	}
}

// SetTables points the labels of each VRF at its table, or nowhere if it has none.
func (t *Table) SetTables(tables map[string]uint32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if maps.Equal(t.tables, tables) {
		return
	}
	t.tables = tables
	t.freeOrphans()
	for label, b := range t.bindings {
		t.write(label, b)
	}
}
