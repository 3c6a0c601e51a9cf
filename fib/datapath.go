package fib

import (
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
	mapped      [][]byte
}

func openDatapath() (*datapath, error) {
	d := new(datapath)
	err := loadDatapathObjects(&d.datapathObjects, nil)
	if errors.Is(err, unix.EPERM) {
		return nil, errors.New("loading the eBPF datapath needs root (CAP_BPF and CAP_PERFMON)")
	} else if err != nil {
		return nil, fmt.Errorf("load the eBPF datapath (needs CONFIG_BPF_SYSCALL): %w", err)
	}
	if err := errors.Join(
		share(d, d.Labels, &d.labels),
		share(d, d.Adjacencies, &d.adjacencies),
		share(d, d.Tunnels, &d.tunnels),
		share(d, d.Endpoints, &d.endpoints),
	); err != nil {
		d.close()
		return nil, err
	}
	return d, nil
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

func (d *datapath) close() {
	for _, memory := range d.mapped {
		_ = unix.Munmap(memory) // it can fail only for a range that was not mapped
	}
	d.Close()
}

var dropNames = [datapathDropDROP_REASONS]string{
	datapathDropDROP_MALFORMED:            "malformed",
	datapathDropDROP_NOT_IP:               "not-ip",
	datapathDropDROP_NOT_PERMITTED:        "not-permitted",
	datapathDropDROP_NO_ROUTE:             "no-route",
	datapathDropDROP_NO_TUNNEL:            "no-tunnel",
	datapathDropDROP_NO_UNDERLAY_ROUTE:    "no-underlay-route",
	datapathDropDROP_TOO_BIG:              "too-big",
	datapathDropDROP_TTL_EXPIRED:          "ttl-expired",
	datapathDropDROP_UNKNOWN_LABEL:        "unknown-label",
	datapathDropDROP_WRONG_VRF:            "wrong-vrf",
	datapathDropDROP_WRONG_SENDER:         "wrong-sender",
	datapathDropDROP_ENCAPSULATION_FAILED: "encapsulation-failed",
	datapathDropDROP_MEASUREMENT_OVERRUN:  "measurement-overrun",
}

// Drops returns how many packets the datapath has dropped, by reason.
func (f *FIB) Drops() (map[string]uint64, error) {
	drops := make(map[string]uint64, len(dropNames))
	for reason, name := range dropNames {
		var perCPU []uint64
		if err := f.datapath.Drops.Lookup(uint32(reason), &perCPU); err != nil {
			return nil, fmt.Errorf("read drop counter %s: %w", name, err)
		}
		for _, n := range perCPU {
			drops[name] += n
		}
	}
	return drops, nil
}
