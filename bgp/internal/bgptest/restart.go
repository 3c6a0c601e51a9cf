package bgptest

import (
	"maps"
	"slices"
	"sync"
	"time"

	"vtpe/bgp"
	"vtpe/bgp/vt"
	"vtpe/internal/label"
)

// The daemon's times: the default selection-deferral-time, and how long after
// selection the routes of the previous run go on forwarding.
const (
	deferral   = time.Minute
	sweepDelay = time.Second
)

// stateDir is what a router keeps from one run to the next.
type stateDir struct {
	releases releases // under the speaker's lock

	mu        sync.Mutex
	nextLabel uint32
	owners    map[uint32]string
	helpers   map[bgp.NeighborID]bool
}

func newStateDir(firstLabel uint32) *stateDir {
	return &stateDir{
		releases: releases{}, nextLabel: firstLabel, owners: map[uint32]string{}, helpers: map[bgp.NeighborID]bool{},
	}
}

func (d *stateDir) openPool() *label.Pool {
	pool := label.NewPool(label.Options{Start: d.nextLabel, Store: d, Reserve: d.reserve})
	for l, owner := range maps.Clone(d.owners) {
		pool.Inherit(owner, l, false)
	}
	return pool
}

func (d *stateDir) reserve(next uint32) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.nextLabel = next
}

// Bind implements label.Store.
func (d *stateDir) Bind(l uint32, owner string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.owners[l] = owner
}

// Unbind implements label.Store.
func (d *stateDir) Unbind(l uint32) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.owners, l)
}

func (d *stateDir) noteHelper(id bgp.NeighborID, helping bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.helpers, id)
	if helping {
		d.helpers[id] = true
	}
}

// releases implements vt.Store.
type releases map[string]string

func (r releases) Entries() map[string]string { return maps.Clone(r) }
func (r releases) Set(key, value string)      { r[key] = value }
func (r releases) Delete(key string)          { delete(r, key) }

// Successor returns the next run of a router that is closed, with the same configuration. Give it
// its local routes, and call TakeOver.
func (n *Network) Successor(old *Router) *Router {
	r := newRouter(n.t, old.id, host{n, Addr(old.id)}, old.dir)
	r.Config, r.Transport, r.VRFs, r.NoVT = old.Config, old.Transport, old.VRFs, old.NoVT
	return r
}

// TakeOver is the first Apply of a Successor, in the daemon's steps. Kept is what the datapath
// holds, or nil after a reboot. Swept is sent the state at the moment when the datapath would
// drop what has not been learned again.
func (r *Router) TakeOver(kept *State) (swept <-chan State) {
	var tunnels []vt.Tunnel
	if kept != nil {
		for _, t := range kept.Tunnels {
			t.Lost, t.Offers = 0, 0 // which the datapath does not note
			tunnels = append(tunnels, t)
			if t.LocalLabel != 0 {
				r.VT.Inherit(t.Key, t.LocalLabel, t.LocalPair)
			}
		}
	}
	restarted, state := r.VT.Restore(tunnels), make(chan State, 1)
	awaited := slices.Collect(maps.Keys(r.dir.helpers))
	if kept == nil && len(r.VRFs) > 0 || len(awaited) == 0 {
		clear(r.dir.helpers)
		r.Apply()
		restarted()
		state <- r.State()
		return state
	}

	configured, selected := r.Restart(bgp.Restart{Awaited: awaited, Deferral: deferral})
	r.Apply()
	configured()
	go func() {
		select {
		case <-selected:
		case <-r.t.Context().Done():
			return
		}
		select {
		case <-time.After(sweepDelay):
			restarted()
			state <- r.State()
		case <-r.t.Context().Done():
		}
	}()
	return state
}
