package fib

import (
	"errors"
	"fmt"
	"maps"
	"slices"
)

// legacy is what an earlier daemon left forwarding.
//
// Its next hops, endpoints and adjacencies are not understood, only left alone: ours get other
// numbers, and each route or label that we write takes the place of one of theirs. Tunnels and
// attachments are adopted, because their counters must go on. Sweep removes the rest.
type legacy struct {
	tables map[uint64]uint32 // by the hash of the VRF's name

	nexthops, endpoints, adjacencies []uint32
	attachments                      []*attachment
}

// Inherited returns the VTs that an earlier daemon left, from the first Configure until Sweep.
// Only these labels may be given to the same tunnels again: any other would come without the
// counters that the peer expects of it. It also reports whether forwarding was kept at all.
func (f *FIB) Inherited() (vts map[TunnelKey]VT, kept bool) {
	f.mu.Lock()
	kept = f.legacy != nil && f.kernel != nil
	f.mu.Unlock()

	f.tunnels.mu.RLock()
	defer f.tunnels.mu.RUnlock()
	vts = map[TunnelKey]VT{}
	for key, tun := range f.tunnels.byKey {
		if tun.legacy != nil && *tun.legacy != (VT{}) {
			vts[key] = *tun.legacy
		}
	}
	return vts, kept
}

// Sweep removes the routes, labels, VTs and attachments that an earlier daemon left and that
// have not been set since. It must not be called under a lock that the callbacks take.
func (f *FIB) Sweep() {
	f.changeKernel(f.sweep)
}

func (f *FIB) sweep() {
	l := f.legacy
	if l == nil {
		return
	}
	f.legacy = nil
	f.routes.steered--
	f.routes.flush()
	for _, id := range slices.Backward(l.nexthops) { // a group is younger than its members, mostly
		f.routes.socket.deleteNexthop(id)
		f.routes.ids.give(id)
	}
	f.routes.finish()

	f.tunnels.sweep()
	f.labels.sweep(func(uint32) bool { return true })
	for _, id := range l.adjacencies {
		f.labels.ids.give(id)
	}
	for _, id := range l.endpoints {
		f.datapath.endpoints[id].Held = 0
		f.endpoints.ids.give(id)
	}
	f.attachments.sweep(l.attachments)
}

// tablesOf returns the tables that these VRFs had.
func (l *legacy) tablesOf(vrfs []VRF) map[string]uint32 {
	tables := map[string]uint32{}
	for _, v := range vrfs {
		if l != nil && l.tables[hashName(v.Name)] != 0 {
			tables[v.Name] = l.tables[hashName(v.Name)]
		}
	}
	return tables
}

// takeOver attaches our programs in the place of an earlier daemon's. That daemon's other objects
// are kept or removed as the first plan says.
func (f *FIB) takeOver(c Config, had, tables map[string]uint32) (err error) {
	k, err := discover(f.opts.Store)
	if err != nil {
		return err
	}
	k.datapath = f.datapath
	if err := k.discoverCounters(); err != nil {
		return err
	}
	// The old programs know the old tables, and must not run beside routes in the new.
	for vrf, table := range had {
		if tables[vrf] != table {
			f.forgetLegacy()
		}
	}
	if f.legacy == nil {
		err = errors.Join(deleteNexthops(), deleteInside())
	} else {
		err = f.adopt(c, had)
	}
	if err == nil && c.Source.IsValid() {
		err = transportSettings{c.Source, c.LocalLabel}.add(k)
	}
	if err != nil {
		return err
	}
	f.kernel = k
	if err := f.useInside(); err != nil {
		f.kernel = nil
		return err
	}
	return nil
}

func (f *FIB) forgetLegacy() {
	if d := f.datapath; f.legacy != nil {
		for _, table := range f.legacy.tables {
			_ = d.Vrfs.Delete(table) // it fails only if it is gone
		}
		f.legacy = nil
		clear(d.labels)
		clear(d.tunnels)
		clear(d.endpoints)
		clear(d.attachments)
	}
}

func (f *FIB) adopt(c Config, tables map[string]uint32) (err error) {
	l := f.legacy
	if l.nexthops, err = consistently(ourNexthops); err != nil {
		return fmt.Errorf("list next hops: %w", err)
	}
	for _, id := range l.nexthops {
		f.routes.ids.claim(id)
	}
	for id := 1; id < len(f.datapath.endpoints); id++ {
		if f.datapath.endpoints[id].Held != 0 {
			l.endpoints = append(l.endpoints, uint32(id))
			f.endpoints.ids.claim(uint32(id))
		}
	}

	// The links and tables must be known before an attachment is written again.
	f.links.track(c.interfaceNames())
	if _, err := f.links.refresh(); err != nil {
		return err
	}
	f.links.publish()
	f.setTables(tables)

	names := map[uint64]string{}
	for _, name := range slices.Concat(slices.Collect(maps.Keys(tables)), c.Borders) {
		names[hashName(name)] = name
	}
	vts, adjacencies := f.labels.survey()
	l.adjacencies = adjacencies
	f.tunnels.adopt(names, vts)
	l.attachments = f.attachments.adopt(names)
	f.routes.steered++ // some of its routes may be
	return f.datapath.HasSteeredRoutes.Set(true)
}

// abandonAllBut clears the legacy out of the tables that their VRFs no longer have.
func (f *FIB) abandonAllBut(tables map[string]uint32) {
	if f.legacy == nil {
		return
	}
	gone := maps.Clone(f.legacy.tables)
	for vrf, table := range tables {
		if hash := hashName(vrf); gone[hash] == table {
			delete(gone, hash)
		}
	}
	for hash, table := range gone {
		delete(f.legacy.tables, hash)
		f.labels.sweep(func(t uint32) bool { return t == table })
		err := dumpRoutes(table, func(key routeKey, ours bool) bool {
			if ours && key.fromBGP() {
				f.routes.socket.deleteRoute(key)
			}
			return true
		})
		if f.routes.finish(); err != nil {
			f.opts.Log.Error("cannot list the routes of a VRF that has gone", "table", table, "cause", err)
		}
		_ = f.datapath.Vrfs.Delete(table) // last, so that the next daemon would do all this again
	}
}
