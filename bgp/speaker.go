package bgp

import (
	"cmp"
	"errors"
	"log/slog"
	"net/netip"
	"sync"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/internal/tcp"
	"vtpe/bgp/wire"
)

// Options are what a Speaker needs of its surroundings. The functions must not call
// the Speaker. All but Resolve and BeforeSend run under its lock, and must not block.
type Options struct {
	// Log may be nil, for silence.
	Log *slog.Logger
	// NeighborChanged, if not nil, is told when a neighbor comes, goes or
	// changes its session state.
	NeighborChanged func(vrf string, address netip.Addr)
	// VPNRouteChanged, if not nil, is told of a key for which VPNRoutes may have a new answer.
	VPNRouteChanged func(wire.VPNKey)
	// Resolve gives the IGP's metric for a next hop. It is asked once for each
	// distinct next hop, and again at ResolveAgain. If nil, all are reachable.
	// It may be called from several goroutines at once.
	Resolve func(nextHop netip.Addr) (metric uint32, reachable bool)
	// Helping, if not nil, is told whether a neighbor would keep our routes if we
	// restarted now. It may be told the same again.
	Helping func(id NeighborID, helping bool)
	// BeforeSend, if not nil, is called before UPDATEs are written, to make durable
	// what they promise. KEEPALIVEs do not wait for it.
	BeforeSend func()
	// Network carries the sessions; nil means the host's TCP.
	Network tcp.Network
}

// A Speaker keeps BGP sessions and the routes that pass over them. It is safe
// for concurrent use.
type Speaker struct {
	log        *slog.Logger
	changed    func(string, netip.Addr)
	helping    func(NeighborID, bool)
	beforeSend func()
	resolve    func(netip.Addr) (uint32, bool)
	network    tcp.Network
	goroutines sync.WaitGroup

	// The locks, in the order of taking.
	resolveMu fifoLock // held through a ResolveAgain
	eventMu   fifoLock // held through an event, even while it yields
	mu        fifoLock // "the speaker's lock", which guards the rest

	underlayVersion uint64 // counts the calls of ResolveAgain
	closed          bool
	preserved       bool     // forwarding was kept at the start
	restart         *restart // while selection is deferred
	rib             *rib.RIB
	config          Config
	instances       map[string]*instance
	attachments     map[string]Attachment // by VRF, configured or not
}

// New returns a Speaker that does nothing until it is configured.
func New(o Options) *Speaker {
	s := &Speaker{
		log:         cmp.Or(o.Log, slog.New(slog.DiscardHandler)),
		changed:     o.NeighborChanged,
		helping:     o.Helping,
		beforeSend:  o.BeforeSend,
		resolve:     o.Resolve,
		network:     o.Network,
		resolveMu:   newFIFOLock(),
		eventMu:     newFIFOLock(),
		mu:          newFIFOLock(),
		instances:   map[string]*instance{},
		attachments: map[string]Attachment{},
	}
	if s.changed == nil {
		s.changed = func(string, netip.Addr) {}
	}
	if s.helping == nil {
		s.helping = func(NeighborID, bool) {}
	}
	if s.beforeSend == nil {
		s.beforeSend = func() {}
	}
	if s.network == nil {
		s.network = tcp.Host{}
	}
	if s.resolve == nil {
		s.resolve = func(netip.Addr) (uint32, bool) { return 0, true }
	}
	s.rib = rib.New(s.log)
	if o.VPNRouteChanged != nil {
		s.rib.VPN(wire.VPNv4).LocRIB().Watch(o.VPNRouteChanged)
		s.rib.VPN(wire.VPNv6).LocRIB().Watch(o.VPNRouteChanged)
	}
	s.instance(global)
	return s
}

// Configure converges on c, and resets only the sessions whose parameters c
// changes. After an error nothing has changed.
func (s *Speaker) Configure(c Config) error {
	if err := c.Validate(); err != nil {
		return err
	}
	err := errors.New("the BGP speaker is closed")
	s.DoYielding(func(*rib.RIB) { err = s.converge(c.normalized()) })
	return err
}

func (s *Speaker) converge(c Config) error {
	outside := s.instances[global]
	if err := outside.listen(c.listeners()); err != nil {
		return errors.Join(err, outside.listen(s.config.listeners()))
	}
	s.logDrain(c.Drain)
	s.config = c

	var names []string
	kept := map[string]bool{global: true}
	for _, v := range c.VRFs {
		if len(v.Neighbors)+len(v.Dynamic) > 0 {
			names, kept[v.Name] = append(names, v.Name), true
		}
	}
	for name, in := range s.instances {
		if !kept[name] {
			in.converge(VRF{Name: name})
			delete(s.instances, name)
		}
	}
	s.rib.SetVRFs(names)
	s.rib.SetBorders(c.borders())
	for _, v := range append(c.VRFs, c.global()) {
		if kept[v.Name] {
			s.instance(v.Name).converge(v)
		}
	}

	var clusters []netip.Addr
	for _, n := range c.Neighbors {
		if n.ReflectorClient {
			clusters = append(clusters, n.ClusterID)
		}
	}
	for _, d := range c.Dynamic {
		if d.Template.ReflectorClient {
			clusters = append(clusters, d.Template.ClusterID)
		}
	}
	s.rib.SetClusters(clusters)
	s.rib.SetAS(c.AS)
	s.updateDeferral()
	return nil
}

// Attach says what a VRF has without BGP, whether or not it has neighbors. A
// session ends at once when no port leads to its neighbor any more.
func (s *Speaker) Attach(vrf string, a Attachment) {
	s.DoYielding(func(*rib.RIB) {
		s.attachments[vrf] = a
		if len(a.Ports) == 0 {
			delete(s.attachments, vrf)
		}
		if in := s.instances[vrf]; in != nil && vrf != global {
			in.converge(in.config)
			s.updateDeferral()
		}
	})
}

// AwaitDurable calls [Options.BeforeSend], for a package below this one that tells of labels too.
func (s *Speaker) AwaitDurable() { s.beforeSend() }

// Close ends every session and waits for every goroutine. It takes no route or
// label back from the services, nor from a peer that has graceful restart, so
// forwarding can outlive the speaker. Other peers are sent Cease.
func (s *Speaker) Close() {
	s.runEvent(func() {
		s.closed = true
		for _, in := range s.instances {
			_ = in.listen(nil) // only opening can fail
			for _, n := range in.neighbors {
				n.shutdown()
			}
		}
	})
	s.goroutines.Wait()
}
