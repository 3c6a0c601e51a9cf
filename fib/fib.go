package fib

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
)

// Store keeps a few small files for as long as the kernel keeps our objects.
type Store interface {
	ReadFile(name string) ([]byte, error)
	WriteFile(name string, data []byte) error
}

// Options are a FIB's surroundings. The callbacks must not call Configure or Close.
type Options struct {
	Log   *slog.Logger
	Store Store

	// LocalRoutes is given a VRF's usable connected and static prefixes when they change.
	LocalRoutes func(vrf string, prefixes []netip.Prefix)
	// LinkChanged is called when Link would give a new answer.
	LinkChanged func(name string)
	// UnderlayChanged is called when Resolve might give a new answer.
	UnderlayChanged func()
}

// FIB is the forwarding plane of one network namespace. It is safe for concurrent use.
type FIB struct {
	opts     Options
	claim    io.Closer
	datapath *datapath
	tunnels  *tunnelTable
	remote   *remoteRoutes
	links    *linkTable
	watcher  *watcher
	channel  *channel
	done     chan struct{}
	wg       sync.WaitGroup

	mu        sync.Mutex // held while the kernel is being changed
	kernel    *kernel    // nil until the first Configure
	config    Config
	announced map[string][]netip.Prefix
}

// Open loads the datapath. It changes nothing else: what an earlier daemon left goes on
// forwarding until the first Configure.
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
	if f.datapath, err = openDatapath(); err != nil {
		return nil, err
	}
	f.tunnels = newTunnelTable(f.datapath, opts.Log)
	if f.remote, err = newRemoteRoutes(f.tunnels, opts.Log); err != nil {
		return nil, err
	}
	if f.channel, err = openChannel(f.datapath); err != nil {
		return nil, err
	}
	if f.watcher, err = openWatcher(); err != nil {
		return nil, err
	}
	f.wg.Go(f.watcher.run)
	f.wg.Go(f.follow)
	return f, nil
}

// Close stops following changes. The kernel goes on forwarding as it was last told.
// No method but Receive may be running, or be called afterwards.
func (f *FIB) Close() {
	close(f.done)
	f.watcher.close()
	f.wg.Wait()
	f.release()
}

func (f *FIB) release() {
	if f.channel != nil {
		f.channel.close()
	}
	if f.remote != nil {
		f.remote.socket.close()
	}
	if f.datapath != nil {
		f.datapath.close()
	}
	if f.claim != nil {
		f.claim.Close()
	}
}

// Configure brings the kernel to c. If the kernel refuses a part, all is put back.
func (f *FIB) Configure(c Config) error {
	f.mu.Lock()
	defer f.mu.Unlock()

	old := f.tunnels.tablesNow()
	tables, err := assignTables(c.VRFs, old)
	if err != nil {
		return err
	}
	if f.kernel == nil {
		if err := f.takeOver(); err != nil {
			return err
		}
	}
	if err = f.apply(c, tables); err == nil {
		f.config = c
	} else if undo := f.apply(f.config, old); undo != nil {
		f.opts.Log.Error("the kernel refused a change, and part of undoing it", "cause", undo)
	}
	f.announce()
	return err
}

// takeOver replaces an earlier daemon's internal link, which takes its remote routes along
// and stops its programs. Its other objects are kept or removed as the first plan says.
func (f *FIB) takeOver() error {
	k, err := discover(f.opts.Store)
	if err != nil {
		return err
	}
	if k.inside, err = createInside(f.datapath); err != nil {
		return err
	}
	k.datapath = f.datapath
	f.channel.outside.Store(int32(k.inside.peer))
	f.remote.inside = k.inside.index
	f.kernel = k
	return nil
}

// apply empties a table of one VRF's remote routes and labels before another VRF can have it.
func (f *FIB) apply(c Config, tables map[string]uint32) error {
	staying := maps.Clone(f.tunnels.tablesNow())
	maps.DeleteFunc(staying, func(vrf string, table uint32) bool { return tables[vrf] != table })
	f.setTables(staying)
	f.links.track(c.interfaceNames())
	err := f.converge(c, tables)
	f.setTables(tables)
	return err
}

func (f *FIB) setTables(tables map[string]uint32) {
	f.tunnels.setTables(tables)
	f.remote.setTables(tables)
}

// converge goes round again if it set a link up or down, because routes depend on that.
func (f *FIB) converge(c Config, tables map[string]uint32) (first error) {
	for {
		stale, err := f.links.refresh()
		f.kernel.doubt(stale...)
		first = cmp.Or(first, err, f.kernel.converge(makePlan(c, tables, f.links.present)))
		if len(f.kernel.toggled) == 0 {
			return first
		}
		f.links.suspect(f.kernel.toggled, nil)
		f.kernel.toggled = nil
	}
}

// announce tells the callbacks what has changed since it last ran.
func (f *FIB) announce() {
	now := f.kernel.localPrefixes()
	for vrf := range f.announced {
		if now[vrf] == nil {
			f.opts.LocalRoutes(vrf, nil)
		}
	}
	for vrf, prefixes := range now {
		if !slices.Equal(prefixes, f.announced[vrf]) {
			f.opts.LocalRoutes(vrf, prefixes)
		}
	}
	f.announced = now
	for _, name := range f.links.publish() {
		f.opts.LinkChanged(name)
	}
}

// follow does the work that no caller waits for.
func (f *FIB) follow() {
	for {
		select {
		case <-f.done:
			return
		case <-f.remote.wake:
			f.mu.Lock()
			if f.kernel != nil {
				f.remote.flush()
			}
			f.mu.Unlock()
		case <-f.watcher.wake:
			f.followLinks(f.watcher.take())
			f.opts.UnderlayChanged()
		}
	}
}

func (f *FIB) followLinks(e events) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if e.overflow {
		e.names = f.config.interfaceNames()
	}
	if !f.links.suspect(e.indexes, e.names) {
		return
	}
	if err := f.converge(f.config, f.tunnels.tablesNow()); err != nil {
		f.opts.Log.Error("an interface changed and cannot be set up", "cause", err)
	}
	f.announce()
}

// Table returns the kernel routing table of a VRF.
func (f *FIB) Table(vrf string) (uint32, bool) {
	table, ok := f.tunnels.tablesNow()[vrf]
	return table, ok
}

// Cleanup removes all that a daemon with this store put into the kernel, and restores the
// settings that it changed. It fails if a daemon is running in this network namespace.
func Cleanup(store Store) error {
	if err := checkPrivilege(); err != nil {
		return err
	}
	claim, err := claimNamespace()
	if err != nil {
		return err
	}
	defer claim.Close()
	k, err := discover(store)
	if err != nil {
		return err
	}
	if err := errors.Join(k.converge(nil), deleteInside()); err != nil {
		return fmt.Errorf("clean up: %w", err)
	}
	return nil
}
