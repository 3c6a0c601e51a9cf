package router

import (
	"errors"
	"log/slog"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"

	"vtpe/bgp"
	"vtpe/bgp/interconnect"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/vt"
	"vtpe/fib"
	"vtpe/gen"
	"vtpe/internal/journal"
	"vtpe/internal/label"
	"vtpe/internal/model"
	"vtpe/internal/router/intent"
	"vtpe/internal/statedir"
	"vtpe/pm"
	"vtpe/server"
)

// Options are a Router's surroundings.
type Options struct {
	Log      *slog.Logger
	Dir      *statedir.Dir
	Changes  *server.Changes
	NoFIB    bool // run the control plane alone
	Capacity fib.Capacity
}

// Router is the server's Backend.
type Router struct {
	log     *slog.Logger
	changes *server.Changes

	fib        *fib.FIB // nil without a forwarding plane
	labels     *label.Pool
	reserved   *reservation
	bindings   *journal.Journal
	helpers    helpers
	speaker    *bgp.Speaker
	vpn        *l3vpn.Service
	vt         *vt.Service
	releases   *journal.Journal
	borders    *interconnect.Service
	vlans      *journal.Journal
	tunnels    *tunnels
	monitoring *monitoring
	ready      chan struct{} // closed once the fields above are set
	closing    chan struct{}
	restarting sync.WaitGroup
	wg         sync.WaitGroup

	mu      sync.Mutex // held while a configuration is applied
	started bool       // the first has been
	// tunnelsRestarted is set with the first, and called before the sweep.
	tunnelsRestarted func()

	running  atomic.Pointer[intent.Intent]
	applying atomic.Pointer[intent.Intent] // nil but during Apply
	lastFIB  lastConfigured
	lastRead lastRead
}

// New starts a router with no configuration.
func New(o Options) (*Router, error) {
	reserved := &reservation{writeFile: o.Dir.WriteFile, log: o.Log}
	labels, bindings, err := openLabels(o.Dir, reserved, o.Log)
	if err != nil {
		return nil, err
	}
	helpers, err := openHelpers(o.Dir, o.Log)
	if err != nil {
		return nil, err
	}
	vlans, err := journal.Open(o.Dir, vlansFile, o.Log)
	if err != nil {
		return nil, err
	}
	r := &Router{
		vlans:    vlans,
		log:      o.Log,
		changes:  o.Changes,
		labels:   labels,
		bindings: bindings,
		helpers:  helpers,
		closing:  make(chan struct{}),
		ready:    make(chan struct{}),
	}
	r.reserved = reserved
	r.running.Store(new(intent.Intent))
	defer close(r.ready)

	speaker := bgp.Options{Log: o.Log, NeighborChanged: r.neighborChanged, VPNRouteChanged: r.vpnRouteChanged}
	speaker.Helping, speaker.BeforeSend = helpers.note, r.makeDurable
	var forwarder l3vpn.Forwarder = noForwarder{}
	if !o.NoFIB {
		r.fib, err = fib.Open(fib.Options{
			Log:             o.Log,
			Store:           o.Dir,
			Capacity:        o.Capacity,
			VRFChanged:      r.vrfChanged,
			LinkChanged:     r.linkChanged,
			UnderlayChanged: func() { <-r.ready; r.speaker.ResolveAgain() },
			ProblemsChanged: r.problemsChanged,
		})
		if err != nil {
			return nil, err
		}
		speaker.Resolve, forwarder = r.fib.Resolve, fibForwarder{r.fib}
	}
	r.tunnels = newTunnels(r.fib, o.Log, o.Changes)
	r.speaker = bgp.New(speaker)
	r.vpn = l3vpn.New(r.speaker, labels, forwarder)
	r.vpn.Watch(aftWatcher{r})
	if err := r.openTunnels(o.Dir); err != nil {
		return nil, err
	}
	r.openBorders()
	r.monitoring = newMonitoring(r)
	if r.fib != nil {
		r.wg.Go(func() { receive(r.fib, r.tunnels.monitor) })
	}
	return r, nil
}

func receive(f *fib.FIB, monitor *pm.Monitor) {
	for {
		in, err := f.Receive()
		if err != nil {
			return
		}
		monitor.Receive(in)
	}
}

// Close ends the BGP sessions and the measurements. The kernel goes on forwarding.
func (r *Router) Close() {
	close(r.closing)
	r.restarting.Wait()
	r.monitoring.close()
	r.speaker.Close()
	r.borders.Close()
	r.vlans.Close()
	r.releases.Close()
	r.reserved.writers.Wait()
	r.bindings.Close()
	r.helpers.Close()
	if r.fib != nil {
		r.tunnels.monitor.Close()
		r.fib.Close()
	}
	r.wg.Wait()
}

// Check refuses a configuration that no host could run.
func Check(root *gen.Root) error {
	_, err := intent.Read(root)
	return err
}

// Check is the function of that name, for the server.
func (r *Router) Check(root *gen.Root) error {
	_, err := r.lastRead.read(root)
	return err
}

// Apply brings every component to a configuration, or leaves each as it was.
func (r *Router) Apply(root *gen.Root) error {
	next, err := r.lastRead.read(root)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	old := r.running.Load()
	r.applying.Store(next)
	defer r.applying.Store(nil)

	if err := r.labels.Exclude(next.FIB.LocalLabel); err != nil {
		return intent.Path(model.Transport).Errorf("config/local-label", "%w", err)
	}
	releaseBorders, releaseVPNs := r.borders.Hold(), r.vpn.Hold()
	defer releaseBorders()
	defer releaseVPNs()
	// The kernel goes first: it is the likeliest to refuse, and then no session has been reset
	// but those of the CEs that it cuts off, which cannot be told afterwards.
	reattach := r.detachCEs(old, next)
	defer reattach()
	if err := r.configureFIB(old, next); err != nil {
		return errors.Join(err, r.labels.Exclude(old.FIB.LocalLabel))
	}
	first, configured := !r.started, func() {}
	if first {
		r.started, configured = true, r.takeOver(next)
	}
	if err := r.configureBGP(next); err != nil {
		if first {
			return err // there is nothing to go back to, but what the previous run left forwarding
		}
		undo := errors.Join(r.labels.Exclude(old.FIB.LocalLabel), r.configureFIB(next, old), r.configureBGP(old))
		if undo != nil {
			r.log.Error("a configuration failed, and so did going back to the one before", "cause", undo)
		}
		return err
	}
	r.running.Store(next)
	r.warn(old, next)
	configured()
	r.makeDurable()
	return nil
}

// warn tells of what is allowed but cannot work, when it first arises.
func (r *Router) warn(old, next *intent.Intent) {
	lacksCore := func(c *intent.Intent) bool {
		hasVPNs := slices.ContainsFunc(c.VPNs, func(v l3vpn.VRF) bool { return !v.Standalone })
		return hasVPNs && len(c.FIB.CoreInterfaces) == 0
	}
	hasCustomers := func(c *intent.Intent) bool {
		return slices.ContainsFunc(c.BGP.VRFs, func(v bgp.VRF) bool { return len(v.Neighbors) > 0 })
	}
	for _, w := range next.Warnings {
		if !slices.Contains(old.Warnings, w) {
			r.log.Warn("a setting may not do what is meant", "cause", w)
		}
	}
	switch {
	case r.fib != nil && lacksCore(next) && !lacksCore(old):
		r.log.Warn("no tunnel will be accepted until /transport/config/core-interfaces names an interface")
	case r.fib == nil && hasCustomers(next) && !hasCustomers(old):
		r.log.Warn("BGP neighbors in VRFs stay idle without a forwarding plane")
	}
}

// detachCEs ends the sessions that the next configuration of the FIB would cut off.
func (r *Router) detachCEs(old, next *intent.Intent) (reattach func()) {
	if r.fib == nil || reflect.DeepEqual(old.FIB, next.FIB) {
		return func() {}
	}
	return r.speaker.Detach(next.BGP, assumedAttachments(&old.FIB), assumedAttachments(&next.FIB))
}

func (r *Router) configureFIB(old, next *intent.Intent) error {
	if r.fib == nil {
		assumeLocalRoutes(r.vpn, old.FIB.VRFs, next.FIB.VRFs)
		return nil
	}
	err := r.lastFIB.configure(r.fib, &next.FIB)
	if used, ok := errors.AsType[*fib.TableInUseError](err); ok {
		return intent.InstancePath(used.VRF).Errorf("config/table-id", "%w", used)
	}
	return err
}

func (r *Router) configureBGP(c *intent.Intent) error {
	if err := r.monitoring.collector.Listen(c.Collector); err != nil {
		return err
	}
	if err := r.speaker.Configure(c.BGP); err != nil {
		return err
	}
	r.tunnels.configure(c.VT)
	r.vt.Configure(transport(c), c.Measured())
	r.tunnels.forgetDisabled()
	configureVPNs := func() error { return r.vpn.Configure(transport(c), c.VPNs) }
	if err := r.borders.Configure(c.Interconnect, configureVPNs); err != nil {
		return err
	}
	r.monitoring.configure(c)
	// Last, since it may end sessions. It has its socket, and so cannot fail.
	return r.monitoring.collector.Configure(c.Collector)
}
