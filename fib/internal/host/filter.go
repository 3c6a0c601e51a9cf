package host

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/links"
	"vtpe/fib/internal/rtnl"
)

// filterName marks a tc filter as ours.
const filterName = "vtpe"

// The sides of an interface.
const (
	ingress = netlink.HANDLE_MIN_INGRESS
	egress  = netlink.HANDLE_MIN_EGRESS
)

// qdisc is the clsact that filters hang from. If the host made it, it stays.
type qdisc struct{ links.ID }

func clsactOf(index int) netlink.Qdisc {
	return &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: index,
		Handle:    netlink.MakeHandle(0xffff, 0),
		Parent:    netlink.HANDLE_CLSACT,
	}}
}

func (q qdisc) key() any       { return q }
func (q qdisc) String() string { return fmt.Sprintf("a clsact qdisc on %v", q.ID) }

func (q qdisc) add(k *kernel) error {
	err := netlink.QdiscAdd(clsactOf(q.Index))
	if errors.Is(err, unix.EEXIST) {
		return nil
	} else if err == nil {
		saveOriginal(k.journal, k.journal.Qdiscs, q.Name, true)
	}
	return err
}

func (q qdisc) remove(k *kernel) error {
	_, ours := takeOriginal(k.journal, k.journal.Qdiscs, q.Name)
	if !ours {
		return nil
	}
	for _, side := range []uint32{ingress, egress} {
		if filters, err := netlink.FilterList(byIndex(q.Index), side); err != nil || len(filters) > 0 {
			return err // someone else has come to use it
		}
	}
	return netlink.QdiscDel(clsactOf(q.Index))
}

// filter is one of our programs on an interface.
type filter struct {
	links.ID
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

func (f filter) key() any       { return filter{ID: f.ID, side: f.side} }
func (f filter) String() string { return fmt.Sprintf("the datapath on %v", f.ID) }

func (f filter) add(k *kernel) error {
	l, err := netlink.LinkByIndex(f.Index)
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
		return attach(f.Index, f.side, programs[1])
	}
	return attach(f.Index, f.side, programs[0])
}

func (f filter) remove(*kernel) error {
	return netlink.FilterDel(bpfFilter(f.Index, f.side))
}

func bpfFilter(index int, side uint32) *netlink.BpfFilter {
	return &netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{
			LinkIndex: index,
			Parent:    side,
			Handle:    1,
			Priority:  rtnl.Protocol,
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
	filters, _ := rtnl.RetryDump(func() ([]netlink.Filter, error) { return netlink.FilterList(byIndex(index), side) })
	for _, f := range filters {
		if b, ok := f.(*netlink.BpfFilter); ok && b.Name == filterName {
			return b
		}
	}
	return nil
}

func ourFilters(all []netlink.Link, j *journal) []object {
	var objects []object
	for _, l := range all {
		id := links.ID{Name: l.Attrs().Name, Index: l.Attrs().Index}
		if j.Qdiscs[id.Name] {
			objects = append(objects, qdisc{id})
		}
		if ReservedInterface(id.Name) {
			continue
		}
		for _, side := range []uint32{ingress, egress} {
			if ourFilter(id.Index, side) != nil {
				objects = append(objects, filter{ID: id, side: side})
			}
		}
	}
	return objects
}

func byIndex(index int) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: index}}
}
