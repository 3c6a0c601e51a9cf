package fib

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// ifaProto is IFA_PROTO, which says who made an address. The netlink library has no field
// for it, so the requests here are built by hand.
const ifaProto = 11

const minIPv6MTU = 1280

// address is a VRF's own address on a port. It brings no route into the main table.
// If the host had it there first, it stays the host's.
type address struct {
	identity
	prefix netip.Prefix
}

func (a address) key() any       { return a }
func (a address) String() string { return fmt.Sprintf("address %v on %v", a.prefix, a.identity) }

func (a address) request(kind, flags int) *nl.NetlinkRequest {
	header := nl.NewIfAddrmsg(familyOf(a.prefix.Addr()))
	header.Index, header.Prefixlen = uint32(a.index), uint8(a.prefix.Bits())
	r := nl.NewNetlinkRequest(kind, flags|unix.NLM_F_ACK)
	r.AddData(header)
	r.AddData(nl.NewRtAttr(unix.IFA_LOCAL, a.prefix.Addr().AsSlice()))
	r.AddData(nl.NewRtAttr(unix.IFA_ADDRESS, a.prefix.Addr().AsSlice()))
	return r
}

func (a address) add(*kernel) error {
	r := a.request(unix.RTM_NEWADDR, unix.NLM_F_CREATE|unix.NLM_F_EXCL)
	r.AddData(nl.NewRtAttr(unix.IFA_FLAGS, nl.Uint32Attr(unix.IFA_F_NOPREFIXROUTE|unix.IFA_F_NODAD)))
	r.AddData(nl.NewRtAttr(ifaProto, nl.Uint8Attr(protocol)))
	_, err := r.Execute(unix.NETLINK_ROUTE, 0)
	if errors.Is(err, unix.EEXIST) {
		var ours bool
		if ours, err = a.isOurs(); !ours {
			return err
		}
	}
	if err == nil && a.prefix.Addr().Is4() {
		return a.hide()
	}
	if err != nil && a.prefix.Addr().Is6() {
		if l, _ := findLink(a.name); l != nil && l.Attrs().MTU < minIPv6MTU {
			return fmt.Errorf("IPv6 needs an MTU of %d, and the interface has %d", minIPv6MTU, l.Attrs().MTU)
		}
	}
	return err
}

// hide takes an IPv4 address and its subnet's broadcast out of the table of local addresses, which
// every lookup tries first. In another VRF, or in the core, they may be someone else's. The VRF's
// own table has them.
func (a address) hide() error {
	for _, ip := range []netip.Addr{a.prefix.Addr(), broadcast(a.prefix)} {
		m := routeKey{table: unix.RT_TABLE_LOCAL, prefix: netip.PrefixFrom(ip, 32)}.message()
		m.Protocol, m.LinkIndex = unix.RTPROT_KERNEL, a.index
		if err := netlink.RouteDel(m); err != nil && !isGone(err) {
			return err
		}
	}
	return nil
}

func (a address) isOurs() (bool, error) {
	ours, err := consistently(func() ([]address, error) { return markedAddresses(a.index) })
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
	err := dump(unix.RTM_GETADDR, func(message []byte) bool {
		h, attrs := nl.DeserializeIfAddrmsg(message), attributes(message[unix.SizeofIfAddrmsg:])
		if ip, ok := netip.AddrFromSlice(attrs[unix.IFA_ADDRESS]); ok && slices.Equal(attrs[ifaProto], []byte{protocol}) {
			found = append(found, address{identity{index: int(h.Index)}, netip.PrefixFrom(ip, int(h.Prefixlen))})
		}
		return true
	}, header)
	return found, err
}

func ourAddresses(links []netlink.Link) ([]object, error) {
	names := map[int]string{}
	for _, l := range links {
		names[l.Attrs().Index] = l.Attrs().Name
	}
	addresses, err := markedAddresses(0)
	var objects []object
	for _, a := range addresses {
		a.name = names[a.index]
		objects = append(objects, a)
	}
	return objects, err
}
