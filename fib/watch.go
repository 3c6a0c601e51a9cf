package fib

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// events is what has happened since it was last taken. Any event may have changed the underlay:
// the kernel sends none for the IPv4 routes that go with a link or an address.
type events struct {
	indexes  []int // of links that changed
	names    []string
	overflow bool // some were lost
}

// maxEvents bounds the memory that events take while the kernel is being changed.
const maxEvents = 1 << 12

// watcher hears of changes to the host's links, addresses, rules and routes.
type watcher struct {
	socket *os.File
	wake   chan struct{}

	mu     sync.Mutex
	events events
}

// notOurRoutes is a socket filter that spares us the echo of every route that we write.
var notOurRoutes = func() []unix.SockFilter {
	const (
		typeAt     = 4 // the low byte of nlmsg_type, on a little-endian host
		protocolAt = unix.SizeofNlMsghdr + 5
		load       = unix.BPF_LD | unix.BPF_B | unix.BPF_ABS
		equal      = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
	)
	return []unix.SockFilter{
		{Code: load, K: typeAt},
		{Code: equal, K: unix.RTM_NEWROUTE, Jt: 1},
		{Code: equal, K: unix.RTM_DELROUTE, Jf: 3},
		{Code: load, K: protocolAt},
		{Code: equal, K: protocol, Jf: 1},
		{Code: unix.BPF_RET, K: 0},
		{Code: unix.BPF_RET, K: 1<<32 - 1},
	}
}()

func openWatcher() (*watcher, error) {
	fd, err := routeSocket(unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV4_RULE |
		unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE)
	if err != nil {
		return nil, err
	}
	program := unix.SockFprog{Len: uint16(len(notOurRoutes)), Filter: &notOurRoutes[0]}
	if err := errors.Join(
		unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &program),
		unix.SetNonblock(fd, true),
	); err != nil {
		unix.Close(fd)
		return nil, fmt.Errorf("watch the host's links and routes: %w", err)
	}
	return &watcher{socket: os.NewFile(uintptr(fd), "netlink"), wake: make(chan struct{}, 1)}, nil
}

func (w *watcher) close() { w.socket.Close() }

func (w *watcher) run() {
	buffer := make([]byte, 1<<16)
	for {
		n, err := w.socket.Read(buffer)
		if errors.Is(err, os.ErrClosed) {
			return
		}
		var messages []syscall.NetlinkMessage
		if err == nil {
			messages, err = syscall.ParseNetlinkMessage(buffer[:n])
		}
		w.record(messages, err != nil)
		signal(w.wake)
	}
}

func (w *watcher) record(messages []syscall.NetlinkMessage, lost bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, m := range messages {
		if m.Header.Type == unix.RTM_NEWLINK || m.Header.Type == unix.RTM_DELLINK {
			name := attributes(m.Data[unix.SizeofIfInfomsg:])[unix.IFLA_IFNAME]
			w.events.indexes = append(w.events.indexes, int(nl.DeserializeIfInfomsg(m.Data).Index))
			w.events.names = append(w.events.names, unix.ByteSliceToString(name))
		}
	}
	if lost || len(w.events.indexes) > maxEvents {
		w.events = events{overflow: true}
	}
}

func (w *watcher) take() events {
	w.mu.Lock()
	defer w.mu.Unlock()
	e := w.events
	w.events = events{}
	return e
}

// signal wakes whoever waits on c, unless that is already due.
func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
