package datapath

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
)

// Counters count customers' IP packets on a VT or an attachment, as they are on the wire.
type Counters struct {
	OutPackets, OutOctets, InPackets, InOctets uint64
}

var dropNames = [bpfDropDROP_REASONS]string{
	bpfDropDROP_MALFORMED:            "malformed",
	bpfDropDROP_NOT_IP:               "not-ip",
	bpfDropDROP_NOT_PERMITTED:        "not-permitted",
	bpfDropDROP_NO_ROUTE:             "no-route",
	bpfDropDROP_NO_TUNNEL:            "no-tunnel",
	bpfDropDROP_NO_UNDERLAY_ROUTE:    "no-underlay-route",
	bpfDropDROP_TOO_BIG:              "too-big",
	bpfDropDROP_TTL_EXPIRED:          "ttl-expired",
	bpfDropDROP_UNKNOWN_LABEL:        "unknown-label",
	bpfDropDROP_WRONG_VRF:            "wrong-vrf",
	bpfDropDROP_WRONG_SENDER:         "wrong-sender",
	bpfDropDROP_ENCAPSULATION_FAILED: "encapsulation-failed",
	bpfDropDROP_MEASUREMENT_OVERRUN:  "measurement-overrun",
	bpfDropDROP_UNKNOWN_VLAN:         "unknown-vlan",
	bpfDropDROP_FORWARDING_DISABLED:  "forwarding-disabled",
	bpfDropDROP_IPSEC_POLICY:         "ipsec-policy",
}

// DropCounters returns how many packets the datapath has dropped, by reason.
func (d *Datapath) DropCounters() (map[string]uint64, error) {
	drops := make(map[string]uint64, len(dropNames))
	for reason, name := range dropNames {
		counters := d.Drops
		if uint32(reason) >= counters.MaxEntries() {
			counters = d.MoreDrops
		}
		var perCPU []uint64
		if err := counters.Lookup(uint32(reason), &perCPU); err != nil {
			return nil, fmt.Errorf("read drop counter %s: %w", name, err)
		}
		for _, n := range perCPU {
			drops[name] += n
		}
	}
	return drops, nil
}

// VRFCounters tell what became of a VRF's packets, counted as they are on the wire. At rest, In
// equals Out plus the Drops.
type VRFCounters struct {
	In, Out uint64
	Drops   map[string]uint64 // by reason
}

// hostDrops are the reasons to drop a packet that belongs to no VRF.
var hostDrops = []bpfDrop{
	bpfDropDROP_WRONG_SENDER, bpfDropDROP_MEASUREMENT_OVERRUN, bpfDropDROP_UNKNOWN_VLAN,
}

// FirstTable is the first of the routing tables that have an entry in UsualTotals, as in fib/bpf/vrf_counters.h.
const FirstTable = 10000

func (d *Datapath) usualIndex(table uint32) (index uint32, usual bool) {
	return table - FirstTable, table-FirstTable < d.UsualTotals.MaxEntries()
}

// ReadCounters returns each CPU's counts of a table.
func (d *Datapath) ReadCounters(table uint32) (perCPU []PerCPUCounters, err error) {
	var totals []bpfVrfTotals
	if index, usual := d.usualIndex(table); usual {
		err = d.UsualTotals.Lookup(index, &totals)
	}
	if err := errors.Join(err, d.VrfCounters.Lookup(table, &perCPU)); err != nil {
		return nil, err
	}
	for cpu, more := range totals {
		perCPU[cpu].Totals.In += more.In
		perCPU[cpu].Totals.Out += more.Out
	}
	return perCPU, nil
}

// StartCounters gives a table its counters, with these counts, unless it has them.
func (d *Datapath) StartCounters(table uint32, perCPU []PerCPUCounters) error {
	if _, err := d.ReadCounters(table); !errors.Is(err, ebpf.ErrKeyNotExist) {
		return err
	}
	if index, usual := d.usualIndex(table); usual {
		if err := d.UsualTotals.Put(index, []bpfVrfTotals{{}}); err != nil {
			return err
		}
	}
	return d.VrfCounters.Put(table, perCPU)
}

// VRFCounters returns false unless the table is that VRF's.
func (d *Datapath) VRFCounters(vrf string, table uint32) (VRFCounters, bool) {
	perCPU, err := d.ReadCounters(table)
	if err != nil || perCPU[0].Name != HashName(vrf) { // the table may just have changed hands
		return VRFCounters{}, false
	}
	c := VRFCounters{Drops: make(map[string]uint64, len(dropNames))}
	for _, cpu := range perCPU {
		c.In += cpu.Totals.In
		c.Out += cpu.Totals.Out
		for reason, name := range dropNames {
			c.Drops[name] += cpu.Drops[reason]
		}
	}
	for _, reason := range hostDrops {
		delete(c.Drops, dropNames[reason])
	}
	return c, true
}
