package fib

import (
	"cmp"
	"io"
	"log/slog"
	"maps"
	"net"
	"sync"
)

// Store keeps a few small files for as long as the kernel keeps our objects.
type Store interface {
	ReadFile(name string) ([]byte, error)
	WriteFile(name string, data []byte) error
}

// Options are a FIB's surroundings. The callbacks must not call Configure or Close.
type Options struct {
	Log      *slog.Logger
	Store    Store
	Capacity Capacity

	// VRFChanged is given what a VRF has of its own whenever that changes, and nothing when it goes.
	VRFChanged func(vrf string, s VRFState)
	// LinkChanged is called when Link would give a new answer.
	LinkChanged func(name string)
	// UnderlayChanged is called when Resolve might give a new answer.
	UnderlayChanged func()
}

// FIB is the forwarding plane of one network namespace. It is safe for concurrent use.
type FIB struct {
	opts        Options
	claim       io.Closer
	datapath    *datapath
	links       *linkTable
	labels      *labelTable
	endpoints   *endpointTable
	tunnels     *tunnelTable
	attachments *attachmentTable
	routes      *routeTable
	channel     *channel
	watcher     *watcher
	tooBig      []*net.IPConn
	done        chan struct{}
	wg          sync.WaitGroup

	mu        sync.Mutex // held while the kernel is being changed
	kernel    *kernel    // nil until the first Configure
	legacy    *legacy    // what an earlier daemon left, until it is swept; or nil
	config    Config
	stale     []int // links looked up since the last announcement
	announced map[string]VRFState
}

// Open loads the datapath, and changes nothing else. What an earlier daemon left goes on
// forwarding until it is replaced, or until Sweep.
func Open(opts Options) (_ *FIB, err error) {
	f := &FIB{opts: opts, links: newLinkTable(), done: make(chan struct{})}
	defer func() {
		if err != nil {
			f.release()
		}
	}()
	if err := checkHost(); err != nil {
		return nil, err
	}
	if f.claim, err = claimNamespace(); err != nil {
		return nil, err
	}
	if f.datapath, f.legacy, err = inherit(opts); err != nil {
		return nil, err
	}
	revised := make(chan struct{}, 1)
	f.labels = newLabelTable(f.datapath, f.links)
	f.endpoints = newEndpointTable(f.datapath, opts.Log, revised)
	f.tunnels = newTunnelTable(opts.Log, f.datapath, f.labels, f.endpoints)
	f.attachments = newAttachmentTable(f.datapath, f.links, opts.Log, revised)
	for _, r := range f.resources() {
		r.alarmTo(opts.Log)
	}
	if f.routes, err = newRouteTable(f.tunnels, f.attachments, f.links, opts.Log); err != nil {
		return nil, err
	}
	if f.channel, err = openChannel(f.datapath); err != nil {
		return nil, err
	}
	if f.tooBig, err = listenTooBig(); err != nil {
		return nil, err
	}
	if f.watcher, err = openWatcher(f.routes.socket); err != nil {
		return nil, err
	}
	f.wg.Go(f.watcher.run)
	f.wg.Go(func() { f.follow(revised) })
	for _, c := range f.tooBig {
		f.wg.Go(func() { f.endpoints.learnMTUs(c) })
	}
	return f, nil
}

// Close stops following changes. The kernel goes on forwarding as it was last told.
// No method but Receive may be running, or be called afterwards.
func (f *FIB) Close() {
	close(f.done)
	f.watcher.close()
	closeAll(f.tooBig)
	f.wg.Wait()
	f.labels.close()
	f.release()
}

func (f *FIB) release() {
	if f.channel != nil {
		f.channel.close()
	}
	closeAll(f.tooBig)
	if f.routes != nil {
		f.routes.socket.close()
	}
	if f.datapath != nil {
		f.datapath.close()
	}
	if f.claim != nil {
		f.claim.Close()
	}
}

// Configure brings the kernel to c. If the kernel refuses a part, all is put back; but while taking
// over from an earlier daemon, the rest stays and goes on forwarding.
func (f *FIB) Configure(c Config) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	defer clear(f.datapath.removedCounters)

	old := f.labels.tablesNow()
	if f.kernel == nil {
		old = f.legacy.tablesOf(c.VRFs)
	}
	tables, err := assignTables(c.VRFs, old)
	if err != nil {
		return err
	}
	if f.kernel == nil {
		if err := f.takeOver(c, old, tables); err != nil {
			return err
		}
		if f.legacy != nil {
			// There is no configuration to go back to, and none would stop every customer.
			f.config, err = c, f.apply(c, tables)
			f.announce()
			return err
		}
		old = nil
	}
	if err = f.apply(c, tables); err == nil {
		f.config = c
	} else if undo := f.apply(f.config, old); undo != nil {
		f.opts.Log.Error("the kernel refused a change, and part of undoing it", "cause", undo)
	}
	f.announce()
	return err
}

// apply empties a table of one VRF's BGP routes and labels before another VRF can have it.
func (f *FIB) apply(c Config, tables map[string]uint32) error {
	staying := maps.Clone(f.labels.tablesNow())
	maps.DeleteFunc(staying, func(vrf string, table uint32) bool { return tables[vrf] != table })
	f.setTables(staying)
	f.abandonAllBut(tables)
	f.links.track(c.interfaceNames())
	err := f.converge(c, tables)
	f.setTables(tables)
	f.endpoints.configure(c.Transport, c.CoreInterfaces)
	return err
}

func (f *FIB) setTables(tables map[string]uint32) {
	f.labels.setTables(tables)
	f.attachments.setTables(tables)
	f.routes.setTables(tables)
}

// converge goes round again if it set a link up or down, because routes depend on that.
func (f *FIB) converge(c Config, tables map[string]uint32) (first error) {
	for {
		stale, err := f.links.refresh()
		f.kernel.doubtLinks(stale)
		f.stale = append(f.stale, stale...)
		first = cmp.Or(first, err, f.kernel.converge(makePlan(c, tables, f.links.present)))
		if len(f.kernel.toggled) == 0 {
			return first
		}
		f.links.suspect(f.kernel.toggled, nil)
		f.kernel.toggled = nil
	}
}

// Table returns the kernel routing table of a VRF.
func (f *FIB) Table(vrf string) (uint32, bool) {
	table, ok := f.labels.tablesNow()[vrf]
	return table, ok
}
