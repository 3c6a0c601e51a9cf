package underlay

import (
	"fmt"
	"log/slog"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cilium/ebpf/ringbuf"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/idpool"
)

// Table has the endpoints: the places that tunnels go to.
type Table struct {
	log      *slog.Logger
	datapath *datapath.Datapath
	changed  func()
	ids      *idpool.Pool

	tooBig   *ringbuf.Reader
	listener sync.WaitGroup

	mu        sync.Mutex
	config    config
	peers     map[netip.Addr]*peer
	inherited []uint32 // the IDs of an earlier daemon's endpoints, until Sweep
}

// peer is another PE. All its tunnels have one encapsulation.
type peer struct {
	endpoints map[netip.Prefix]*Endpoint
	offers    map[Encapsulation]int // how many references came with each offer
	version   int                   // counts the times that its paths were set
}

// endpointKey is a peer's own address, or one of its tunnel address prefixes.
type endpointKey struct {
	pe     netip.Addr
	prefix netip.Prefix
}

// Endpoint is an entry in the datapath, with a reference count.
type Endpoint struct {
	ID uint32 // zero if the datapath was full: its packets are dropped and counted

	endpointKey
	pathSet atomic.Pointer[pathSet]

	// Guarded by Table.mu.
	refs       int
	learnedMTU int
	learnedAt  time.Time
}

// MTU returns the length of the longest customer packet, or zero if there is no path.
func (e *Endpoint) MTU() int { return e.pathSet.Load().mtu }

// Destination returns the address to which a flow with this hash is tunneled.
func (e *Endpoint) Destination(hash uint32) netip.Addr { return e.pathSet.Load().destination(hash) }

// Open returns an empty table. It calls changed, under its lock, when an endpoint's paths have changed.
func Open(d *datapath.Datapath, log *slog.Logger, changed func()) (*Table, error) {
	tooBig, err := ringbuf.NewReader(d.TooBig)
	if err != nil {
		return nil, fmt.Errorf("read from the datapath: %w", err)
	}
	const whenFull = "traffic to further PEs is dropped; raise --max-peers"
	t := &Table{
		log:      log,
		datapath: d,
		changed:  changed,
		ids:      idpool.ForTable(len(d.Shared.Endpoints), log, "peers", whenFull),
		tooBig:   tooBig,
		peers:    map[netip.Addr]*peer{},
	}
	t.listener.Go(t.learnMTUs)
	return t, nil
}

// Close stops listening for ICMP.
func (t *Table) Close() {
	t.tooBig.Close()
	t.listener.Wait()
}

// Usage returns how full the table is.
func (t *Table) Usage() idpool.Usage { return t.ids.Usage() }

// Acquire returns the endpoint of a PE's tunnel address prefix or, for the zero Prefix, of its address.
func (t *Table) Acquire(pe netip.Addr, prefix netip.Prefix, offers Encapsulation) *Endpoint {
	t.mu.Lock()
	defer t.mu.Unlock()
	p := t.peers[pe]
	if p == nil {
		p = &peer{endpoints: map[netip.Prefix]*Endpoint{}, offers: map[Encapsulation]int{}}
		t.peers[pe] = p
	}
	e := p.endpoints[prefix]
	if e == nil {
		e = &Endpoint{endpointKey: endpointKey{pe, prefix}, ID: t.ids.Acquire()}
		p.endpoints[prefix] = e
		t.datapath.Shared.Endpoints[e.ID].InUse = 1
	}
	e.refs++
	p.offers[offers]++
	if p.offers[offers] == 1 || e.refs == 1 {
		t.resolve(p)
	}
	return e
}

// Release undoes an Acquire with the same offers.
func (t *Table) Release(e *Endpoint, offers Encapsulation) {
	t.mu.Lock()
	defer t.mu.Unlock()
	p := t.peers[e.pe]
	e.refs--
	if e.refs == 0 {
		delete(p.endpoints, e.prefix)
		t.datapath.Shared.Endpoints[e.ID].InUse = 0
		t.ids.Release(e.ID)
	}
	p.offers[offers]--
	if p.offers[offers] == 0 {
		delete(p.offers, offers)
		t.resolve(p)
	}
	if len(p.endpoints) == 0 {
		delete(t.peers, e.pe)
	}
}

// Configure sets the transport and the core interfaces.
func (t *Table) Configure(c Transport, core []string) {
	t.mu.Lock()
	same := reflect.DeepEqual(t.config.Transport, c) && slices.Equal(t.config.core, core)
	t.config.Transport, t.config.core = c, core
	t.mu.Unlock()
	if !same {
		t.Refresh()
	}
}
