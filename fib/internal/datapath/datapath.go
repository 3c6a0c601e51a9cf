package datapath

import (
	"errors"
	"fmt"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// Datapath is the loaded programs and their maps.
type Datapath struct {
	bpfObjects
	Shared Arrays

	mapped [][]byte
}

// Arrays are the maps of the same names, in memory shared with the programs: use atomic loads and stores.
type Arrays struct {
	Labels      []uint64
	Adjacencies []Adjacency
	Tunnels     []Tunnel
	Endpoints   []bpfEndpoint
	Attachments []Attachment
}

// Capacity is the size of the datapath.
type Capacity struct {
	Tunnels int // pairs of a local and a remote VRF
	Peers   int // other PEs, and their tunnel address prefixes
}

var maxCapacity = Capacity{Tunnels: 1 << 22, Peers: 1<<16 - 1}

// Spec returns the programs and maps at a capacity. It leaves room for entry zero, which stands for none.
func Spec(c Capacity) (*ebpf.CollectionSpec, error) {
	if c.Tunnels < 1 || c.Tunnels > maxCapacity.Tunnels || c.Peers < 1 || c.Peers > maxCapacity.Peers {
		return nil, fmt.Errorf("the datapath holds 1 to %d tunnels and 1 to %d peers",
			maxCapacity.Tunnels, maxCapacity.Peers)
	}
	spec, err := loadBpf()
	if err != nil {
		return nil, err
	}
	for _, name := range []string{bpfMapTunnels, bpfMapHistories, bpfMapRecords} {
		spec.Maps[name].MaxEntries = uint32(c.Tunnels + 1)
	}
	spec.Maps[bpfMapEndpoints].MaxEntries = uint32(c.Peers + 1)
	return spec, nil
}

// Load loads the programs on these maps, and on new ones for the rest.
func Load(spec *ebpf.CollectionSpec, inherited map[string]*ebpf.Map) (*Datapath, error) {
	d := &Datapath{}
	err := spec.LoadAndAssign(&d.bpfObjects, &ebpf.CollectionOptions{MapReplacements: inherited})
	if errors.Is(err, unix.EPERM) {
		return nil, errors.New("loading the eBPF datapath needs root (CAP_BPF and CAP_PERFMON)")
	} else if err != nil {
		return nil, fmt.Errorf("load the eBPF datapath (needs CONFIG_BPF_SYSCALL): %w", err)
	}
	errs := []error{
		share(d, d.Labels, &d.Shared.Labels),
		share(d, d.Adjacencies, &d.Shared.Adjacencies),
		share(d, d.Tunnels, &d.Shared.Tunnels),
		share(d, d.Endpoints, &d.Shared.Endpoints),
		share(d, d.Attachments, &d.Shared.Attachments),
	}
	// The next daemon finds every map by way of this one program.
	for _, m := range []*ebpf.Map{
		d.Labels, d.Adjacencies, d.Tunnels, d.Endpoints, d.Attachments, d.Drops, d.Vrfs, d.Histories, d.Records,
		d.VrfCounters, d.UsualTotals, d.MoreDrops,
	} {
		errs = append(errs, d.FromInternal.BindMap(m))
	}
	if err := errors.Join(errs...); err != nil {
		d.Close()
		return nil, err
	}
	return d, nil
}

// share maps an eBPF array into our memory. The kernel pads entries to eight bytes, and so must T be.
func share[T any](d *Datapath, m *ebpf.Map, array *[]T) error {
	size := int(m.MaxEntries()) * int(m.ValueSize())
	memory, err := unix.Mmap(m.FD(), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return fmt.Errorf("map %v into memory: %w", m, err)
	}
	d.mapped = append(d.mapped, memory)
	*array = unsafe.Slice((*T)(unsafe.Pointer(&memory[0])), m.MaxEntries())
	return nil
}

// Close leaves the programs that are attached running, with their maps.
func (d *Datapath) Close() {
	for _, memory := range d.mapped {
		_ = unix.Munmap(memory) // it can fail only for a range that was not mapped
	}
	d.bpfObjects.Close()
}

// InheritedMaps go from one daemon to the next, under programs that may be newer. So their layout
// is a promise: give a map a new name if an entry's meaning changes and its size does not.
// The other maps are filled from the configuration before a program that reads them is attached.
var InheritedMaps = []string{
	bpfMapLabels, bpfMapAdjacencies, bpfMapTunnels, bpfMapEndpoints, bpfMapAttachments, bpfMapDrops, VRFMap,
}

// OptionalMaps are inherited too, but an earlier daemon may not have had them. They then start empty.
var OptionalMaps = []string{bpfMapHistories, bpfMapRecords, bpfMapVrfCounters, bpfMapUsualTotals, bpfMapMoreDrops}

// HookNames are those of the programs at tcx hooks, by which the next daemon knows them.
var HookNames = []string{bpfProgGuardLink, bpfProgToCore, bpfProgToBorder}

// VRFMap names the map that has a VRF for each routing table.
const VRFMap = bpfMapVrfs
