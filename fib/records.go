package fib

import (
	"errors"

	"github.com/cilium/ebpf"
)

// Each VT has room for two byte strings, which the FIB does not read: a note, which seldom changes,
// and a record. They stay in the kernel for just as long as the VT's counters do, through any end
// of the daemon. Each is read back padded with zeros to its full size.

// Note is what an earlier daemon noted of a VT. The tunnel's VRF is empty if it has gone.
type Note struct {
	Tunnel TunnelKey
	Bytes  []byte
}

// SetNote gives a VT a note of at most 64 bytes.
func (f *FIB) SetNote(key TunnelKey, note []byte) {
	t := f.tunnels
	t.mu.Lock()
	defer t.mu.Unlock()
	tun := t.byKey[key]
	if !tun.isCounted() {
		return
	}
	before := tun.history.Note
	fill(tun.history.Note[:], note)
	if tun.history.Note != before {
		t.save(t.datapath.Histories, tun, &tun.history)
	}
}

// InheritedNotes returns the notes of an earlier daemon, from the first Configure until Sweep.
func (f *FIB) InheritedNotes() []Note {
	f.tunnels.mu.RLock()
	defer f.tunnels.mu.RUnlock()
	return f.tunnels.notes
}

// SetRecord gives a VT a record of at most 320 bytes.
func (f *FIB) SetRecord(key TunnelKey, record []byte) {
	var r datapathRecord
	fill(r.Bytes[:], record)
	f.tunnels.read(key, func(tun *tunnel) { f.tunnels.save(f.datapath.Records, tun, r.Bytes[:]) })
}

// Record returns the record of a VT, or nil.
func (f *FIB) Record(key TunnelKey) (record []byte) {
	f.tunnels.read(key, func(tun *tunnel) { f.tunnels.load(f.datapath.Records, tun, &record) })
	return record
}

// fill panics if there is no room.
func fill(room, b []byte) {
	clear(room[len(b):])
	copy(room, b)
}

func (t *tunnelTable) save(m *ebpf.Map, tun *tunnel, value any) {
	if tun.id == 0 {
		return
	}
	if err := m.Put(tun.id, value); err != nil {
		t.log.Error("cannot store a tunnel's totals in the kernel: a restart may lose them", "cause", err)
	}
}

func (t *tunnelTable) load(m *ebpf.Map, tun *tunnel, value any) (found bool) {
	err := m.Lookup(tun.id, value)
	if err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) {
		t.log.Error("cannot read a tunnel's totals from the kernel", "cause", err)
	}
	return err == nil
}
