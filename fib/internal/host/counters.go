package host

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"vtpe/fib/internal/datapath"
)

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
	perCPU := k.removedCounters[c.name]
	if perCPU == nil {
		perCPU = []datapath.PerCPUCounters{{Name: c.name}} // the other CPUs get zeros
	}
	for attempt := 1; ; attempt++ {
		err := k.datapath.StartCounters(c.table, perCPU)
		if !errors.Is(err, unix.ENOMEM) || attempt == refillAttempts {
			return err
		}
		time.Sleep(refillPause)
	}
}

func (c countersEntry) remove(k *kernel) error {
	perCPU, err := k.datapath.ReadCounters(c.table)
	if err != nil {
		return err
	}
	k.removedCounters[c.name] = perCPU
	return k.datapath.VrfCounters.Delete(c.table)
}
