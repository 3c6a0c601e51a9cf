package takeover

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"

	"github.com/cilium/ebpf"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/host"
)

// Load loads the datapath on an earlier daemon's maps if it can, and else on new ones.
func Load(capacity datapath.Capacity, log *slog.Logger) (*datapath.Datapath, *Takeover, error) {
	spec, err := datapath.Spec(capacity)
	if err != nil {
		return nil, nil, err
	}
	found, err := runningMaps()
	defer func() {
		for _, m := range found {
			m.Close()
		}
	}()
	var (
		t         Takeover
		inherited map[string]*ebpf.Map
	)
	if err == nil {
		inherited, err = chooseMaps(spec, found)
	}
	if err == nil {
		t.tables, err = readTables(inherited[datapath.VRFMap])
	}
	if err != nil {
		inherited = nil
		if !errors.Is(err, fs.ErrNotExist) {
			log.Warn("the running datapath cannot be taken over: forwarding will pause until BGP has converged",
				"cause", err)
		}
	}
	t.datapath, err = datapath.Load(spec, inherited)
	return t.datapath, &t, err
}

// runningMaps returns the maps of the program on the internal link, by name.
func runningMaps() (map[string]*ebpf.Map, error) {
	id, err := host.RunningProgram()
	if err != nil {
		return nil, err
	}
	program, err := ebpf.NewProgramFromID(id)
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

// chooseMaps returns those of the found maps that the new programs are to run on.
func chooseMaps(spec *ebpf.CollectionSpec, found map[string]*ebpf.Map) (map[string]*ebpf.Map, error) {
	chosen := map[string]*ebpf.Map{}
	for _, name := range datapath.InheritedMaps {
		if found[name] == nil {
			return nil, fmt.Errorf("it has no map of %s", name)
		}
		if err := spec.Maps[name].Compatible(found[name]); err != nil {
			return nil, fmt.Errorf("its map of %s has another size: %w", name, err)
		}
		chosen[name] = found[name]
	}
	for _, name := range datapath.OptionalMaps {
		if found[name] != nil && spec.Maps[name].Compatible(found[name]) == nil {
			chosen[name] = found[name]
		}
	}
	return chosen, nil
}

// readTables returns each VRF's routing table, by the hash of its name.
func readTables(vrfs *ebpf.Map) (map[uint64]uint32, error) {
	var (
		tables = map[uint64]uint32{}
		table  uint32
		vrf    datapath.VRF
	)
	entries := vrfs.Iterate()
	for entries.Next(&table, &vrf) {
		if !host.ReservedTable(table) {
			tables[vrf.Name] = table
		}
	}
	if err := entries.Err(); err != nil {
		return nil, err
	}
	return tables, nil
}
