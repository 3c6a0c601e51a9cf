package fib

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// datapath is the loaded programs and their maps.
type datapath struct {
	datapathObjects

	// The arrays of the same names, shared with the programs: use atomic loads and stores.
	labels      []uint64
	adjacencies []datapathAdjacency
	tunnels     []datapathTunnel
	endpoints   []datapathEndpoint
	attachments []datapathAttachment
	mapped      [][]byte

	// The counters that the present Configure has removed, by the hash of the VRF's name. A VRF that
	// moves to another table, or is put back after a refusal, goes on from them.
	removedCounters map[uint64][]datapathVrfCounters
}

// Capacity is the size of the datapath. A zero field has its default.
type Capacity struct {
	Tunnels int // pairs of a local and a remote VRF
	Peers   int // other PEs, and their tunnel address prefixes
}

// The default and the greatest capacity.
var (
	DefaultCapacity = Capacity{Tunnels: 1 << 17, Peers: 1 << 13}
	maxCapacity     = Capacity{Tunnels: 1 << 22, Peers: 1<<16 - 1}
)

// datapathSpec leaves room for entry zero, which stands for none.
func datapathSpec(c Capacity) (*ebpf.CollectionSpec, error) {
	c = Capacity{cmp.Or(c.Tunnels, DefaultCapacity.Tunnels), cmp.Or(c.Peers, DefaultCapacity.Peers)}
	if c.Tunnels < 1 || c.Tunnels > maxCapacity.Tunnels || c.Peers < 1 || c.Peers > maxCapacity.Peers {
		return nil, fmt.Errorf("the datapath holds 1 to %d tunnels and 1 to %d peers", maxCapacity.Tunnels, maxCapacity.Peers)
	}
	spec, err := loadDatapath()
	if err != nil {
		return nil, err
	}
	for _, name := range []string{datapathMapTunnels, datapathMapHistories, datapathMapRecords} {
		spec.Maps[name].MaxEntries = uint32(c.Tunnels + 1)
	}
	spec.Maps[datapathMapEndpoints].MaxEntries = uint32(c.Peers + 1)
	return spec, nil
}

// openDatapath loads the programs on these maps, and on new ones for the rest.
func openDatapath(spec *ebpf.CollectionSpec, inherited map[string]*ebpf.Map) (*datapath, error) {
	d := &datapath{removedCounters: map[uint64][]datapathVrfCounters{}}
	err := spec.LoadAndAssign(&d.datapathObjects, &ebpf.CollectionOptions{MapReplacements: inherited})
	if errors.Is(err, unix.EPERM) {
		return nil, errors.New("loading the eBPF datapath needs root (CAP_BPF and CAP_PERFMON)")
	} else if err != nil {
		return nil, fmt.Errorf("load the eBPF datapath (needs CONFIG_BPF_SYSCALL): %w", err)
	}
	errs := []error{
		share(d, d.Labels, &d.labels),
		share(d, d.Adjacencies, &d.adjacencies),
		share(d, d.Tunnels, &d.tunnels),
		share(d, d.Endpoints, &d.endpoints),
		share(d, d.Attachments, &d.attachments),
	}
	// The next daemon finds every map by way of this one program.
	for _, m := range []*ebpf.Map{
		d.Labels, d.Adjacencies, d.Tunnels, d.Endpoints, d.Attachments, d.Drops, d.Vrfs, d.Histories, d.Records,
		d.VrfCounters,
	} {
		errs = append(errs, d.FromHost.BindMap(m))
	}
	if err := errors.Join(errs...); err != nil {
		d.close()
		return nil, err
	}
	return d, nil
}

// hashName is a name as the maps hold it. It is never zero.
func hashName(name string) uint64 {
	sum := sha256.Sum256([]byte(name))
	return binary.BigEndian.Uint64(sum[:]) | 1
}

// share maps an eBPF array into our memory. The kernel pads entries to eight bytes, and so must T be.
func share[T any](d *datapath, m *ebpf.Map, array *[]T) error {
	size := int(m.MaxEntries()) * int(m.ValueSize())
	memory, err := unix.Mmap(m.FD(), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return fmt.Errorf("map %v into memory: %w", m, err)
	}
	d.mapped = append(d.mapped, memory)
	*array = unsafe.Slice((*T)(unsafe.Pointer(&memory[0])), m.MaxEntries())
	return nil
}

// addressOf gives IPv4 its mapped form.
func addressOf(a netip.Addr) (address datapathAddress) {
	bytes := a.As16()
	for i := range address.Word {
		address.Word[i] = binary.NativeEndian.Uint32(bytes[4*i:])
	}
	return address
}

func (a datapathAddress) addr() netip.Addr {
	var bytes [16]byte
	for i, word := range a.Word {
		binary.NativeEndian.PutUint32(bytes[4*i:], word)
	}
	return netip.AddrFrom16(bytes).Unmap()
}

func (d *datapath) close() {
	for _, memory := range d.mapped {
		_ = unix.Munmap(memory) // it can fail only for a range that was not mapped
	}
	d.Close()
}
