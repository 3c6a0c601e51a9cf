package fib

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/cilium/ebpf"
)

// inheritedMaps go from one daemon to the next, under programs that may be newer. So their layout
// is a promise: give a map a new name if an entry's meaning changes and its size does not.
// The other maps are filled from the configuration before a program that reads them is attached.
var inheritedMaps = []string{
	datapathMapLabels, datapathMapAdjacencies, datapathMapTunnels, datapathMapEndpoints, datapathMapAttachments,
	datapathMapDrops, datapathMapVrfs,
}

// optionalMaps are inherited too, but an earlier daemon may not have had them. They then start empty.
var optionalMaps = []string{datapathMapHistories, datapathMapRecords, datapathMapVrfCounters}

// inherit loads the datapath on an earlier daemon's maps if it can, and else on new ones.
func inherit(opts Options) (*datapath, *legacy, error) {
	spec, err := datapathSpec(opts.Capacity)
	if err != nil {
		return nil, nil, err
	}
	found, err := earlierMaps()
	defer func() {
		for _, m := range found {
			m.Close()
		}
	}()
	var (
		reused map[string]*ebpf.Map
		left   *legacy
	)
	if err == nil {
		reused, left, err = readLegacy(spec, found)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		opts.Log.Warn("the running datapath cannot be taken over: forwarding will pause until BGP has converged", "cause", err)
	}
	d, err := openDatapath(spec, reused)
	return d, left, err
}

// earlierMaps returns the maps of the program on the internal link, by name.
func earlierMaps() (map[string]*ebpf.Map, error) {
	outside, err := findLink(outsideName)
	if outside == nil {
		return nil, errors.Join(err, fs.ErrNotExist)
	}
	filter := ourFilter(outside.Attrs().Index, ingress)
	if filter == nil {
		return nil, fs.ErrNotExist
	}
	program, err := ebpf.NewProgramFromID(ebpf.ProgramID(filter.Id))
	if err != nil {
		return nil, fmt.Errorf("open its program (needs CAP_SYS_ADMIN): %w", err)
	}
	defer program.Close()
	info, err := program.Info()
	if err != nil {
		return nil, err
	}
	ids, _ := info.MapIDs()
	found := map[string]*ebpf.Map{}
	for _, id := range ids {
		m, err := ebpf.NewMapFromID(id)
		if err != nil {
			return found, err
		}
		info, err := m.Info()
		if err != nil || found[info.Name] != nil {
			m.Close()
			continue
		}
		found[info.Name] = m
	}
	return found, nil
}

func readLegacy(spec *ebpf.CollectionSpec, found map[string]*ebpf.Map) (map[string]*ebpf.Map, *legacy, error) {
	reused := map[string]*ebpf.Map{}
	for _, name := range inheritedMaps {
		if found[name] == nil {
			return nil, nil, fmt.Errorf("it has no map of %s", name)
		}
		if err := spec.Maps[name].Compatible(found[name]); err != nil {
			return nil, nil, fmt.Errorf("its map of %s has another size: %w", name, err)
		}
		reused[name] = found[name]
	}
	for _, name := range optionalMaps {
		if found[name] != nil && spec.Maps[name].Compatible(found[name]) == nil {
			reused[name] = found[name]
		}
	}

	l := &legacy{tables: map[uint64]uint32{}}
	var (
		table uint32
		vrf   datapathVrf
	)
	entries := found[datapathMapVrfs].Iterate()
	for entries.Next(&table, &vrf) {
		l.tables[vrf.Name] = table
	}
	if err := entries.Err(); err != nil {
		return nil, nil, err
	}
	return reused, l, nil
}
