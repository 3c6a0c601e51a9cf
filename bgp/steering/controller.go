package steering

import (
	"log/slog"
	"maps"
	"net/netip"
	"reflect"
	"sync"

	"vtpe/bgp"
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// Controller keeps a speaker's steering routes in line with policies and labels.
type Controller struct {
	log     *slog.Logger
	speaker *bgp.Speaker
	labels  Labels
	changed func(policy string)

	wake    chan struct{}
	closing chan struct{}
	running sync.WaitGroup

	dirtyMu sync.Mutex
	dirty   map[netip.Addr]bool // the routers whose labels or sessions have changed

	mu       sync.Mutex // taken before the speaker's lock
	policies map[string]*entry
}

type entry struct {
	Policy
	egressIsNeighbor bool // an enabled one, so that its session says whether it is alive
	state            State
}

func (p Policy) key() wire.VPNKey {
	return wire.VPNKey{RD: p.Exit.RD, Prefix: wire.PrefixFrom(p.Prefix)}
}

// New returns a controller with no policies. It calls changed, which must not
// block, when a policy has a new state. Close it before the speaker.
func New(log *slog.Logger, speaker *bgp.Speaker, labels Labels, changed func(policy string)) *Controller {
	c := &Controller{
		log: log, speaker: speaker, labels: labels, changed: changed,
		wake: make(chan struct{}, 1), closing: make(chan struct{}),
		dirty: map[netip.Addr]bool{}, policies: map[string]*entry{},
	}
	speaker.Do(func(r *rib.RIB) {
		r.WatchSessions(func(session *rib.SessionRecord) { c.Review(session.Peer.Address) })
	})
	c.running.Go(c.run)
	return c
}

// Close withdraws nothing: the routes go with the speaker's sessions.
func (c *Controller) Close() {
	close(c.closing)
	c.running.Wait()
}

// Review says that a router's labels have changed. It never blocks.
func (c *Controller) Review(router netip.Addr) {
	c.dirtyMu.Lock()
	c.dirty[router] = true
	c.dirtyMu.Unlock()
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *Controller) run() {
	for {
		select {
		case <-c.closing:
			return
		case <-c.wake:
		}
		c.dirtyMu.Lock()
		dirty := maps.Clone(c.dirty)
		clear(c.dirty)
		c.dirtyMu.Unlock()

		c.mu.Lock()
		var affected []*entry
		for _, e := range c.policies {
			hit := dirty[e.Egress]
			for _, router := range e.Routers {
				hit = hit || dirty[router]
			}
			if hit {
				affected = append(affected, e)
			}
		}
		c.apply(nil, affected)
		c.mu.Unlock()
	}
}

// Configure converges on the policies, of which no two may have the same prefix and RD.
// Call it after each Configure of the speaker.
func (c *Controller) Configure(policies []Policy) {
	neighbors := c.speaker.EnabledNeighbors()
	c.mu.Lock()
	defer c.mu.Unlock()
	gone := map[wire.VPNKey]bool{}
	for _, e := range c.policies {
		gone[e.key()] = true
	}
	before := c.policies
	c.policies = make(map[string]*entry, len(policies))
	var edited []*entry
	for _, p := range policies {
		e := before[p.Name]
		if e == nil || !reflect.DeepEqual(e.Policy, p) || e.egressIsNeighbor != neighbors[p.Egress] {
			e = &entry{Policy: p, egressIsNeighbor: neighbors[p.Egress]}
			edited = append(edited, e)
		}
		c.policies[p.Name] = e
		delete(gone, p.key())
	}
	c.apply(gone, edited)
}

// apply decides about some policies, and then withdraws the routes that have none.
func (c *Controller) apply(gone map[wire.VPNKey]bool, entries []*entry) {
	if len(gone)+len(entries) == 0 {
		return
	}
	c.speaker.Do(func(r *rib.RIB) {
		peers := map[netip.Addr]*rib.Peer{}
		for session := range r.Sessions() {
			if p := session.Peer; p.VRF == "" {
				peers[p.Address] = p
			}
		}
		for _, e := range entries {
			key, was := e.key(), e.state
			egressDown := e.egressIsNeighbor && peers[e.Egress] == nil
			e.state = decide(e.Policy, c.labels, egressDown, func(router netip.Addr) bool {
				p := peers[router]
				return p != nil && p.AS == p.LocalAS && p.Families[key.Prefix.Family()] != wire.Code{}
			})
			switch {
			case e.state == was:
				continue
			case e.state.Label == 0:
				r.Unsteer(key)
			case e.state.Label != was.Label:
				r.Steer(key, e.state.Label, e.Egress, e.Targets, e.recipients())
			}
			if e.state.Reason == "" {
				c.log.Info("steering policy in effect", "policy", e.Name, "label", e.state.Label)
			} else {
				c.log.Warn("steering policy not in full effect",
					"policy", e.Name, "active", e.state.Active, "cause", e.state.Reason)
			}
			c.changed(e.Name)
		}
		for key := range gone {
			r.Unsteer(key)
		}
	})
}

// States describes the policy with one name or, if that is empty, all.
func (c *Controller) States(name string) (states []State) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.policies[name]; e != nil {
		return []State{e.state}
	}
	if name == "" {
		for _, e := range c.policies {
			states = append(states, e.state)
		}
	}
	return states
}
