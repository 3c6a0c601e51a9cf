package bgproutes

import (
	"net/netip"
	"slices"
	"sync"

	"vtpe/fib/internal/links"
	"vtpe/fib/internal/underlay"
	"vtpe/internal/dense"
)

// Via is one next hop of a route. It has a PE, a Hop, a VRF or a Border.
type Via struct {
	// To a VRF on another PE, under that PE's VPN label.
	PE     netip.Addr
	RD     uint64
	Label  uint32
	Offers underlay.Encapsulation // zero if the route names none
	Spread netip.Prefix           // its tunnel address prefix, if it has one

	Hop    links.Hop // to a customer's router, on a port of any VRF
	VRF    string    // into another local VRF, to be looked up again
	Border string    // over the VRF's attachment on this border link

	// KeepLabel steers traffic to an exit. A VT label does not stand in for this Label, and the
	// route wins over the Hop that a packet's own label names.
	KeepLabel bool

	Backup bool // only while no other is usable
}

// routeChanges has the latest next hops of each prefix, in the order that they first came. Neighbors in
// that order tend to be neighbors in the kernel's trie, which then misses the cache less.
type routeChanges = dense.Map[prefixKey, *[]Via]

// pendingRoutes are the changes that have not been flushed.
type pendingRoutes struct {
	ready chan struct{}

	mu    sync.Mutex
	byVRF map[string]*routeChanges
	last  *[]Via // routes come in runs with the same next hops, and share them
}

// Set gives a prefix its next hops, or with none deletes it. It does not wait for the kernel.
func (t *Table) Set(vrf string, prefix netip.Prefix, vias []Via) {
	p := &t.pending
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.last == nil || !slices.Equal(vias, *p.last) {
		p.last = new(slices.Clone(vias))
	}
	if p.byVRF[vrf] == nil {
		p.byVRF[vrf] = &routeChanges{}
	}
	p.byVRF[vrf].Swap(keyOf(prefix), p.last)
	signal(p.ready)
}

// FlushDue receives when there are pending routes.
func (t *Table) FlushDue() <-chan struct{} { return t.pending.ready }

func (p *pendingRoutes) take() map[string]*routeChanges {
	p.mu.Lock()
	defer p.mu.Unlock()
	changes := p.byVRF
	p.byVRF = map[string]*routeChanges{}
	return changes
}

// signal wakes whoever waits on c, unless that is already due.
func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
