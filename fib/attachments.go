package fib

import (
	"errors"
	"log/slog"
	"maps"
	"net/netip"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/cilium/ebpf"
)

// AttachmentKey names a VRF's share of a border link.
type AttachmentKey struct{ VRF, Link string }

// Attachment is how a VRF's plain IP crosses a border link.
type Attachment struct {
	Neighbor  netip.Addr // the other border's address on the link
	VLAN      uint16     // zero for no tag
	OuterVLAN uint16     // zero for no second tag
}

func (a Attachment) tags() uint32 { return uint32(a.OuterVLAN)<<16 | uint32(a.VLAN) }

// SetAttachment makes or changes an attachment. Another VRF that had its VLAN loses it.
func (f *FIB) SetAttachment(key AttachmentKey, to Attachment) {
	t := f.attachments
	t.mu.Lock()
	defer t.mu.Unlock()
	a := t.find(key)
	if a.to == nil {
		e := &t.datapath.attachments[a.id]
		for _, counter := range []*uint64{&e.Out.Packets, &e.Out.Octets, &e.In.Packets, &e.In.Octets} {
			atomic.StoreUint64(counter, 0)
		}
	}
	a.unclaimed = false
	t.set(a, &to)
}

// DeleteAttachment undoes SetAttachment. Routes over the attachment then drop their traffic.
func (f *FIB) DeleteAttachment(key AttachmentKey) {
	t := f.attachments
	t.mu.Lock()
	defer t.mu.Unlock()
	if a := t.byKey[key]; a != nil {
		t.detach(a)
	}
}

// AttachmentCounters returns the counters of an attachment, if there is one.
func (f *FIB) AttachmentCounters(key AttachmentKey) (Counters, bool) {
	t := f.attachments
	t.mu.Lock()
	defer t.mu.Unlock()
	a := t.byKey[key]
	if a == nil || a.to == nil {
		return Counters{}, false
	}
	e, load := &t.datapath.attachments[a.id], atomic.LoadUint64
	return Counters{load(&e.Out.Packets), load(&e.Out.Octets), load(&e.In.Packets), load(&e.In.Octets)}, true
}

// attachmentTable owns the datapath's attachments and VLANs.
type attachmentTable struct {
	log      *slog.Logger
	datapath *datapath
	links    *linkTable
	revised  chan struct{} // signalled when an attachment's MTU has changed
	changes  atomic.Uint64 // counts those changes
	ids      *numbers

	mu     sync.Mutex
	tables map[string]uint32
	byKey  map[AttachmentKey]*attachment
	byVLAN map[linkVLAN]*attachment
}

type linkVLAN struct {
	link string
	tags uint32
}

// An attachment has an entry in the datapath while it is set or has next hops.
type attachment struct {
	key AttachmentKey
	id  uint32       // zero if the datapath was full
	mtu atomic.Int32 // zero while it cannot be used

	to        *Attachment
	vlan      datapathVlan // as written
	holders   int
	unclaimed bool // an earlier daemon set it, and we have not
}

func newAttachmentTable(d *datapath, links *linkTable, log *slog.Logger, revised chan struct{}) *attachmentTable {
	return &attachmentTable{
		log:      log,
		datapath: d,
		links:    links,
		revised:  revised,
		ids:      newNumbers(1, len(d.attachments)),
		byKey:    map[AttachmentKey]*attachment{},
		byVLAN:   map[linkVLAN]*attachment{},
	}
}

func (t *attachmentTable) find(key AttachmentKey) *attachment {
	a := t.byKey[key]
	if a == nil {
		a = &attachment{key: key, id: t.ids.take()}
		t.byKey[key] = a
		e := &t.datapath.attachments[a.id]
		e.Link, e.Vrf = hashName(key.Link), hashName(key.VRF)
	}
	return a
}

// set takes nil for not attached.
func (t *attachmentTable) set(a *attachment, to *Attachment) {
	if a.to != nil {
		delete(t.byVLAN, linkVLAN{a.key.Link, a.to.tags()})
	}
	if a.to = to; to != nil {
		vlan := linkVLAN{a.key.Link, to.tags()}
		if other := t.byVLAN[vlan]; other != nil {
			t.detach(other)
		}
		t.byVLAN[vlan] = a
	}
	t.write(a)
}

// write brings the datapath's entry to what is wanted, as far as the link and the VRF exist.
func (t *attachmentTable) write(a *attachment) {
	var (
		vlan datapathVlan
		mtu  int
	)
	e, l, table := &t.datapath.attachments[a.id], t.links.now()[a.key.Link], t.tables[a.key.VRF]
	if a.to != nil && l.up && table != 0 && a.id != 0 {
		vlan, mtu = datapathVlan{Ifindex: uint32(l.index), Tags: a.to.tags()}, l.mtu
		if a.to.OuterVLAN != 0 {
			mtu -= 4 // Ethernet leaves room for one tag
		}
		e.Neighbor = addressOf(a.to.Neighbor)
		atomic.StoreUint32(&e.Table, table)
	}
	if vlan != a.vlan {
		atomic.StoreUint64((*uint64)(unsafe.Pointer(&e.Vlan)), uint64(vlan.Tags)<<32|uint64(vlan.Ifindex))
		if err := t.index(a, vlan); err != nil {
			t.log.Error("the datapath refused a VLAN", "vrf", a.key.VRF, "link", a.key.Link, "cause", err)
		}
	}
	if a.mtu.Swap(int32(mtu)) != int32(mtu) && a.holders > 0 {
		t.changes.Add(1)
		signal(t.revised)
	}
}

// index moves an attachment to another key of the VLAN map, or with the zero key out of it.
func (t *attachmentTable) index(a *attachment, vlan datapathVlan) error {
	old := a.vlan
	a.vlan = vlan
	err := t.datapath.Vlans.Delete(old)
	if errors.Is(err, ebpf.ErrKeyNotExist) {
		err = nil
	}
	if vlan.Ifindex == 0 {
		return err
	}
	return errors.Join(err, t.datapath.Vlans.Put(vlan, a.id))
}

func (t *attachmentTable) detach(a *attachment) {
	t.set(a, nil)
	if a.holders == 0 {
		t.datapath.attachments[a.id].Vrf = 0
		delete(t.byKey, a.key)
		t.ids.give(a.id)
	}
}

func (t *attachmentTable) hold(key AttachmentKey) *attachment {
	t.mu.Lock()
	defer t.mu.Unlock()
	a := t.find(key)
	a.holders++
	return a
}

func (t *attachmentTable) release(a *attachment) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if a.holders--; a.holders == 0 && a.to == nil {
		t.detach(a)
	}
}

func (t *attachmentTable) setTables(tables map[string]uint32) {
	t.mu.Lock()
	same := maps.Equal(t.tables, tables)
	t.tables = tables
	t.mu.Unlock()
	if !same {
		t.followLinks()
	}
}

func (t *attachmentTable) followLinks() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, a := range t.byKey {
		t.write(a)
	}
}
