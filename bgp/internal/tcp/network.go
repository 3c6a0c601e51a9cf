package tcp

import (
	"context"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

// Network makes the connections that sessions run over. Their addresses must
// be *net.TCPAddr. What is asked of a socket after it is made is asked through
// [syscall.Conn], and not at all of one that lacks it.
type Network interface {
	// Listen listens on all addresses if local has only a port.
	Listen(local netip.AddrPort, s Socket) (net.Listener, error)
	// Dial chooses the local address if none is given.
	Dial(ctx context.Context, local netip.Addr, remote netip.AddrPort, s Socket) (net.Conn, error)
}

// Socket is what a socket must be before it sends or takes its first packet.
type Socket struct {
	// In a VRF: the index of the port or the VRF's link, and the mark of the routing table.
	Link int
	Mark uint32
	// Shared lets a listener have a TCP port that others of ours have.
	Shared bool

	Password    string // the MD5 key
	TTL, MinTTL uint8  // zero for the kernel's
}

// MaxTTL is the TTL that TTL security counts down from (RFC 5082).
const MaxTTL = 255

// Host is the Network of the kernel.
type Host struct{}

// Listen answers a SYN with the highest TTL, which a peer with TTL security
// needs, and keeps it to be checked. A neighbor's own TTL is set once it is known.
func (Host) Listen(local netip.AddrPort, s Socket) (net.Listener, error) {
	network := "tcp"
	if addr := local.Addr(); addr.Is4() {
		network = "tcp4"
	} else if addr.Is6() {
		network = "tcp6"
	}
	config := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) error {
		return control(c, func(o *options) {
			o.setBasics(s)
			o.secure(netip.Addr{}, Socket{TTL: MaxTTL})
			o.set("TCP_SAVE_SYN", unix.IPPROTO_TCP, unix.TCP_SAVE_SYN, 1)
		})
	}}
	config.SetMultipathTCP(false) // it has no MD5
	return config.Listen(context.Background(), network, net.TCPAddrFromAddrPort(local).String())
}

// Dial implements Network.
func (Host) Dial(ctx context.Context, local netip.Addr, remote netip.AddrPort, s Socket) (net.Conn, error) {
	dialer := net.Dialer{Control: func(_, _ string, c syscall.RawConn) error {
		return control(c, func(o *options) {
			o.setBasics(s)
			o.secure(remote.Addr(), s)
		})
	}}
	if local.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(local, 0))
	}
	return dialer.DialContext(ctx, "tcp", remote.String())
}

// ReusePort lets other listeners of ours have l's TCP port.
func ReusePort(l net.Listener) error { return adjust(l, (*options).reusePort) }

// SetMD5Key gives a listener the MD5 key for the peers in a prefix or, if it is empty, removes it.
func SetMD5Key(l net.Listener, peers netip.Prefix, password string) error {
	return adjust(l, func(o *options) { o.setMD5Key(peers, password) })
}

// Secure gives an accepted connection its peer's TTLs and key. The key is
// set again, in case the connection is older than the listener's.
func Secure(conn net.Conn, peer netip.Addr, s Socket) error {
	return adjust(conn, func(o *options) {
		o.checkSYN(s.MinTTL)
		o.secure(peer, s)
	})
}
