package tcp

import (
	"errors"
	"fmt"
	"net/netip"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// options sets those of one socket, and remembers the first failure.
type options struct {
	fd  int
	is6 bool // it may carry IPv4 too
	err error
}

func control(c syscall.RawConn, set func(*options)) error {
	var o options
	err := c.Control(func(fd uintptr) {
		domain, err := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_DOMAIN)
		o = options{int(fd), domain == unix.AF_INET6, err}
		set(&o)
	})
	return errors.Join(err, o.err)
}

// adjust changes a listener or a connection that exists.
func adjust(socket any, set func(*options)) error {
	c, ok := socket.(syscall.Conn)
	if !ok {
		return nil
	}
	raw, err := c.SyscallConn()
	if err != nil {
		return err
	}
	return control(raw, set)
}

func (o *options) note(what string, err error) {
	if err != nil && o.err == nil {
		o.err = fmt.Errorf("%s: %w", what, err)
	}
}

func (o *options) set(name string, level, option, value int) {
	o.note(name, unix.SetsockoptInt(o.fd, level, option, value))
}

// setIP sets an option that each IP version has its own name for.
func (o *options) setIP(name string, v4, v6, value int) {
	o.set(name, unix.IPPROTO_IP, v4, value)
	if o.is6 {
		o.set(name, unix.IPPROTO_IPV6, v6, value)
	}
}

func (o *options) setBasics(s Socket) {
	const cs6 = 0xc0 // RFC 4271 appendix E
	o.setIP("DSCP", unix.IP_TOS, unix.IPV6_TCLASS, cs6)
	if s.Link != 0 {
		o.set("SO_BINDTOIFINDEX", unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, s.Link)
		o.set("SO_MARK", unix.SOL_SOCKET, unix.SO_MARK, int(s.Mark))
		// This binds to an address that is not in the local table. It also keeps a packet with the socket that
		// the datapath gave it to: the host's NAT would otherwise look for another.
		o.set("IP_TRANSPARENT", unix.IPPROTO_IP, unix.IP_TRANSPARENT, 1)
	}
	if s.Shared {
		o.reusePort()
	}
}

func (o *options) reusePort() { o.set("SO_REUSEPORT", unix.SOL_SOCKET, unix.SO_REUSEPORT, 1) }

func (o *options) secure(peer netip.Addr, s Socket) {
	if s.TTL != 0 {
		o.setIP("TTL", unix.IP_TTL, unix.IPV6_UNICAST_HOPS, int(s.TTL))
	}
	if s.MinTTL != 0 {
		o.setIP("minimum TTL", unix.IP_MINTTL, unix.IPV6_MINHOPCOUNT, int(s.MinTTL))
	}
	if s.Password != "" {
		o.setMD5Key(netip.PrefixFrom(peer, peer.BitLen()), s.Password)
	}
}

// setMD5Key sets the MD5 key for the peers in a prefix or, if it is empty, removes it.
func (o *options) setMD5Key(peers netip.Prefix, password string) {
	peer := peers.Addr()
	sig := unix.TCPMD5Sig{
		Flags: unix.TCP_MD5SIG_FLAG_PREFIX, Prefixlen: uint8(peers.Bits()), Keylen: uint16(len(password)),
	}
	copy(sig.Key[:], password)
	switch full := peer.As16(); {
	case o.is6:
		sig.Addr.Family = unix.AF_INET6
		copy(sig.Addr.Data[6:], full[:]) // after the port and the flow label
	case peer.Is4():
		sig.Addr.Family = unix.AF_INET
		copy(sig.Addr.Data[2:], full[12:])
	default:
		return // that peer cannot reach this socket
	}
	err := unix.SetsockoptTCPMD5Sig(o.fd, unix.IPPROTO_TCP, unix.TCP_MD5SIG_EXT, &sig)
	if errors.Is(err, unix.ENOPROTOOPT) {
		err = errors.New("the kernel lacks CONFIG_TCP_MD5SIG")
	}
	o.note("TCP MD5", err)
}

// checkSYN checks the packet that opened a connection against the minimum TTL. The
// kernel could not, since a listener serves many neighbors. After a SYN cookie
// there is no such packet, and only the later ones are checked.
func (o *options) checkSYN(minTTL uint8) {
	if minTTL == 0 {
		return
	}
	header := savedSYN(o.fd)
	if len(header) < 20 {
		return
	}
	ttl := header[8]
	if header[0]>>4 == 6 {
		ttl = header[7]
	}
	if ttl < minTTL {
		o.note("TTL security", fmt.Errorf("it connected with a TTL of %d, below %d", ttl, minTTL))
	}
}

// savedSYN makes the call itself: those of package unix stop at a zero byte.
func savedSYN(fd int) []byte {
	b := make([]byte, 512)
	size := uint32(len(b))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.IPPROTO_TCP, unix.TCP_SAVED_SYN,
		uintptr(unsafe.Pointer(&b[0])), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return nil
	}
	return b[:size]
}
