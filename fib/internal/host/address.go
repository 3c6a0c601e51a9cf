package host

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/links"
	"vtpe/fib/internal/rtnl"
)

// ifaProto is IFA_PROTO, which says who made an address. The netlink library has no field
// for it, so the requests here are built by hand.
const ifaProto = 11

// address is a VRF's own address on a port. It brings no route into the main table.
// If the host had it there first, it stays the host's.
type address struct {
	links.ID
	prefix netip.Prefix
}

func (a address) key() any       { return a }
func (a address) String() string { return fmt.Sprintf("address %v on %v", a.prefix, a.ID) }

func (a address) request(kind, flags int) *nl.NetlinkRequest {
	header := nl.NewIfAddrmsg(rtnl.Family(a.prefix.Addr()))
	header.Index, header.Prefixlen = uint32(a.Index), uint8(a.prefix.Bits())
	r := nl.NewNetlinkRequest(kind, flags|unix.NLM_F_ACK)
	r.AddData(header)
	r.AddData(nl.NewRtAttr(unix.IFA_LOCAL, a.prefix.Addr().AsSlice()))
	r.AddData(nl.NewRtAttr(unix.IFA_ADDRESS, a.prefix.Addr().AsSlice()))
	return r
}

func (a address) add(*kernel) error {
	r := a.request(unix.RTM_NEWADDR, unix.NLM_F_CREATE|unix.NLM_F_EXCL)
	r.AddData(nl.NewRtAttr(unix.IFA_FLAGS, nl.Uint32Attr(unix.IFA_F_NOPREFIXROUTE|unix.IFA_F_NODAD)))
	r.AddData(nl.NewRtAttr(ifaProto, nl.Uint8Attr(rtnl.Protocol)))
	_, err := r.Execute(unix.NETLINK_ROUTE, 0)
	if errors.Is(err, unix.EEXIST) {
		var ours bool
		ours, err = a.isOurs()
		if !ours {
			return err
		}
	}
	if err == nil && a.prefix.Addr().Is4() {
		return a.removeLocalRoutes()
	}
	if err != nil && a.prefix.Addr().Is6() {
		if l, _ := rtnl.FindLink(a.Name); l != nil && l.Attrs().MTU < rtnl.MinIPv6MTU {
			return fmt.Errorf("IPv6 needs an MTU of %d, and the interface has %d", rtnl.MinIPv6MTU, l.Attrs().MTU)
		}
	}
	return err
}

// removeLocalRoutes takes an IPv4 address and its subnet's broadcast out of the local table, which
// every lookup tries first. In another VRF, or in the core, they may be someone else's. The VRF's
// own table has them.
func (a address) removeLocalRoutes() error {
	for _, ip := range []netip.Addr{a.prefix.Addr(), broadcast(a.prefix)} {
		m := routeMessage(rtnl.RouteKey{Table: unix.RT_TABLE_LOCAL, Prefix: netip.PrefixFrom(ip, 32)})
		m.Protocol, m.LinkIndex = unix.RTPROT_KERNEL, a.Index
		if err := netlink.RouteDel(m); err != nil && !rtnl.IsGone(err) {
			return err
		}
	}
	return nil
}

func (a address) isOurs() (bool, error) {
	ours, err := rtnl.RetryDump(func() ([]address, error) { return markedAddresses(a.Index) })
	return slices.ContainsFunc(ours, func(o address) bool { return o.prefix == a.prefix }), err
}

func (a address) remove(*kernel) error {
	ours, err := a.isOurs()
	if ours {
		_, err = a.request(unix.RTM_DELADDR, 0).Execute(unix.NETLINK_ROUTE, 0)
	}
	return err
}

// markedAddresses lists our addresses on one link, or with index zero on all. They have no names.
func markedAddresses(index int) ([]address, error) {
	header := nl.NewIfAddrmsg(unix.AF_UNSPEC)
	header.Index = uint32(index)
	var found []address
	err := rtnl.Dump(unix.RTM_GETADDR, func(message []byte) bool {
		h, attrs := nl.DeserializeIfAddrmsg(message), rtnl.Attributes(message[unix.SizeofIfAddrmsg:])
		ip, ok := netip.AddrFromSlice(attrs[unix.IFA_ADDRESS])
		if ok && slices.Equal(attrs[ifaProto], []byte{rtnl.Protocol}) {
			prefix := netip.PrefixFrom(ip, int(h.Prefixlen))
			found = append(found, address{links.ID{Index: int(h.Index)}, prefix})
		}
		return true
	}, header)
	return found, err
}

func ourAddresses(all []netlink.Link) ([]object, error) {
	names := map[int]string{}
	for _, l := range all {
		names[l.Attrs().Index] = l.Attrs().Name
	}
	addresses, err := markedAddresses(0)
	var objects []object
	for _, a := range addresses {
		a.Name = names[a.Index]
		objects = append(objects, a)
	}
	return objects, err
}
