package attachments

import (
	"errors"
	"log/slog"
	"maps"
	"net/netip"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/cilium/ebpf"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/idpool"
	"vtpe/fib/internal/links"
)

// Key names a VRF's share of a border link.
type Key struct{ VRF, Link string }

// Attachment is how a VRF's plain IP crosses a border link.
type Attachment struct {
	Neighbor  netip.Addr // the other border's address on the link
	VLAN      uint16     // zero for no tag
	OuterVLAN uint16     // zero for no second tag
}

func (a Attachment) tags() uint32 { return uint32(a.OuterVLAN)<<16 | uint32(a.VLAN) }

// Table has the attachments.
type Table struct {
	log      *slog.Logger
	datapath *datapath.Datapath
	links    *links.Table
	changed  func()
	ids      *idpool.Pool

	mu        sync.Mutex
	tables    map[string]uint32
	byKey     map[Key]*Entry
	byVLAN    map[linkVLAN]*Entry
	inherited []*Entry // each with one reference, until Sweep
}

type linkVLAN struct {
	link string
	tags uint32
}

// Entry is an attachment's place in the datapath, for as long as it is set or has next hops.
type Entry struct {
	ID uint32 // zero if the datapath was full

	key Key
	mtu atomic.Int32 // zero while it cannot be used

	// Guarded by Table.mu.
	config *Attachment
	vlan   datapath.VLAN // as written
	refs   int
	stale  bool // an earlier daemon set it, and we have not
}

// MTU returns zero while the attachment cannot be used.
func (a *Entry) MTU() int { return int(a.mtu.Load()) }

// New returns an empty table. It calls changed, under its lock, when the MTU of an acquired entry has changed.
func New(d *datapath.Datapath, linkTable *links.Table, log *slog.Logger, changed func()) *Table {
	const whenFull = "traffic on further VLANs is dropped"
	return &Table{
		log:      log,
		datapath: d,
		links:    linkTable,
		changed:  changed,
		ids:      idpool.ForTable(len(d.Shared.Attachments), log, "attachments", whenFull),
		byKey:    map[Key]*Entry{},
		byVLAN:   map[linkVLAN]*Entry{},
	}
}

// Usage returns how full the table is.
func (t *Table) Usage() idpool.Usage { return t.ids.Usage() }

// Set makes or changes an attachment. Another VRF that had its VLAN loses it.
func (t *Table) Set(key Key, config Attachment) {
	t.mu.Lock()
	defer t.mu.Unlock()
	a := t.findOrCreate(key)
	if a.config == nil {
		e := &t.datapath.Shared.Attachments[a.ID]
		for _, counter := range []*uint64{&e.Out.Packets, &e.Out.Octets, &e.In.Packets, &e.In.Octets} {
			atomic.StoreUint64(counter, 0)
		}
	}
	a.stale = false
	t.set(a, &config)
}

// Delete undoes Set. Routes over the attachment then drop their traffic.
func (t *Table) Delete(key Key) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if a := t.byKey[key]; a != nil {
		t.detach(a)
	}
}

// VRFsByLink returns the VRFs that are attached to each border link.
func (t *Table) VRFsByLink() map[string][]string {
	t.mu.Lock()
	defer t.mu.Unlock()
	vrfs := map[string][]string{}
	for key, a := range t.byKey {
		if a.config != nil {
			vrfs[key.Link] = append(vrfs[key.Link], key.VRF)
		}
	}
	return vrfs
}

// Counters returns the counters of an attachment, if there is one.
func (t *Table) Counters(key Key) (datapath.Counters, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	a := t.byKey[key]
	if a == nil || a.config == nil {
		return datapath.Counters{}, false
	}
	e, load := &t.datapath.Shared.Attachments[a.ID], atomic.LoadUint64
	return datapath.Counters{
		OutPackets: load(&e.Out.Packets), OutOctets: load(&e.Out.Octets),
		InPackets: load(&e.In.Packets), InOctets: load(&e.In.Octets),
	}, true
}

func (t *Table) findOrCreate(key Key) *Entry {
	a := t.byKey[key]
	if a == nil {
		a = &Entry{key: key, ID: t.ids.Acquire()}
		t.byKey[key] = a
		e := &t.datapath.Shared.Attachments[a.ID]
		e.Link, e.Vrf = datapath.HashName(key.Link), datapath.HashName(key.VRF)
	}
	return a
}

// set takes nil for not attached.
func (t *Table) set(a *Entry, config *Attachment) {
	if a.config != nil {
		delete(t.byVLAN, linkVLAN{a.key.Link, a.config.tags()})
	}
	a.config = config
	if config != nil {
		vlan := linkVLAN{a.key.Link, config.tags()}
		if other := t.byVLAN[vlan]; other != nil {
			t.detach(other)
		}
		t.byVLAN[vlan] = a
	}
	t.write(a)
}

// write brings the datapath's entry to what is wanted, as far as the link and the VRF exist.
func (t *Table) write(a *Entry) {
	var (
		vlan datapath.VLAN
		mtu  int
	)
	e, l, table := &t.datapath.Shared.Attachments[a.ID], t.links.Published()[a.key.Link], t.tables[a.key.VRF]
	if a.config != nil && l.Up && table != 0 && a.ID != 0 {
		vlan, mtu = datapath.VLAN{Ifindex: uint32(l.Index), Tags: a.config.tags()}, l.MTU
		if a.config.OuterVLAN != 0 {
			mtu -= 4 // Ethernet leaves room for one tag
		}
		e.Neighbor = datapath.AddressOf(a.config.Neighbor)
		atomic.StoreUint32(&e.Table, table)
	}
	if vlan != a.vlan {
		atomic.StoreUint64((*uint64)(unsafe.Pointer(&e.Vlan)), uint64(vlan.Tags)<<32|uint64(vlan.Ifindex))
		if err := t.moveVLAN(a, vlan); err != nil {
			t.log.Error("the datapath refused a VLAN", "vrf", a.key.VRF, "link", a.key.Link, "cause", err)
		}
	}
	before := a.mtu.Swap(int32(mtu))
	if before != int32(mtu) && a.refs > 0 {
		t.changed()
	}
}

// moveVLAN moves an attachment to another key of the VLAN map, or with the zero key out of it.
func (t *Table) moveVLAN(a *Entry, vlan datapath.VLAN) error {
	old := a.vlan
	a.vlan = vlan
	err := t.datapath.Vlans.Delete(old)
	if errors.Is(err, ebpf.ErrKeyNotExist) {
		err = nil
	}
	if vlan.Ifindex == 0 {
		return err
	}
	return errors.Join(err, t.datapath.Vlans.Put(vlan, a.ID))
}

func (t *Table) detach(a *Entry) {
	t.set(a, nil)
	if a.refs == 0 {
		t.datapath.Shared.Attachments[a.ID].Vrf = 0
		delete(t.byKey, a.key)
		t.ids.Release(a.ID)
	}
}

// Acquire returns the entry for a next hop to name, whether or not the attachment is set.
func (t *Table) Acquire(key Key) *Entry {
	t.mu.Lock()
	defer t.mu.Unlock()
	a := t.findOrCreate(key)
	a.refs++
	return a
}

// Release undoes Acquire.
func (t *Table) Release(a *Entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	a.refs--
	if a.refs == 0 && a.config == nil {
		t.detach(a)
	}
}

// SetTables gives each VRF's routing table. A VRF without one is not attached.
func (t *Table) SetTables(tables map[string]uint32) {
	t.mu.Lock()
	same := maps.Equal(t.tables, tables)
	t.tables = tables
	t.mu.Unlock()
	if !same {
		t.FollowLinks()
	}
}

// FollowLinks brings the attachments to the published state of their links.
func (t *Table) FollowLinks() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, a := range t.byKey {
		t.write(a)
	}
}
