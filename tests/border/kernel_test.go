package border

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

func link(t testing.TB, h *lab.Host, name string) netlink.Link {
	t.Helper()
	l, err := h.Netlink.LinkByName(name)
	rig.Must(t, err)
	return l
}

// awaitRoute waits until a VRF's kernel table has a prefix, or lacks it.
func (b *border) awaitRoute(vrf string, p netip.Prefix, present bool) {
	b.t.Helper()
	table := &netlink.Route{Table: int(b.Number(b.t, lab.InstancePath(vrf)+"/state", "table-id"))}
	rig.Eventually(b.t, func() error {
		routes, err := b.node.Netlink.RouteListFiltered(netlink.FAMILY_ALL, table, netlink.RT_FILTER_TABLE)
		has := slices.ContainsFunc(routes, func(r netlink.Route) bool { return r.Dst.String() == p.String() })
		if err == nil && has != present {
			return fmt.Errorf("%s in %s on %s: present is %t", p, vrf, b.node.Name, has)
		}
		return err
	})
}

// sendFrame sends an Ethernet frame, given from its type onwards, on a host's border link.
func sendFrame(t testing.TB, h *lab.Host, to, fromType []byte) {
	t.Helper()
	own := link(t, h, lab.BorderInterface).Attrs()
	rig.Must(t, h.Do(func() error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		address := &unix.SockaddrLinklayer{Ifindex: own.Index, Protocol: binary.NativeEndian.Uint16(fromType)}
		return unix.Sendto(fd, slices.Concat(to, own.HardwareAddr, fromType), 0, address)
	}))
}
