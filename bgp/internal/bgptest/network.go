package bgptest

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"vtpe/bgp/internal/tcp"
)

// Network joins hosts, each with one address, 192.0.2.n.
type Network struct {
	t *testing.T

	mu        sync.Mutex
	listeners map[endpoint]*listener
	links     map[[2]netip.Addr]*link
}

// endpoint has the index of a port, for a listener in a VRF.
type endpoint struct {
	netip.AddrPort
	port int
}

type link struct {
	cut   bool
	delay time.Duration
	pipes []net.Conn
	dials []time.Time
}

// Run runs a test in a bubble, which fails it if a goroutine is left behind.
func Run(t *testing.T, test func(*testing.T, *Network)) {
	synctest.Test(t, func(t *testing.T) {
		test(t, &Network{t: t, listeners: map[endpoint]*listener{}, links: map[[2]netip.Addr]*link{}})
	})
}

// Addr returns the address of host n.
func Addr(n int) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, byte(n)}) }

// Pass lets time go by, and waits until all that is due has happened.
func Pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// Settle lets enough time go by for every session to come up that can.
func Settle() { Pass(time.Minute) }

// Cut breaks the connections between two hosts, and refuses new ones until Mend.
func (n *Network) Cut(a, b int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	l := n.link(Addr(a), Addr(b))
	for _, p := range l.pipes {
		p.Close()
	}
	l.cut, l.pipes = true, nil
}

// Mend undoes Cut.
func (n *Network) Mend(a, b int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.link(Addr(a), Addr(b)).cut = false
}

// Delay has each write take some time, on later connections between two hosts.
func (n *Network) Delay(a, b int, d time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.link(Addr(a), Addr(b)).delay = d
}

// Dials returns the times at which one of two hosts has dialled the other.
func (n *Network) Dials(a, b int) []time.Time {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.link(Addr(a), Addr(b)).dials
}

func (n *Network) link(a, b netip.Addr) *link {
	if b.Less(a) {
		a, b = b, a
	}
	key := [2]netip.Addr{a, b}
	if n.links[key] == nil {
		n.links[key] = &link{}
	}
	return n.links[key]
}

// host is a tcp.Network.
type host struct {
	network *Network
	addr    netip.Addr
}

func (h host) Listen(local netip.AddrPort, s tcp.Socket) (net.Listener, error) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	l := &listener{h.network, endpoint{netip.AddrPortFrom(h.addr, local.Port()), s.Link}, make(chan net.Conn, 16)}
	if h.network.listeners[l.addr] != nil {
		return nil, syscall.EADDRINUSE
	}
	h.network.listeners[l.addr] = l
	return l, nil
}

func (h host) Dial(_ context.Context, _ netip.Addr, remote netip.AddrPort, s tcp.Socket) (net.Conn, error) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	l, to := h.network.link(h.addr, remote.Addr()), h.network.listeners[endpoint{remote, s.Link}]
	l.dials = append(l.dials, time.Now())
	if l.cut || to == nil || len(to.backlog) == cap(to.backlog) {
		return nil, syscall.ECONNREFUSED
	}
	local := netip.AddrPortFrom(h.addr, 50000)
	ourIn, theirOut := net.Pipe()
	theirIn, ourOut := net.Pipe()
	l.pipes = append(l.pipes, ourOut, theirOut)
	to.backlog <- &conn{theirIn, theirOut, remote, local, l.delay}
	return &conn{ourIn, ourOut, local, remote, l.delay}, nil
}

type listener struct {
	network *Network
	addr    endpoint
	backlog chan net.Conn
}

func (l *listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.addr.AddrPort) }

func (l *listener) Accept() (net.Conn, error) {
	if c, ok := <-l.backlog; ok {
		return c, nil
	}
	return nil, net.ErrClosed
}

func (l *listener) Close() error {
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	delete(l.network.listeners, l.addr)
	close(l.backlog)
	for c := range l.backlog {
		c.Close()
	}
	return nil
}

// conn is a pipe for each direction, so that it can be half closed. It has no
// buffer: a write waits for the reader.
type conn struct {
	in, out       net.Conn
	local, remote netip.AddrPort
	delay         time.Duration
}

func (c *conn) Write(b []byte) (int, error) {
	time.Sleep(c.delay)
	return c.out.Write(b)
}

func (c *conn) Read(b []byte) (int, error)         { return c.in.Read(b) }
func (c *conn) CloseWrite() error                  { return c.out.Close() }
func (c *conn) LocalAddr() net.Addr                { return net.TCPAddrFromAddrPort(c.local) }
func (c *conn) RemoteAddr() net.Addr               { return net.TCPAddrFromAddrPort(c.remote) }
func (c *conn) SetReadDeadline(t time.Time) error  { return c.in.SetReadDeadline(t) }
func (c *conn) SetWriteDeadline(t time.Time) error { return c.out.SetWriteDeadline(t) }

func (c *conn) SetDeadline(t time.Time) error {
	_ = c.SetReadDeadline(t) // one half may be closed
	return c.SetWriteDeadline(t)
}

func (c *conn) Close() error {
	c.in.Close()
	return c.out.Close()
}
