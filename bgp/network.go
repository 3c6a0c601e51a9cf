package bgp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"
)

// Network makes the connections that sessions run over. Their addresses must
// be *net.TCPAddr.
type Network interface {
	// Listen listens on all addresses if local has only a port.
	Listen(local netip.AddrPort) (net.Listener, error)
	// Dial chooses the local address if none is given.
	Dial(ctx context.Context, local netip.Addr, remote netip.AddrPort) (net.Conn, error)
}

type hostNetwork struct{}

func (hostNetwork) Listen(local netip.AddrPort) (net.Listener, error) {
	network := "tcp"
	if addr := local.Addr(); addr.Is4() {
		network = "tcp4"
	} else if addr.Is6() {
		network = "tcp6"
	}
	config := net.ListenConfig{Control: markAsControl}
	config.SetMultipathTCP(false)
	return config.Listen(context.Background(), network, net.TCPAddrFromAddrPort(local).String())
}

func (hostNetwork) Dial(ctx context.Context, local netip.Addr, remote netip.AddrPort) (net.Conn, error) {
	dialer := net.Dialer{Control: markAsControl}
	if local.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(local, 0))
	}
	return dialer.DialContext(ctx, "tcp", remote.String())
}

// markAsControl asks for DSCP CS6 (RFC 4271 appendix E). A socket that refuses
// one of the two options, being of the other IP version, works all the same.
func markAsControl(_, _ string, c syscall.RawConn) error {
	const cs6 = 0xc0
	return c.Control(func(fd uintptr) {
		_ = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_IP, syscall.IP_TOS, cs6)
		_ = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_IPV6, syscall.IPV6_TCLASS, cs6)
	})
}

// listen converges on the listeners of c, or leaves the ones there were.
func (s *Speaker) listen(c Config) error {
	var wanted, had []netip.AddrPort
	for _, addr := range c.ListenAddresses {
		wanted = append(wanted, netip.AddrPortFrom(addr.Unmap(), c.ListenPort))
	}
	if c.AS != 0 && len(wanted) == 0 {
		wanted = append(wanted, netip.AddrPortFrom(netip.Addr{}, c.ListenPort))
	}
	for addr := range s.listeners {
		had = append(had, addr)
	}
	if err := s.listenOn(wanted); err != nil {
		return errors.Join(err, s.listenOn(had))
	}
	return nil
}

// listenOn closes before it opens, because an old listener on all addresses
// stands in the way of a new one on the same port.
func (s *Speaker) listenOn(addrs []netip.AddrPort) error {
	for addr := range s.listeners {
		if !slices.Contains(addrs, addr) {
			s.closeListener(addr)
		}
	}
	for _, addr := range addrs {
		if s.listeners[addr] != nil {
			continue
		}
		l, err := s.network.Listen(addr)
		if err != nil {
			return fmt.Errorf("cannot listen for BGP: %w", err)
		}
		s.listeners[addr] = l
		s.goroutines.Go(func() { s.accept(l) })
	}
	return nil
}

func (s *Speaker) closeListener(addr netip.AddrPort) {
	s.listeners[addr].Close()
	delete(s.listeners, addr)
}

func (s *Speaker) accept(l net.Listener) {
	for failing := false; ; {
		conn, err := l.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err == nil:
			s.admit(conn)
		case !failing:
			s.log.Error("cannot accept BGP connections", "cause", err)
		}
		if failing = err != nil; failing {
			time.Sleep(100 * time.Millisecond) // out of descriptors, as a rule
		}
	}
}

// admit hands a connection to its neighbor. A stranger is told nothing.
func (s *Speaker) admit(conn net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	from, to := addrOf(conn.RemoteAddr()), addrOf(conn.LocalAddr())
	n := s.neighbors[from]
	switch {
	case n == nil || !n.config.Enabled:
		s.log.Debug("refused a BGP connection: no such neighbor is enabled", "from", from)
		conn.Close()
	case n.config.LocalAddress.IsValid() && n.config.LocalAddress != to:
		n.report(fmt.Errorf("it connected to %v, but local-address is %v", to, n.config.LocalAddress))
		conn.Close()
	default:
		n.connected(conn, inbound)
	}
}

func addrOf(a net.Addr) netip.Addr {
	tcp, _ := a.(*net.TCPAddr)
	return tcp.AddrPort().Addr().Unmap()
}
