package lab

import (
	"errors"
	"fmt"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// The links that [Node.AddManagement] gives a node.
const (
	ManagementInterface = "mgmt"
	monitorInterface    = "monitor"
)

// Management returns the two ends of a management link.
func Management(f Family) (router, node netip.Prefix) {
	router = netip.MustParsePrefix("10.0.0.1/24")
	if f == IPv6 {
		router = netip.MustParsePrefix("fd00::1/64")
	}
	return router, next(router)
}

// AddManagement gives the node a link to a new host, and default routes by it. A second link to that
// host has no addresses, and is for mirrored frames.
func (n *Node) AddManagement() (*Host, error) {
	router, err := n.lab.addHost(n.Name + "-management")
	if err != nil {
		return nil, err
	}
	errs := []error{router.Sysctl("net/ipv4/ip_forward", "0")}
	for _, iface := range []string{ManagementInterface, monitorInterface} {
		errs = append(errs, veth(n.Host, iface, router, iface, coreMTU), n.Up(iface), router.Up(iface))
	}
	for _, f := range Families {
		far, near := Management(f)
		errs = append(errs,
			router.Up(ManagementInterface, far),
			n.Up(ManagementInterface, near),
			n.Route(netip.PrefixFrom(far.Addr(), 0).Masked(), far.Addr(), netip.Addr{}),
		)
	}
	return router, errors.Join(errs...)
}

// PassLabels has the core pass labeled frames between two nodes unchanged, while it routes the rest.
// It comes before any traffic.
func (l *Lab) PassLabels(a, b *Node) error {
	return errors.Join(l.passLabels(a, b), l.passLabels(b, a))
}

func (l *Lab) passLabels(from, to *Node) error {
	in, errIn := l.core.Netlink.LinkByName(from.Name)
	out, errOut := l.core.Netlink.LinkByName(to.Name)
	far, errFar := to.Netlink.LinkByName(CoreInterface)
	if err := errors.Join(errIn, errOut, errFar); err != nil {
		return err
	}
	index := in.Attrs().Index
	return errors.Join(
		// A frame for the core is then addressed to the far node too.
		l.core.Netlink.LinkSetHardwareAddr(in, far.Attrs().HardwareAddr),
		l.core.Netlink.QdiscAdd(&netlink.Ingress{
			QdiscAttrs: netlink.QdiscAttrs{LinkIndex: index, Parent: netlink.HANDLE_INGRESS},
		}),
		l.core.Netlink.FilterAdd(&netlink.U32{
			FilterAttrs: netlink.FilterAttrs{
				LinkIndex: index, Parent: netlink.MakeHandle(0xffff, 0), Protocol: unix.ETH_P_MPLS_UC,
			},
			Actions: []netlink.Action{netlink.NewMirredAction(out.Attrs().Index)},
		}),
	)
}

// Coalesce has a veth hold what it receives for 200 µs, as a NIC holds its interrupts, so that GRO has
// packets to merge. It acts only while GRO is on, and TSO is off at the other end.
func (h *Host) Coalesce(iface string) error {
	return h.Do(func() error {
		sysfs, err := detachedMount("sysfs") // which shows the interfaces of the namespace that mounts it
		if err != nil {
			return fmt.Errorf("mount sysfs: %w", err)
		}
		defer unix.Close(sysfs)
		dir := descriptorPath(sysfs) + "/class/net/" + iface
		return errors.Join(
			os.WriteFile(dir+"/gro_flush_timeout", []byte("200000"), 0),
			os.WriteFile(dir+"/napi_defer_hard_irqs", []byte("2"), 0),
		)
	})
}

// Knock sends one TCP SYN, and waits for no answer.
func (h *Host) Knock(to netip.AddrPort) error {
	domain, address := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Addr: to.Addr().As16(), Port: int(to.Port())})
	if to.Addr().Is4() {
		domain, address = unix.AF_INET, &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}
	}
	return h.Do(func() error {
		fd, err := unix.Socket(domain, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		if err := unix.Connect(fd, address); !errors.Is(err, unix.EINPROGRESS) {
			return err
		}
		return nil
	})
}
