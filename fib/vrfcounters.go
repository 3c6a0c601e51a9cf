package fib

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// VRFCounters tell what became of a VRF's packets, counted as they are on the wire. At rest, In
// equals Out plus the Drops.
type VRFCounters struct {
	In, Out uint64
	Drops   map[string]uint64 // by reason
}

// hostDrops are the reasons to drop what is no VRF's packet.
var hostDrops = []datapathDrop{
	datapathDropDROP_WRONG_SENDER, datapathDropDROP_MEASUREMENT_OVERRUN, datapathDropDROP_UNKNOWN_VLAN,
}

// VRFCounters returns false if the datapath has no such VRF.
func (f *FIB) VRFCounters(vrf string) (VRFCounters, bool) {
	table, _ := f.Table(vrf)
	var perCPU []datapathVrfCounters
	err := f.datapath.VrfCounters.Lookup(table, &perCPU)
	if err != nil || perCPU[0].Name != hashName(vrf) { // the table may just have changed hands
		return VRFCounters{}, false
	}
	c := VRFCounters{Drops: make(map[string]uint64, len(dropNames))}
	for _, cpu := range perCPU {
		c.In += cpu.In
		c.Out += cpu.Out
		for reason, n := range cpu.Drops {
			c.Drops[dropNames[reason]] += n
		}
	}
	for _, reason := range hostDrops {
		delete(c.Drops, dropNames[reason])
	}
	return c, true
}

// countersEntry has the datapath count a VRF's packets. The name is part of the key, so that one
// VRF's counters are removed before another gets the table.
type countersEntry struct {
	table uint32
	name  uint64
}

func (c countersEntry) key() any       { return c }
func (c countersEntry) String() string { return fmt.Sprintf("the counters of table %d", c.table) }

// The kernel takes per-CPU memory for an entry from a pool that it refills in the background, and
// fails rather than wait for that.
const (
	refillPause    = 5 * time.Millisecond
	refillAttempts = 200
)

func (c countersEntry) add(k *kernel) error {
	perCPU := k.datapath.removedCounters[c.name]
	if perCPU == nil {
		perCPU = []datapathVrfCounters{{Name: c.name}} // the other CPUs get zeros
	}
	for attempt := 1; ; attempt++ {
		err := k.datapath.VrfCounters.Update(c.table, perCPU, ebpf.UpdateNoExist)
		if !errors.Is(err, unix.ENOMEM) || attempt == refillAttempts {
			return unlessThere(err)
		}
		time.Sleep(refillPause)
	}
}

func (c countersEntry) remove(k *kernel) error {
	var perCPU []datapathVrfCounters
	if err := k.datapath.VrfCounters.Lookup(c.table, &perCPU); err != nil {
		return err
	}
	k.datapath.removedCounters[c.name] = perCPU
	return k.datapath.VrfCounters.Delete(c.table)
}

// discoverCounters adds the inherited counters to what the kernel holds. They come first, so that
// they are removed after the ports that feed them.
func (k *kernel) discoverCounters() error {
	var (
		table  uint32
		perCPU []datapathVrfCounters
		found  []*placed
	)
	entries := k.datapath.VrfCounters.Iterate()
	for entries.Next(&table, &perCPU) {
		p := &placed{step: step{object: countersEntry{table: table, name: perCPU[0].Name}}}
		k.placed[p.key()] = p
		found = append(found, p)
	}
	if err := entries.Err(); err != nil {
		return fmt.Errorf("list the VRFs' counters: %w", err)
	}
	k.order = slices.Concat(found, k.order)
	return nil
}
