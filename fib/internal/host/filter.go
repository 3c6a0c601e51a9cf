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

// filter is one of our programs on an interface. It is a tc filter, so that others can police and mirror before it.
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
	virtualRouterRole // a macvlan on a port
)

func (f filter) key() any       { return filter{ID: f.ID, side: f.side} }
func (f filter) String() string { return fmt.Sprintf("the datapath on %v", f.ID) }

func (f filter) add(k *kernel) error {
	l, err := netlink.LinkByIndex(f.Index)
	if err != nil {
		return err
	}
	d, kind := k.datapath, l.Attrs().EncapType
	switch {
	case f.role == coreRole && kind == "none":
		return attach(f.Index, f.side, d.FromIpCore)
	case f.role == coreRole && kind != "ether":
		return fmt.Errorf("it needs an Ethernet interface, or one with no link layer, and this one's type is %q", kind)
	case kind != "ether":
		return fmt.Errorf("it needs an Ethernet interface, and this one's type is %q", kind)
	}
	programs := map[role]*ebpf.Program{
		customerRole: d.FromCustomer, coreRole: d.FromCore, borderRole: d.FromBorder,
		virtualRouterRole: d.FromVirtualRouter,
	}
	return attach(f.Index, f.side, programs[f.role])
}

func (f filter) remove(*kernel) error { return detach(f.Index, f.side) }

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
	return attachAt(index, side, rtnl.Protocol, program)
}

func attachAt(index int, side uint32, priority uint16, program *ebpf.Program) error {
	f := bpfFilter(index, side)
	f.Priority, f.Fd = priority, program.FD()
	return netlink.FilterReplace(f)
}

// detach leaves alone a filter of someone else's in our place.
func detach(index int, side uint32) error {
	if ourFilter(index, side) == nil {
		return nil
	}
	return netlink.FilterDel(bpfFilter(index, side))
}

// ourFilter returns nil if there is none, or no such link.
func ourFilter(index int, side uint32) *netlink.BpfFilter {
	f := ourFilterAt(index, side, rtnl.Protocol)
	if f != nil && side == egress {
		// An ingress qdisc, unlike clsact, answers for both sides with the filters of its one.
		if in := ourFilterAt(index, ingress, rtnl.Protocol); in != nil && in.Id == f.Id {
			return nil
		}
	}
	return f
}

func ourFilterAt(index int, side uint32, priority uint16) *netlink.BpfFilter {
	filters, _ := rtnl.RetryDump(func() ([]netlink.Filter, error) { return netlink.FilterList(byIndex(index), side) })
	for _, f := range filters {
		if b, ok := f.(*netlink.BpfFilter); ok && b.Name == filterName && b.Priority == priority {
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
