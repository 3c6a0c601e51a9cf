package fib

import (
	"cmp"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"vtpe/fib/internal/attachments"
	"vtpe/fib/internal/bgproutes"
	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/host"
	"vtpe/fib/internal/ipsec"
	"vtpe/fib/internal/lfib"
	"vtpe/fib/internal/links"
	"vtpe/fib/internal/problems"
	"vtpe/fib/internal/rtnl"
	"vtpe/fib/internal/takeover"
	"vtpe/fib/internal/tunnels"
	"vtpe/fib/internal/underlay"
)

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
	// ProblemsChanged, if it is set, is called when Problems would give a new answer.
	ProblemsChanged func()
}

// FIB is the forwarding plane of one network namespace. It is safe for concurrent use.
type FIB struct {
	opts        Options
	datapath    *datapath.Datapath
	links       *links.Table
	host        *host.Host
	endpoints   *underlay.Table
	ipsec       *ipsec.Table
	labels      *lfib.Table
	tunnels     *tunnels.Table
	channel     *tunnels.Channel
	attachments *attachments.Table
	routes      *bgproutes.Table
	takeover    *takeover.Takeover
	watcher     *rtnl.Watcher
	inspector   *problems.Inspector

	tables   atomic.Pointer[map[string]uint32] // each VRF's routing table; replaced, never changed
	done     chan struct{}
	follower sync.WaitGroup
	closers  []func() // in the order of opening

	mu         sync.Mutex // held while the host's objects or BGP's routes are being changed
	configured bool
	config     Config
	announced  map[string]VRFState
}

// Open loads the datapath, and changes nothing else. What an earlier daemon left goes on
// forwarding until it is replaced, or until Sweep.
func Open(opts Options) (*FIB, error) {
	opts.Capacity.Tunnels = cmp.Or(opts.Capacity.Tunnels, DefaultCapacity.Tunnels)
	opts.Capacity.Peers = cmp.Or(opts.Capacity.Peers, DefaultCapacity.Peers)
	f := &FIB{opts: opts, done: make(chan struct{}), inspector: problems.NewInspector(opts.Log)}
	f.tables.Store(new(map[string]uint32))
	if err := f.openParts(); err != nil {
		f.closeParts()
		return nil, err
	}
	f.follower.Go(f.follow)
	f.follower.Go(f.inspect)
	return f, nil
}

func (f *FIB) openParts() error {
	if err := host.Check(); err != nil {
		return err
	}
	claim, err := host.ClaimNamespace()
	if err != nil {
		return err
	}
	f.onClose(func() { claim.Close() })

	log := f.opts.Log
	if f.datapath, f.takeover, err = takeover.Load(f.opts.Capacity, log); err != nil {
		return err
	}
	f.onClose(f.datapath.Close)
	markNexthopsDirty := func() { f.routes.MarkNexthopsDirty() }
	if f.endpoints, err = underlay.Open(f.datapath, log, markNexthopsDirty); err != nil {
		return err
	}
	f.onClose(f.endpoints.Close)

	if f.ipsec, err = ipsec.Open(f.datapath, log, f.inspector.Wake); err != nil {
		return err
	}
	f.onClose(f.ipsec.Close)
	earlier, err := host.EarlierHookPrograms()
	if err != nil {
		return err
	}
	f.onClose(earlier.Close)

	f.links = links.New(log)
	f.host = host.New(f.datapath, earlier, f.links, f.opts.Store, log)
	f.labels = lfib.New(f.datapath, f.links, log)
	f.onClose(f.labels.Close)
	f.attachments = attachments.New(f.datapath, f.links, log, markNexthopsDirty)
	f.tunnels = tunnels.New(f.datapath, f.labels, f.endpoints, log)
	if f.channel, err = tunnels.OpenChannel(f.tunnels); err != nil {
		return err
	}
	f.onClose(f.channel.Close)

	socket, err := rtnl.OpenBatch()
	if err != nil {
		return err
	}
	f.onClose(socket.Close)
	f.routes = bgproutes.New(bgproutes.Lower{
		Socket: socket, Datapath: f.datapath, Links: f.links,
		Endpoints: f.endpoints, Tunnels: f.tunnels, Attachments: f.attachments,
	}, log)
	if f.watcher, err = rtnl.Watch(socket); err != nil {
		return err
	}
	f.onClose(f.watcher.Close)
	return nil
}

// Close stops following changes. The kernel goes on forwarding as it was last told.
// No method but Receive may be running, or be called afterwards.
func (f *FIB) Close() {
	close(f.done)
	f.follower.Wait()
	f.closeParts()
}

func (f *FIB) onClose(closer func()) { f.closers = append(f.closers, closer) }

func (f *FIB) closeParts() {
	for _, closer := range slices.Backward(f.closers) {
		closer()
	}
}

// Supported says what keeps this process from making network namespaces and forwarding in
// them, if anything. It tries the kernel in a namespace of its own and leaves nothing behind.
func Supported() error { return host.Supported() }

// Cleanup removes all that a daemon with this store put into the kernel, and restores the
// settings that it changed. It fails if a daemon is running in this network namespace.
func Cleanup(store Store) error { return host.Cleanup(store) }
