package lab

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// A Host is a network namespace.
type Host struct {
	Name string
	// Netlink reads and changes the host's links, addresses and routes.
	Netlink *netlink.Handle

	lab *Lab
	ns  netns.NsHandle
}

func (l *Lab) addHost(name string) (*Host, error) {
	h := &Host{Name: name, lab: l}
	err := onLockedThread(func() (err error) {
		if h.ns, err = netns.New(); err != nil {
			return err
		}
		l.onClose(func() { h.ns.Close() })
		h.Netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("make network namespace %s: %w", name, err)
	}
	l.onClose(func() { h.Netlink.Close() })
	return h, h.Up("lo")
}

// onLockedThread runs f on a locked thread, which f may move to another namespace, and then moves it back.
func onLockedThread(f func() error) error {
	runtime.LockOSThread()
	home, err := netns.Get()
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	defer home.Close()
	defer func() {
		// A thread that cannot move back stays locked, and so ends with its goroutine.
		if netns.Set(home) == nil {
			runtime.UnlockOSThread()
		}
	}()
	return f()
}

// Do runs f inside the host. Sockets that f opens stay there; goroutines that
// it starts are outside.
func (h *Host) Do(f func() error) error {
	err := onLockedThread(func() error {
		if err := netns.Set(h.ns); err != nil {
			return fmt.Errorf("enter the namespace: %w", err)
		}
		return f()
	})
	if err != nil {
		return fmt.Errorf("%s: %w", h.Name, err)
	}
	return nil
}

// Path names the namespace for nsenter --net.
func (h *Host) Path() string { return descriptorPath(int(h.ns)) }

// Sysctl writes a setting, named by its path under /proc/sys.
func (h *Host) Sysctl(name, value string) error {
	return h.Do(func() error { return os.WriteFile("/proc/sys/"+name, []byte(value), 0) })
}

// Up gives an interface the addresses and sets it up.
func (h *Host) Up(name string, addresses ...netip.Prefix) error {
	link, err := h.Netlink.LinkByName(name)
	if err != nil {
		return fmt.Errorf("%s: interface %s: %w", h.Name, name, err)
	}
	for _, a := range addresses {
		if err := h.Netlink.AddrAdd(link, &netlink.Addr{IPNet: ipNet(a), Flags: unix.IFA_F_NODAD}); err != nil {
			return fmt.Errorf("%s: add %s to %s: %w", h.Name, a, name, err)
		}
	}
	if err := h.Netlink.LinkSetUp(link); err != nil {
		return fmt.Errorf("%s: set %s up: %w", h.Name, name, err)
	}
	return nil
}

// Route adds a route to the main table. The source address is optional.
func (h *Host) Route(to netip.Prefix, via, source netip.Addr) error {
	err := h.Netlink.RouteAdd(&netlink.Route{Dst: ipNet(to), Gw: via.AsSlice(), Src: source.AsSlice()})
	if err != nil {
		return fmt.Errorf("%s: route %s via %s: %w", h.Name, to, via, err)
	}
	return nil
}

// Dial opens a TCP connection from inside the host.
func (h *Host) Dial(ctx context.Context, to netip.AddrPort) (conn net.Conn, err error) {
	err = h.Do(func() error {
		conn, err = new(net.Dialer).DialContext(ctx, "tcp", to.String())
		return err
	})
	return conn, err
}

// ListenTCP listens inside the host.
func (h *Host) ListenTCP(at netip.AddrPort) (listener *net.TCPListener, err error) {
	err = h.Do(func() error {
		listener, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(at))
		return err
	})
	return listener, err
}

// veth joins two hosts. Both ends are left down.
func veth(a *Host, nameA string, b *Host, nameB string, mtu int) error {
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.MTU = nameA, mtu
	pair := netlink.NewVeth(attrs)
	pair.PeerName, pair.PeerNamespace = nameB, netlink.NsFd(b.ns)
	if err := a.Netlink.LinkAdd(pair); err != nil {
		return fmt.Errorf("join %s and %s by veth: %w", a.Name, b.Name, err)
	}
	return nil
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}
