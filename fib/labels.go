package fib

import (
	"maps"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

// Hop is a customer's router on a port.
type Hop struct {
	Port    string
	Gateway netip.Addr
}

// SetLabel sends packets with this VPN label to a customer's router, whatever their destination.
// With the zero Hop, their destination is looked up in the VRF.
func (f *FIB) SetLabel(label uint32, vrf string, to Hop) {
	f.labels.set(label, binding{vrf: vrf, hop: to})
}

// DeleteLabel undoes SetLabel.
func (f *FIB) DeleteLabel(label uint32) {
	f.labels.set(label, binding{})
}

// labelTable owns the datapath's labels, and the adjacencies that they name.
type labelTable struct {
	datapath   *datapath
	links      *linkTable
	retirement time.Duration

	mu          sync.Mutex
	tables      map[string]uint32 // replaced, never changed
	bindings    map[uint32]binding
	retired     map[uint32]*time.Timer
	adjacencies map[Hop]*adjacency
	ids         *numbers
}

// binding is what one of our labels stands for.
type binding struct {
	vrf  string
	hop  Hop
	bits datapathLabelBits
}

type adjacency struct {
	id     uint32 // zero if the datapath was full: then its labels ask for a lookup
	labels int
}

func newLabelTable(d *datapath, links *linkTable) *labelTable {
	return &labelTable{
		datapath:    d,
		links:       links,
		retirement:  retirement,
		bindings:    map[uint32]binding{},
		retired:     map[uint32]*time.Timer{},
		adjacencies: map[Hop]*adjacency{},
		ids:         newNumbers(1, len(d.adjacencies)),
	}
}

// set frees the label if b is zero.
func (t *labelTable) set(label uint32, b binding) {
	t.mu.Lock()
	defer t.mu.Unlock()
	old := t.bindings[label]
	delete(t.retired, label)
	if b.hop.Gateway.IsValid() {
		if id := t.hold(b.hop); id != 0 {
			b.bits = datapathLabelBitsLABEL_ADJACENCY | datapathLabelBits(id)
		}
	}
	if t.bindings[label] = b; b == (binding{}) {
		delete(t.bindings, label)
	}
	t.write(label, b)
	if old.hop.Gateway.IsValid() {
		t.release(old.hop)
	}
}

func (t *labelTable) write(label uint32, b binding) {
	var entry uint64
	if table := t.tables[b.vrf]; table != 0 {
		entry = uint64(b.bits)<<32 | uint64(table)
	}
	atomic.StoreUint64(&t.datapath.labels[label], entry)
}

func (t *labelTable) hold(h Hop) uint32 {
	a := t.adjacencies[h]
	if a == nil {
		a = &adjacency{id: t.ids.take()}
		t.adjacencies[h] = a
		t.datapath.adjacencies[a.id].Gateway = addressOf(h.Gateway)
		t.aim(h, a)
	}
	a.labels++
	return a.id
}

func (t *labelTable) release(h Hop) {
	a := t.adjacencies[h]
	if a.labels--; a.labels == 0 {
		delete(t.adjacencies, h)
		t.ids.give(a.id)
	}
}

func (t *labelTable) aim(h Hop, a *adjacency) {
	var index uint32
	if l := t.links.now()[h.Port]; l.up {
		index = uint32(l.index)
	}
	atomic.StoreUint32(&t.datapath.adjacencies[a.id].Ifindex, index)
}

func (t *labelTable) followLinks() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for h, a := range t.adjacencies {
		t.aim(h, a)
	}
}

// tablesNow returns each VRF's table, in a map that nobody may change.
func (t *labelTable) tablesNow() map[string]uint32 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.tables
}

// setTables points the labels of each VRF at its table, or nowhere if it has none.
func (t *labelTable) setTables(tables map[string]uint32) {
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
