package router

import (
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"vtpe/bgp"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/vt"
	"vtpe/fib"
	"vtpe/gen"
	"vtpe/internal/label"
	"vtpe/internal/router/intent"
	"vtpe/internal/statedir"
	"vtpe/pm"
	"vtpe/server"
)

// Options are a Router's surroundings.
type Options struct {
	Log     *slog.Logger
	Dir     *statedir.Dir
	Changes *server.Changes
	NoFIB   bool // run the control plane alone
}

// Router is the server's Backend.
type Router struct {
	log     *slog.Logger
	changes *server.Changes

	fib     *fib.FIB // nil without a forwarding plane
	labels  *label.Pool
	speaker *bgp.Speaker
	vpn     *l3vpn.Service
	vt      *vt.Service
	tunnels *tunnels
	ready   chan struct{} // closed once the fields above are set
	wg      sync.WaitGroup

	mu      sync.Mutex // held while a configuration is applied
	running atomic.Pointer[intent.Intent]
}

// New starts a router with no configuration.
func New(o Options) (*Router, error) {
	labels, err := openLabels(o.Dir, o.Log)
	if err != nil {
		return nil, err
	}
	r := &Router{log: o.Log, changes: o.Changes, labels: labels, ready: make(chan struct{})}
	r.running.Store(new(intent.Intent))
	defer close(r.ready)

	speaker := bgp.Options{Log: o.Log, NeighborChanged: r.neighborChanged}
	var forwarder l3vpn.Forwarder = noForwarder{}
	if !o.NoFIB {
		r.fib, err = fib.Open(fib.Options{
			Log:   o.Log,
			Store: o.Dir,
			VRFChanged: func(vrf string, s fib.VRFState) {
				var prefixes []netip.Prefix
				for _, route := range s.Routes {
					prefixes = append(prefixes, route.Prefix)
				}
				r.vpn.SetLocalRoutes(vrf, prefixes)
			},
			LinkChanged:     func(name string) { r.changes.Mark(interfacePath, name) },
			UnderlayChanged: func() { <-r.ready; r.speaker.ResolveAgain() },
		})
		if err != nil {
			return nil, err
		}
		speaker.Resolve, forwarder = r.fib.Resolve, fibForwarder{r.fib}
	}
	r.tunnels = newTunnels(r.fib, o.Log, o.Changes)
	r.speaker = bgp.New(speaker)
	r.vpn = l3vpn.New(r.speaker, labels, forwarder)
	r.vt = vt.New(r.speaker, labels, r.vpn, r.tunnels)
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
	r.speaker.Close()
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
func (*Router) Check(root *gen.Root) error { return Check(root) }

// Apply brings every component to a configuration, or leaves each as it was.
func (r *Router) Apply(root *gen.Root) error {
	next, err := intent.Read(root)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	old := r.running.Load()

	// The kernel goes first: it is the likeliest to refuse, and then no session has been reset.
	if err := r.configureFIB(old, next); err != nil {
		return err
	}
	if err := r.configureBGP(next); err != nil {
		if undo := errors.Join(r.configureFIB(next, old), r.configureBGP(old)); undo != nil {
			r.log.Error("a configuration failed, and so did going back to the one before", "cause", undo)
		}
		return err
	}
	r.running.Store(next)
	if r.fib != nil && len(next.VPNs) > 0 && len(next.FIB.CoreInterfaces) == 0 &&
		(len(old.VPNs) == 0 || len(old.FIB.CoreInterfaces) > 0) {
		r.log.Warn("no tunnel will be accepted until /transport/config/core-interfaces names an interface")
	}
	return nil
}

func (r *Router) configureFIB(old, next *intent.Intent) error {
	if r.fib == nil {
		assumeLocalRoutes(r.vpn, old.FIB.VRFs, next.FIB.VRFs)
		return nil
	}
	err := r.fib.Configure(next.FIB)
	if used, ok := errors.AsType[*fib.TableInUseError](err); ok {
		return intent.InstancePath(used.VRF).Errorf("config/table-id", "%w", used)
	}
	return err
}

func (r *Router) configureBGP(c *intent.Intent) error {
	if err := r.speaker.Configure(c.BGP); err != nil {
		return err
	}
	r.tunnels.configure(c.VT)
	r.vt.Configure(c.FIB.Source, slices.DeleteFunc(slices.Clone(c.VPNs), func(v l3vpn.VRF) bool {
		_, enabled := c.VT[v.Name]
		return !enabled
	}))
	r.tunnels.forgetAllBut(c.VT)
	return r.vpn.Configure(c.FIB.Source, c.VPNs)
}
