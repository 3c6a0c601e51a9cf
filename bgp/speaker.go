package bgp

import (
	"cmp"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"sync"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// Options are what a Speaker needs of its surroundings. The functions are
// called under its lock: they must not block, nor call the Speaker.
type Options struct {
	// Log may be nil, for silence.
	Log *slog.Logger
	// NeighborChanged, if not nil, is told when a neighbor comes, goes or
	// changes its session state.
	NeighborChanged func(netip.Addr)
	// Resolve gives the IGP's metric for a next hop. It is asked once for each
	// distinct next hop, and again at ResolveAgain. If nil, all are reachable.
	Resolve func(nextHop netip.Addr) (metric uint32, reachable bool)
	// Network carries the sessions; nil means the host's TCP.
	Network Network
}

// A Speaker keeps BGP sessions and the routes that pass over them. It is safe
// for concurrent use.
type Speaker struct {
	log        *slog.Logger
	changed    func(netip.Addr)
	network    Network
	goroutines sync.WaitGroup

	mu        sync.Mutex
	closed    bool
	rib       *rib.RIB
	neighbors map[netip.Addr]*neighbor
	listeners map[netip.AddrPort]net.Listener
}

// New returns a Speaker that does nothing until it is configured.
func New(o Options) *Speaker {
	s := &Speaker{
		log:       cmp.Or(o.Log, slog.New(slog.DiscardHandler)),
		changed:   o.NeighborChanged,
		network:   o.Network,
		neighbors: map[netip.Addr]*neighbor{},
		listeners: map[netip.AddrPort]net.Listener{},
	}
	if s.changed == nil {
		s.changed = func(netip.Addr) {}
	}
	if s.network == nil {
		s.network = hostNetwork{}
	}
	s.rib = rib.New(s.log, o.Resolve)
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
	if err := s.listen(c); err != nil {
		return err
	}

	wanted := map[netip.Addr]bool{}
	var clusters []netip.Addr
	for _, nc := range c.Neighbors {
		wanted[nc.Address] = true
		if nc.ReflectorClient {
			clusters = append(clusters, nc.ClusterID)
		}
		n := s.neighbors[nc.Address]
		if n == nil {
			n = &neighbor{speaker: s, log: s.log.With("neighbor", nc.Address)}
			s.neighbors[nc.Address] = n
			s.changed(nc.Address)
		}
		n.configure(nc, c.terms(nc))
	}
	for addr, n := range s.neighbors {
		if !wanted[addr] {
			n.stop(wire.PeerDeconfigured)
			delete(s.neighbors, addr)
			s.changed(addr)
		}
	}
	s.rib.SetClusters(clusters)
	return nil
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

// Close sends Cease to every peer and waits for every goroutine. It takes no
// route or label back from the services, so forwarding can outlive the speaker.
func (s *Speaker) Close() {
	s.mu.Lock()
	s.closed = true
	for addr := range s.listeners {
		s.closeListener(addr)
	}
	for _, n := range s.neighbors {
		n.stop(wire.AdministrativeShutdown)
	}
	s.mu.Unlock()
	s.goroutines.Wait()
}
