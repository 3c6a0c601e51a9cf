package underlay

import (
	"maps"
	"reflect"
	"slices"
	"sync/atomic"

	"vtpe/fib/internal/rtnl"
)

// Refresh asks the host again for the paths to every endpoint. It does not hold the lock
// meanwhile, since BGP waits for that to change a VT.
func (t *Table) Refresh() {
	if err := t.datapath.HostSwitchesLabels.Set(hostSwitchesLabels()); err != nil {
		t.log.Error("cannot tell the datapath whether the host switches labels", "cause", err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, p := range slices.Collect(maps.Values(t.peers)) {
		for {
			version, l := p.version, t.newLookup(p)
			t.mu.Unlock()
			sets := l.run()
			t.mu.Lock()
			if version == p.version { // otherwise the answer may be older than the one in use
				t.setPaths(p, sets)
				break
			}
		}
	}
}

func (t *Table) resolve(p *peer) { t.setPaths(p, t.newLookup(p).run()) }

// A lookup has what is needed to ask the host for the paths to a peer's endpoints, without the lock.
type lookup struct {
	config      config
	offers      Encapsulation
	learnedMTUs map[*Endpoint]int
}

func (t *Table) newLookup(p *peer) lookup {
	l := lookup{config: t.config, learnedMTUs: map[*Endpoint]int{}}
	for offer := range p.offers {
		l.offers |= offer
	}
	for _, e := range p.endpoints {
		l.learnedMTUs[e] = e.learnedMTU
	}
	return l
}

func (l lookup) run() map[*Endpoint]*pathSet {
	sets := map[*Endpoint]*pathSet{}
	for e, mtu := range l.learnedMTUs {
		sets[e] = l.config.resolve(e.endpointKey, l.offers, mtu)
	}
	return sets
}

func (t *Table) setPaths(p *peer, sets map[*Endpoint]*pathSet) {
	p.version++
	for _, e := range p.endpoints {
		set := sets[e]
		old := e.pathSet.Load()
		if reflect.DeepEqual(set, old) {
			continue
		}
		if e.ID != 0 {
			entry := &t.datapath.Shared.Endpoints[e.ID]
			idle := 1 - entry.Active
			entry.PathSet[idle] = set.entry()
			atomic.StoreUint32(&entry.Active, idle)
		}
		e.pathSet.Store(set)
		t.logReachability(e, old, set)
		if old != nil {
			t.changed()
		}
		if set.usable() && set.mtu < rtnl.MinIPv6MTU && (old == nil || old.mtu != set.mtu) {
			t.log.Warn("the path MTU to a PE is below IPv6's minimum", "remote-pe", e.pe, "mtu", set.mtu)
		}
	}
}

// logReachability logs a PE that has lost its last path, or has one again. old is nil for a new one.
func (t *Table) logReachability(e *Endpoint, old, now *pathSet) {
	wasUsable := old == nil || old.usable()
	switch {
	case e.prefix.IsValid() || wasUsable == now.usable():
	case now.usable():
		t.log.Info("a PE is reachable again", "remote-pe", e.pe)
	case now.encapsulation == 0:
		t.log.Warn("a PE is unreachable", "remote-pe", e.pe,
			"cause", "it is of another address family, or native MPLS has no path to it by a core interface")
	default:
		t.log.Warn("a PE is unreachable", "remote-pe", e.pe, "cause", "the host has no route to it")
	}
}
