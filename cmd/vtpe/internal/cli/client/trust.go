package client

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"os/user"
	"strconv"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// serviceUser is the user as whom the package's systemd unit runs the daemon.
const serviceUser = "vtpe"

// verify decides whether the other end may have our password and be believed.
//
// Only the daemon's user can read the certificate that it made for itself, and
// any user can take its port while it is down. So on this host, unless we are
// given an authority, we ask the kernel whose process it is.
func (d *dialer) verify(raw net.Conn, chain []*x509.Certificate) error {
	if d.skipVerify {
		return nil
	}
	ownerNote := ""
	if d.tls.RootCAs == nil && isLocal(raw) {
		switch uid, err := owner(raw); {
		case err != nil:
			ownerNote = fmt.Sprintf(", and its user is unknown (%v)", err)
		case isTrusted(uid):
			return nil
		default:
			ownerNote = fmt.Sprintf(", and it runs as user %d, who is not root, %s or you", uid, serviceUser)
		}
	}
	options := x509.VerifyOptions{DNSName: d.tls.ServerName, Roots: d.tls.RootCAs, Intermediates: x509.NewCertPool()}
	for _, c := range chain[1:] {
		options.Intermediates.AddCert(c)
	}
	_, err := chain[0].Verify(options)
	if err == nil {
		return nil
	}
	advice := "give --tls-ca a copy of gnmi.crt from its state directory, or the authority that signed its --tls-cert"
	if _, ok := errors.AsType[x509.HostnameError](err); ok {
		advice = "give one of its names with --tls-server-name"
	}
	return fmt.Errorf("the certificate of %s is not trusted (%w)%s: %s", d, err, ownerNote, advice)
}

func isLocal(conn net.Conn) bool {
	tcp, ok := conn.RemoteAddr().(*net.TCPAddr)
	return !ok || tcp.IP.IsLoopback()
}

func isTrusted(uid uint32) bool {
	if uid == 0 || int(uid) == os.Geteuid() {
		return true
	}
	service, err := user.Lookup(serviceUser)
	return err == nil && service.Uid == strconv.Itoa(int(uid))
}

// owner returns the user of the socket at the other end of a local connection.
func owner(conn net.Conn) (uid uint32, err error) {
	if conn, ok := conn.(*net.UnixConn); ok {
		return unixOwner(conn)
	}
	near, far := conn.LocalAddr().(*net.TCPAddr), conn.RemoteAddr().(*net.TCPAddr)
	// A socket of IPv6 also takes connections of IPv4.
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		sockets, err := netlink.SocketDiagTCP(family)
		if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
			return 0, err
		}
		for _, s := range sockets {
			// One without an inode has been closed, and passes for root's.
			if id := s.ID; s.INode != 0 && id.Source.Equal(far.IP) && int(id.SourcePort) == far.Port &&
				id.Destination.Equal(near.IP) && int(id.DestinationPort) == near.Port {
				return s.UID, nil
			}
		}
	}
	return 0, errors.New("the kernel lists no such socket")
}

func unixOwner(conn *net.UnixConn) (uid uint32, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	var peer *unix.Ucred
	errControl := raw.Control(func(fd uintptr) {
		peer, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
	})
	if err := errors.Join(errControl, err); err != nil {
		return 0, err
	}
	return peer.Uid, nil
}
