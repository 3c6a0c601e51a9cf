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

// Options are what a Speaker needs of its surroundings. The functions are
// called under its lock: they must not block, nor call the Speaker.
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
	Resolve func(nextHop netip.Addr) (metric uint32, reachable bool)
	// Helping, if not nil, is told whether a neighbor would keep our routes if we
	// restarted now. It may be told the same again.
	Helping func(id NeighborID, helping bool)
	// BeforeSend, if not nil, is called before UPDATEs are written, to make durable
	// what they promise. Unlike the others it runs without the lock, and may block.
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
	network    tcp.Network
	goroutines sync.WaitGroup

	mu          sync.Mutex
	closed      bool
	preserved   bool     // forwarding was kept at the start
	restart     *restart // while selection is deferred
	rib         *rib.RIB
	config      Config
	instances   map[string]*instance
	attachments map[string]Attachment // by VRF, configured or not
}

// New returns a Speaker that does nothing until it is configured.
func New(o Options) *Speaker {
	s := &Speaker{
		log:         cmp.Or(o.Log, slog.New(slog.DiscardHandler)),
		changed:     o.NeighborChanged,
		helping:     o.Helping,
		beforeSend:  o.BeforeSend,
		network:     o.Network,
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
	s.rib = rib.New(s.log, o.Resolve)
	if o.VPNRouteChanged != nil {
		s.rib.VPN(wire.VPNv4).OnTouch(o.VPNRouteChanged)
		s.rib.VPN(wire.VPNv6).OnTouch(o.VPNRouteChanged)
	}
	s.instance(global)
	return s
}

// Configure converges on c, and resets only the sessions that c puts on other
// terms. After an error nothing has changed.
func (s *Speaker) Configure(c Config) error {
	if err := c.Validate(); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return errors.New("the BGP speaker is closed")
	}
	c = c.normal()
	outside := s.instances[global]
	if err := outside.listen(c.listeners()); err != nil {
		return errors.Join(err, outside.listen(s.config.listeners()))
	}
	s.config = c

	var names []string
	kept := map[string]bool{global: true}
	for _, v := range c.VRFs {
		if len(v.Neighbors) > 0 {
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
	s.rib.SetClusters(clusters)
	s.rib.SetAS(c.AS)
	s.reviewRestart()
	return nil
}

// Attach says what a VRF has without BGP, whether or not it has neighbors. A
// session ends at once when no port leads to its neighbor any more.
func (s *Speaker) Attach(vrf string, a Attachment) {
	s.Do(func(*rib.RIB) {
		if s.attachments[vrf] = a; len(a.Ports) == 0 {
			delete(s.attachments, vrf)
		}
		if in := s.instances[vrf]; in != nil && vrf != global {
			in.converge(in.config)
			s.reviewRestart()
		}
	})
}

// ResolveAgain tells the speaker that the underlay has changed.
func (s *Speaker) ResolveAgain() { s.Do((*rib.RIB).ResolveAgain) }

// Do runs f under the speaker's lock, unless the speaker is closed. It is how
// the packages below this one reach the RIB, and of no use to any other.
func (s *Speaker) Do(f func(*rib.RIB)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed {
		f(s.rib)
	}
}

// Close ends every session and waits for every goroutine. It takes no route or
// label back from the services, nor from a peer that has graceful restart, so
// forwarding can outlive the speaker. Other peers are sent Cease.
func (s *Speaker) Close() {
	s.mu.Lock()
	s.closed = true
	for _, in := range s.instances {
		_ = in.listen(nil) // only opening can fail
		for _, n := range in.neighbors {
			n.depart()
		}
	}
	s.mu.Unlock()
	s.goroutines.Wait()
}
