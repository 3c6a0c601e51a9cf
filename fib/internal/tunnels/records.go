package tunnels

import (
	"errors"

	"github.com/cilium/ebpf"

	"vtpe/fib/internal/datapath"
)

// Each VT has room for two byte strings, which this package does not interpret: a note, which seldom changes,
// and a record. They stay in the kernel for just as long as the VT's counters do, through any end
// of the daemon. Each is read back padded with zeros to its full size.

// Note is what an earlier daemon noted of a VT. The tunnel's VRF is empty if it has gone.
type Note struct {
	Tunnel Key
	Bytes  []byte
}

// SetNote gives a VT a note of at most 64 bytes.
func (t *Table) SetNote(key Key, note []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	tun := t.byKey[key]
	if !tun.hasCounters() {
		return
	}
	before := tun.history.Note
	fill(tun.history.Note[:], note)
	if tun.history.Note != before {
		t.save(t.datapath.Histories, tun, &tun.history)
	}
}

// InheritedNotes returns the notes of an earlier daemon, from the first Configure until Sweep.
func (t *Table) InheritedNotes() []Note {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.inheritedNotes
}

// SetRecord gives a VT a record of at most 320 bytes.
func (t *Table) SetRecord(key Key, record []byte) {
	var r datapath.Record
	fill(r.Bytes[:], record)
	t.read(key, func(tun *tunnel) { t.save(t.datapath.Records, tun, r.Bytes[:]) })
}

// Record returns the record of a VT, or nil.
func (t *Table) Record(key Key) (record []byte) {
	t.read(key, func(tun *tunnel) { t.load(t.datapath.Records, tun, &record) })
	return record
}

// fill copies b into room and pads it with zeros. It panics if b is too long.
func fill(room, b []byte) {
	clear(room[len(b):])
	copy(room, b)
}

func (t *Table) save(m *ebpf.Map, tun *tunnel, value any) {
	if tun.id == 0 {
		return
	}
	if err := m.Put(tun.id, value); err != nil {
		t.log.Error("cannot store a tunnel's totals in the kernel: a restart may lose them", "cause", err)
	}
}

func (t *Table) load(m *ebpf.Map, tun *tunnel, value any) (found bool) {
	err := m.Lookup(tun.id, value)
	if err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) {
		t.log.Error("cannot read a tunnel's totals from the kernel", "cause", err)
	}
	return err == nil
}
