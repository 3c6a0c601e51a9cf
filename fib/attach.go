package fib

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// filterName marks a tc filter as ours.
const filterName = "vtpe"

// The sides of an interface.
const (
	ingress = netlink.HANDLE_MIN_INGRESS
	egress  = netlink.HANDLE_MIN_EGRESS
)

// qdisc is the clsact that filters hang from. If the host made it, it stays.
type qdisc struct{ identity }

func clsactOf(index int) netlink.Qdisc {
	return &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: index,
		Handle:    netlink.MakeHandle(0xffff, 0),
		Parent:    netlink.HANDLE_CLSACT,
	}}
}

func (q qdisc) key() any       { return q }
func (q qdisc) String() string { return fmt.Sprintf("a clsact qdisc on %v", q.identity) }

func (q qdisc) add(k *kernel) error {
	err := netlink.QdiscAdd(clsactOf(q.index))
	if errors.Is(err, unix.EEXIST) {
		return nil
	} else if err == nil {
		remember(k.journal, k.journal.Qdiscs, q.name, true)
	}
	return err
}

func (q qdisc) remove(k *kernel) error {
	if _, ours := recall(k.journal, k.journal.Qdiscs, q.name); !ours {
		return nil
	}
	for _, side := range []uint32{ingress, egress} {
		if filters, err := netlink.FilterList(byIndex(q.index), side); err != nil || len(filters) > 0 {
			return err // someone else has come to use it
		}
	}
	return netlink.QdiscDel(clsactOf(q.index))
}

// filter is one of our programs on an interface.
type filter struct {
	identity
	side uint32
	role role
}

// role is what an interface is to us.
type role uint8

const (
	customerRole role = iota
	coreRole
	borderRole
)

func (f filter) key() any       { return filter{identity: f.identity, side: f.side} }
func (f filter) String() string { return fmt.Sprintf("the datapath on %v", f.identity) }

func (f filter) add(k *kernel) error {
	l, err := netlink.LinkByIndex(f.index)
	if err != nil {
		return err
	}
	if kind := l.Attrs().EncapType; kind != "ether" {
		return fmt.Errorf("it needs an Ethernet interface, and this one's type is %q", kind)
	}
	d := k.datapath
	programs := map[role][2]*ebpf.Program{
		customerRole: {d.FromCustomer},
		coreRole:     {d.FromCore, d.ToCore},
		borderRole:   {d.FromBorder, d.ToBorder},
	}[f.role]
	if f.side == egress {
		return attach(f.index, f.side, programs[1])
	}
	return attach(f.index, f.side, programs[0])
}

func (f filter) remove(*kernel) error {
	return netlink.FilterDel(bpfFilter(f.index, f.side))
}

func bpfFilter(index int, side uint32) *netlink.BpfFilter {
	return &netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{
			LinkIndex: index,
			Parent:    side,
			Handle:    1,
			Priority:  protocol,
			Protocol:  unix.ETH_P_ALL,
		},
		Name:         filterName,
		DirectAction: true,
	}
}

// attach replaces an earlier program of ours with no moment between the two.
func attach(index int, side uint32, program *ebpf.Program) error {
	f := bpfFilter(index, side)
	f.Fd = program.FD()
	return netlink.FilterReplace(f)
}

// ourFilter returns nil if there is none, or no such link.
func ourFilter(index int, side uint32) *netlink.BpfFilter {
	filters, _ := consistently(func() ([]netlink.Filter, error) { return netlink.FilterList(byIndex(index), side) })
	for _, f := range filters {
		if b, ok := f.(*netlink.BpfFilter); ok && b.Name == filterName {
			return b
		}
	}
	return nil
}

func ourFilters(links []netlink.Link, j *journal) []object {
	var objects []object
	for _, l := range links {
		id := identity{name: l.Attrs().Name, index: l.Attrs().Index}
		if j.Qdiscs[id.name] {
			objects = append(objects, qdisc{id})
		}
		if ReservedInterface(id.name) {
			continue
		}
		for _, side := range []uint32{ingress, egress} {
			if ourFilter(id.index, side) != nil {
				objects = append(objects, filter{identity: id, side: side})
			}
		}
	}
	return objects
}
