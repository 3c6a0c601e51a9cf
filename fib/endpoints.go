package fib

import (
	"log/slog"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// endpointTable owns the datapath's endpoints: the places that tunnels go to.
type endpointTable struct {
	log      *slog.Logger
	datapath *datapath
	revised  chan struct{} // signalled when an endpoint's way has changed
	changes  atomic.Uint64 // counts those changes

	mu       sync.Mutex
	underlay underlay
	peers    map[netip.Addr]*peer
	ids      *numbers
}

// peer is another PE. All its tunnels have one encapsulation.
type peer struct {
	endpoints map[netip.Prefix]*endpoint
	offers    map[Encapsulation]int // how many holders have made each offer
}

// endpointKey is a peer's own address, or one of its tunnel address prefixes.
type endpointKey struct {
	pe     netip.Addr
	prefix netip.Prefix
}

type endpoint struct {
	endpointKey
	id    uint32 // zero if the datapath was full: its packets are dropped and counted
	reach atomic.Pointer[reach]

	holders    int
	learnedMTU int
	learnedAt  time.Time
}

func newEndpointTable(d *datapath, log *slog.Logger, revised chan struct{}) *endpointTable {
	return &endpointTable{
		log:      log,
		datapath: d,
		revised:  revised,
		peers:    map[netip.Addr]*peer{},
		ids:      newNumbers(1, len(d.endpoints)),
	}
}

func (t *endpointTable) hold(key endpointKey, offers Encapsulation) *endpoint {
	t.mu.Lock()
	defer t.mu.Unlock()
	p := t.peers[key.pe]
	if p == nil {
		p = &peer{endpoints: map[netip.Prefix]*endpoint{}, offers: map[Encapsulation]int{}}
		t.peers[key.pe] = p
	}
	e := p.endpoints[key.prefix]
	if e == nil {
		e = &endpoint{endpointKey: key, id: t.ids.take()}
		p.endpoints[key.prefix] = e
		t.datapath.endpoints[e.id].Held = 1
	}
	e.holders++
	if p.offers[offers]++; p.offers[offers] == 1 || e.holders == 1 {
		t.resolve(p)
	}
	return e
}

func (t *endpointTable) release(e *endpoint, offers Encapsulation) {
	t.mu.Lock()
	defer t.mu.Unlock()
	p := t.peers[e.pe]
	if e.holders--; e.holders == 0 {
		delete(p.endpoints, e.prefix)
		t.datapath.endpoints[e.id].Held = 0
		t.ids.give(e.id)
	}
	if p.offers[offers]--; p.offers[offers] == 0 {
		delete(p.offers, offers)
		t.resolve(p)
	}
	if len(p.endpoints) == 0 {
		delete(t.peers, e.pe)
	}
}

func (t *endpointTable) configure(c Transport, core []string) {
	t.mu.Lock()
	same := reflect.DeepEqual(t.underlay.Transport, c) && slices.Equal(t.underlay.core, core)
	t.underlay.Transport, t.underlay.core = c, core
	t.mu.Unlock()
	if !same {
		t.refresh()
	}
}

// refresh asks the host again for the way to every endpoint.
func (t *endpointTable) refresh() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.datapath.HostSwitchesLabels.Set(hostSwitchesLabels()); err != nil {
		t.log.Error("cannot tell the datapath whether the host switches labels", "cause", err)
	}
	for _, p := range t.peers {
		t.resolve(p)
	}
}

func (t *endpointTable) resolve(p *peer) {
	var offers Encapsulation
	for offer := range p.offers {
		offers |= offer
	}
	for _, e := range p.endpoints {
		r := t.underlay.reach(e.endpointKey, offers, e.learnedMTU)
		old := e.reach.Load()
		if reflect.DeepEqual(r, old) {
			continue
		}
		if e.id != 0 {
			entry := &t.datapath.endpoints[e.id]
			idle := 1 - entry.Active
			entry.Way[idle] = r.way()
			atomic.StoreUint32(&entry.Active, idle)
		}
		e.reach.Store(r)
		t.logReach(e, old, r)
		if old != nil {
			t.changes.Add(1)
			signal(t.revised)
		}
		if r.usable() && r.mtu < minIPv6MTU && (old == nil || old.mtu != r.mtu) {
			t.log.Warn("the path to a peer is too small for IPv6 packets of the least MTU", "remote-pe", e.pe, "mtu", r.mtu)
		}
	}
}
