package host

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/links"
	"vtpe/fib/internal/rtnl"
)

// addVirtualAddresses makes a VRF's own the addresses that a VRRP daemon has put on its ports.
func (p *plan) addVirtualAddresses(v VRF, table uint32, present links.Snapshot, found *hostsOwn) {
	taken := map[netip.Addr]bool{}
	for _, port := range v.Ports {
		for _, a := range port.Addresses {
			taken[a.Addr()] = true
		}
	}
	for _, port := range v.Ports {
		state := present[port.Name]
		for _, l := range found.vrrpLinks(port, present) {
			for _, a := range found.addresses[l.Index] {
				if l.Index == state.Index && !mayBeVirtual(a, port) {
					continue
				}
				p.add(l.Index, virtualAddress{ID: l, prefix: a})
				if taken[a.Addr()] || !state.Up {
					continue
				}
				taken[a.Addr()] = true
				key := rtnl.RouteKey{Table: table, Prefix: hostPrefix(a.Addr()), Metric: rtnl.MetricOwn}
				local := route{RouteKey: key, kind: unix.RTN_LOCAL, hops: []nexthop{{link: state.Index}}}
				p.add(0, addressEntry{table, a.Addr()}, local)
			}
		}
	}
}

// mayBeVirtual leaves to the host an address outside the port's subnets, and one of ours that it had before we did.
func mayBeVirtual(a netip.Prefix, port Port) bool {
	inSubnet := slices.ContainsFunc(port.Addresses, func(own netip.Prefix) bool { return own.Contains(a.Addr()) })
	return inSubnet && !slices.Contains(port.Addresses, a)
}

func hostPrefix(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

// virtualAddress takes from the host's tables the routes that the kernel made for someone else's address,
// so that it is like one of ours. They come back when the address is added again, or its link comes up.
type virtualAddress address

func (a virtualAddress) key() any { return a }

func (a virtualAddress) String() string {
	return fmt.Sprintf("virtual address %v on %v", a.prefix, a.ID)
}

func (a virtualAddress) add(*kernel) error {
	subnet := routeMessage(rtnl.RouteKey{Table: unix.RT_TABLE_MAIN, Prefix: a.prefix.Masked()})
	subnet.Protocol, subnet.LinkIndex = unix.RTPROT_KERNEL, a.Index
	if err := netlink.RouteDel(subnet); err != nil && !rtnl.IsGone(err) {
		return err
	}
	if a.prefix.Addr().Is6() {
		return nil
	}
	return address(a).removeLocalRoutes()
}

// remove leaves the routes away: closing a port must not make its customer's address the provider's.
func (virtualAddress) remove(*kernel) error { return nil }
