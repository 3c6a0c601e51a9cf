package host

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/links"
	"vtpe/fib/internal/rtnl"
)

// hostsOwn is what others have put on our ports, and the plan must take into account: stacked links, and
// the addresses of virtual routers. It is read from the kernel when an event says that it may have changed.
type hostsOwn struct {
	stacked   map[int]stacked // all in the namespace, by index; nil if they must be listed
	unchecked []int           // links that may have become or ceased to be among those

	onPort    map[int][]stacked      // those with no use in the configuration, by their port's index
	addresses map[int][]netip.Prefix // of the ports that are open to VRRP, and of their virtual routers' links
}

// notice takes note of events. It returns the links on ports that they concern, and whether the plan may change.
func (o *hostsOwn) notice(e rtnl.Events) (touched []int, dirty bool) {
	if e.Overflow {
		o.stacked, o.unchecked, o.addresses = nil, nil, nil
		return nil, true
	}
	for _, index := range slices.Concat(e.Ifindexes, e.Addressed) {
		if _, ok := o.addresses[index]; ok {
			delete(o.addresses, index)
			touched = append(touched, index)
		}
	}
	for _, index := range slices.Compact(slices.Sorted(slices.Values(e.Ifindexes))) {
		if s, ok := o.stacked[index]; ok && o.onPort[s.parent] != nil {
			touched = append(touched, index)
		}
		o.unchecked = append(o.unchecked, index)
	}
	before := maps.Clone(o.stacked)
	err := o.readStacked() // if it fails, so will the next refresh, which reports it
	sameParent := func(a, b stacked) bool { return a.parent == b.parent }
	return touched, err != nil || len(touched) > 0 || !maps.EqualFunc(before, o.stacked, sameParent)
}

// refresh reads what the plan for c needs and is not known.
func (o *hostsOwn) refresh(c Config, present links.Snapshot) error {
	err := o.readStacked()
	o.findOnPorts(c, present)

	addresses := map[int][]netip.Prefix{}
	for _, v := range c.VRFs {
		for _, port := range v.Ports {
			for _, l := range o.vrrpLinks(port, present) {
				list, known := o.addresses[l.Index]
				if !known {
					var readErr error
					list, readErr = rtnl.RetryDump(func() ([]netip.Prefix, error) { return routableAddresses(l.Index) })
					if readErr != nil && !rtnl.IsGone(readErr) {
						err = cmp.Or(err, fmt.Errorf("list the addresses of %v: %w", l, readErr))
						continue
					}
				}
				addresses[l.Index] = list
			}
		}
	}
	o.addresses = addresses
	return err
}

func (o *hostsOwn) readStacked() error {
	if o.stacked == nil {
		all, err := rtnl.RetryDump(netlink.LinkList)
		if err != nil {
			return fmt.Errorf("list interfaces: %w", err)
		}
		o.stacked, o.unchecked = map[int]stacked{}, nil
		for _, l := range all {
			o.record(l)
		}
	}
	for _, index := range o.unchecked {
		l, err := netlink.LinkByIndex(index)
		if err != nil && !errors.As(err, new(netlink.LinkNotFoundError)) {
			return fmt.Errorf("look up ifindex %d: %w", index, err)
		}
		delete(o.stacked, index)
		if err == nil {
			o.record(l)
		}
	}
	o.unchecked = nil
	return nil
}

func (o *hostsOwn) record(l netlink.Link) {
	if s, ok := asStacked(l); ok {
		o.stacked[s.Index] = s
	}
}

func (o *hostsOwn) findOnPorts(c Config, present links.Snapshot) {
	o.onPort = map[int][]stacked{}
	if len(o.stacked) == 0 {
		return
	}
	ports, used := map[int]bool{}, map[int]bool{}
	for _, port := range everyPort(c) {
		ports[present[port.Name].Index] = true
	}
	for _, name := range slices.Concat(c.CoreInterfaces, c.Borders) {
		used[present[name].Index] = true
	}
	for _, index := range slices.Sorted(maps.Keys(o.stacked)) {
		if s := o.stacked[index]; ports[s.parent] && !ports[index] && !used[index] {
			o.onPort[s.parent] = append(o.onPort[s.parent], s)
		}
	}
}

// vrrpLinks returns the links on which a port's virtual routers may have their addresses.
func (o *hostsOwn) vrrpLinks(port Port, present links.Snapshot) []links.ID {
	l, ok := present.ID(port.Name)
	if !ok || port.Services&VRRP == 0 {
		return nil
	}
	all := []links.ID{l}
	for _, s := range o.onPort[l.Index] {
		if IsVirtualMAC(s.mac) {
			all = append(all, s.ID)
		}
	}
	return all
}

// routableAddresses lists those of a link's addresses that are not ours.
func routableAddresses(index int) (found []netip.Prefix, err error) {
	header := nl.NewIfAddrmsg(unix.AF_UNSPEC)
	header.Index = uint32(index)
	err = rtnl.Dump(unix.RTM_GETADDR, func(message []byte) bool {
		h, attrs := nl.DeserializeIfAddrmsg(message), rtnl.Attributes(message[unix.SizeofIfAddrmsg:])
		local := attrs[unix.IFA_LOCAL]
		if local == nil { // IPv6 has it only beside a peer's address
			local = attrs[unix.IFA_ADDRESS]
		}
		ip, ok := netip.AddrFromSlice(local)
		if ok && !linkLocal.Contains(ip) && !slices.Equal(attrs[ifaProto], []byte{rtnl.Protocol}) {
			found = append(found, netip.PrefixFrom(ip, int(h.Prefixlen)))
		}
		return true
	}, header)
	return found, err
}
