package ipsec

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"reflect"
	"sync"

	"golang.org/x/sys/unix"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/rtnl"
)

// The multicast groups of linux/xfrm.h.
const (
	groupExpire = 2
	groupPolicy = 8
)

// Table keeps the datapath's map of covered addresses true.
type Table struct {
	log      *slog.Logger
	datapath *datapath.Datapath
	events   *os.File // nil on a kernel without IPsec
	listener sync.WaitGroup

	mu      sync.Mutex
	local   Local
	written Coverage
}

// Open starts to follow the policies. It calls changed after any has changed.
func Open(d *datapath.Datapath, log *slog.Logger, changed func()) (*Table, error) {
	t := &Table{log: log, datapath: d, written: Coverage{}}
	events, err := rtnl.Listen(unix.NETLINK_XFRM, groupExpire|groupPolicy)
	if errors.Is(err, unix.EPROTONOSUPPORT) {
		return t, nil
	} else if err != nil {
		return nil, fmt.Errorf("watch the host's IPsec policies: %w", err)
	}
	t.events = events
	t.listener.Go(func() { t.listen(changed) })
	return t, nil
}

// Close leaves the datapath with what it was last told.
func (t *Table) Close() {
	if t.events != nil {
		t.events.Close()
		t.listener.Wait()
	}
}

// Configure gives our ends of the tunnels. It must precede the programs' use of them.
func (t *Table) Configure(local Local) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if reflect.DeepEqual(local, t.local) {
		return nil
	}
	err := t.write(local)
	if err == nil {
		t.local = local
	}
	return err
}

// listen reads all the policies again after any event, or a lost one.
func (t *Table) listen(changed func()) {
	for rtnl.AwaitEvents(t.events) {
		t.mu.Lock()
		err := t.write(t.local)
		t.mu.Unlock()
		if err != nil {
			t.log.Error("cannot follow the host's IPsec policies", "cause", err)
		}
		changed()
	}
}

// write adds before it removes, so that what stays covered is never uncovered.
func (t *Table) write(local Local) error {
	coverage, err := Read(local)
	if err != nil {
		return err
	}
	errs := []error{t.datapath.HasIpsec.Set(len(coverage)+len(t.written) > 0)}
	for far, covered := range coverage {
		if old, ok := t.written[far]; !ok || old != covered {
			entry := datapath.Coverage{Out: uint8(covered.Out), In: uint8(covered.In)}
			errs = append(errs, t.datapath.Ipsec.Put(datapath.PrefixOf(far), entry))
		}
	}
	for far := range t.written {
		if _, ok := coverage[far]; !ok {
			errs = append(errs, t.datapath.Ipsec.Delete(datapath.PrefixOf(far)))
		}
	}
	t.written = coverage
	return errors.Join(append(errs, t.datapath.HasIpsec.Set(len(coverage) > 0))...)
}
