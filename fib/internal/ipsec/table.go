package ipsec

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"reflect"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/rtnl"
)

// The multicast groups of linux/xfrm.h.
const (
	groupExpire = 2
	groupPolicy = 8
)

// askEvery is how often a kernel without IPsec is asked whether it has gained it.
const askEvery = 2 * time.Second

// Table keeps the datapath's map of covered addresses true.
type Table struct {
	log      *slog.Logger
	datapath *datapath.Datapath
	stop     context.CancelFunc
	listener sync.WaitGroup

	mu      sync.Mutex
	local   Local
	written Coverage
}

// Open starts to follow the policies. It calls changed after any has changed.
func Open(d *datapath.Datapath, log *slog.Logger, changed func()) (*Table, error) {
	events, err := openEvents()
	if err != nil && !errors.Is(err, unix.EPROTONOSUPPORT) {
		return nil, fmt.Errorf("watch the host's IPsec policies: %w", err)
	}
	ctx, stop := context.WithCancel(context.Background())
	t := &Table{log: log, datapath: d, stop: stop, written: Coverage{}}
	t.listener.Go(func() { t.listen(ctx, events, changed) })
	return t, nil
}

func openEvents() (*os.File, error) { return rtnl.Listen(unix.NETLINK_XFRM, groupExpire|groupPolicy) }

// Close leaves the datapath with what it was last told.
func (t *Table) Close() {
	t.stop()
	t.listener.Wait()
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

// listen reads all the policies again after any event, or a lost one. On a kernel without IPsec events is
// nil, and it goes on asking: the module may be loaded later.
func (t *Table) listen(ctx context.Context, events *os.File, changed func()) {
	for events == nil {
		select {
		case <-ctx.Done():
			return
		case <-time.After(askEvery):
		}
		events, _ = openEvents()
		if events != nil {
			t.reread(changed)
		}
	}
	context.AfterFunc(ctx, func() { events.Close() })
	for rtnl.AwaitEvents(events) {
		t.reread(changed)
	}
}

func (t *Table) reread(changed func()) {
	t.mu.Lock()
	err := t.write(t.local)
	t.mu.Unlock()
	if err != nil {
		t.log.Error("cannot follow the host's IPsec policies", "cause", err)
	}
	changed()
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
