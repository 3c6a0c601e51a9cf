package rtnl

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

func init() {
	nl.EnableErrorMessageReporting = true // the kernel's own words for a refusal
}

// Protocol marks our routes, rules, next hops and addresses: `ip route show table all proto 244`.
const Protocol = 244

// Family returns AF_INET or AF_INET6.
func Family(a netip.Addr) int {
	if a.Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

// openSocket opens a netlink socket that belongs to these multicast groups.
func openSocket(protocol int, groups uint32) (int, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, protocol)
	if err != nil {
		return 0, fmt.Errorf("open a netlink socket: %w", err)
	}
	if err := errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 1<<21),
		unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}),
	); err != nil {
		unix.Close(fd)
		return 0, fmt.Errorf("set up a netlink socket: %w", err)
	}
	return fd, nil
}

// Listen opens a socket for [AwaitEvents].
func Listen(protocol int, groups uint32) (*os.File, error) {
	fd, err := openSocket(protocol, groups)
	if err != nil {
		return nil, err
	}
	if err := unix.SetNonblock(fd, true); err != nil {
		unix.Close(fd)
		return nil, err
	}
	return os.NewFile(uintptr(fd), "netlink"), nil
}

// AwaitEvents waits for an event, or the loss of some, and discards all that are waiting.
// It returns false once the socket is closed.
func AwaitEvents(socket *os.File) bool {
	raw, err := socket.SyscallConn()
	return err == nil && raw.Read(func(fd uintptr) (some bool) {
		for {
			_, err := unix.Read(int(fd), make([]byte, 1))
			if errors.Is(err, unix.EAGAIN) {
				return some
			}
			some = true
		}
	}) == nil
}

// Dump visits the kernel's answers until visit returns false. Unlike the library's dumps it is
// strict: the kernel filters by the request, so the cost follows the answer's size.
func Dump(kind int, visit func(message []byte) bool, request ...nl.NetlinkRequestData) error {
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	defer socket.Close()
	if err := unix.SetsockoptInt(socket.GetFd(), unix.SOL_NETLINK, unix.NETLINK_GET_STRICT_CHK, 1); err != nil {
		return err
	}
	r := nl.NewNetlinkRequest(kind, unix.NLM_F_DUMP)
	r.Sockets = map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: {Socket: socket}}
	r.Data = request
	return r.ExecuteIter(unix.NETLINK_ROUTE, 0, visit)
}

// RetryDump repeats a dump that a change in the kernel interrupted, a few times.
func RetryDump[T any](list func() (T, error)) (result T, err error) {
	for range 10 {
		result, err = list()
		if !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return result, err
}

// Attributes indexes the attributes of a message from the kernel by type.
func Attributes(b []byte) map[uint16][]byte {
	list, _ := nl.ParseRouteAttr(b) // a malformed list reads as an empty one
	byType := make(map[uint16][]byte, len(list))
	for _, a := range list {
		byType[a.Attr.Type] = a.Value
	}
	return byType
}

// uint32Of reads an attribute that is zero when absent.
func uint32Of(b []byte) uint32 {
	if len(b) < 4 {
		return 0
	}
	return binary.NativeEndian.Uint32(b)
}

// IsGone reports whether err says that there was nothing to remove.
func IsGone(err error) bool {
	return errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ESRCH) ||
		errors.Is(err, unix.ENODEV) || errors.Is(err, unix.EADDRNOTAVAIL)
}
