package server

import (
	"maps"
	"slices"
	"sync"

	"vtpe/gen"
)

const tunnelPath = instances + "/vt/tunnels/tunnel"

// router is the far side of the Backend and Source seams.
type router struct {
	changes *Changes

	mu               sync.Mutex
	running          *gen.Root
	onCheck, onApply func(*gen.Root) error
	state            map[string]map[string][]Leaf // by source path and joined keys
}

func newRouter() *router {
	r := &router{changes: NewChanges(), state: map[string]map[string][]Leaf{tunnelPath: {}, instances: {}}}
	r.put(instances, []string{"red"}, Leaf{"state/table-id", uint64(1001)}, Leaf{"state/vpn-label", uint64(16)})
	r.put(tunnelPath, []string{"red", "192.0.2.2", "64500:1"}, tunnelLeaves("UP", 7)...)
	return r
}

func tunnelLeaves(status string, packets uint64) []Leaf {
	return []Leaf{
		{"state/oper-status", status}, {"state/counters/in-pkts", packets}, {"delay/state/forward-ns", int64(-5)},
	}
}

func (r *router) Check(root *gen.Root) error { return r.hook(&r.onCheck)(root) }

func (r *router) Apply(root *gen.Root) error {
	if err := r.hook(&r.onApply)(root); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.running = root
	return nil
}

func (r *router) hook(which *func(*gen.Root) error) func(*gen.Root) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if *which == nil {
		return func(*gen.Root) error { return nil }
	}
	return *which
}

func (r *router) setHook(which *func(*gen.Root) error, f func(*gen.Root) error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	*which = f
}

func (r *router) applied() *gen.Root {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.running
}

// interval returns red's interval-ms as the router has it.
func (r *router) interval() uint32 {
	return *r.applied().GetNetworkInstances().GetNetworkInstance("red").Vt.Pm.Config.IntervalMs
}

// put changes an entry without a word, or with no leaves removes it.
func (r *router) put(path string, keys []string, leaves ...Leaf) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.state[path][joinKeys(keys)] = leaves
	if leaves == nil {
		delete(r.state[path], joinKeys(keys))
	}
}

// tunnel changes or removes a tunnel to 192.0.2.2, and announces that.
func (r *router) tunnel(vrf, rd string, leaves ...Leaf) {
	r.put(tunnelPath, []string{vrf, "192.0.2.2", rd}, leaves...)
	r.changes.Mark(tunnelPath, vrf, "192.0.2.2", rd)
}

// count moves the counter of red's tunnel, unannounced.
func (r *router) count(packets uint64) {
	r.put(tunnelPath, []string{"red", "192.0.2.2", "64500:1"}, tunnelLeaves("UP", packets)...)
}

// sources emit more than they are asked for, except for one exact entry.
func (r *router) sources() (sources []Source) {
	for _, path := range []string{instances, tunnelPath} {
		type emitter = func([]string, []Leaf)
		polled := path == tunnelPath
		sources = append(sources, Source{Path: path, Polled: polled, Read: func(keys []string, emit emitter) {
			r.mu.Lock()
			entries := map[string][]Leaf{}
			if leaves, ok := r.state[path][joinKeys(keys)]; ok {
				entries[joinKeys(keys)] = leaves
			} else if slices.Contains(keys, "") {
				entries = maps.Clone(r.state[path])
			}
			r.mu.Unlock()
			for id, leaves := range entries {
				emit(splitKeys(id), leaves)
			}
		}})
	}
	return sources
}
