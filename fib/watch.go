package fib

import (
	"encoding/binary"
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
	indexes  []int // of links that changed, or lost an address, a qdisc or a filter
	names    []string
	routes   []routeKey // deleted or replaced by someone else
	nexthops []uint32   // likewise
	rules    bool
	overflow bool // some were lost
}

// maxEvents bounds the memory that events take while the kernel is being changed.
const maxEvents = 1 << 16

// watcher hears of changes to the host's links, addresses, rules, routes and filters.
type watcher struct {
	socket *os.File
	wake   chan struct{}

	mu     sync.Mutex
	events events
}

// notFrom is a socket filter that spares us the echo of all that a batch writes.
func notFrom(b *batch) ([]unix.SockFilter, error) {
	name, err := unix.Getsockname(b.fd)
	if err != nil {
		return nil, err
	}
	const senderAt = 12 // nlmsg_pid, which the filter loads as if it were in network order
	sender := binary.BigEndian.Uint32(binary.NativeEndian.AppendUint32(nil, name.(*unix.SockaddrNetlink).Pid))
	return []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: senderAt},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: sender, Jf: 1},
		{Code: unix.BPF_RET, K: 0},
		{Code: unix.BPF_RET, K: 1<<32 - 1},
	}, nil
}

func openWatcher(ours *batch) (*watcher, error) {
	filter, err := notFrom(ours)
	if err != nil {
		return nil, err
	}
	var groups uint32
	for _, group := range []int{
		unix.RTNLGRP_LINK, unix.RTNLGRP_TC, unix.RTNLGRP_NEXTHOP,
		unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV4_ROUTE,
		unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV6_RULE, unix.RTNLGRP_IPV6_ROUTE,
	} {
		groups |= 1 << (group - 1)
	}
	fd, err := routeSocket(groups)
	if err != nil {
		return nil, err
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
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
	}
}

func (w *watcher) record(messages []syscall.NetlinkMessage, lost bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	wake := lost
	for _, m := range messages {
		wake = w.events.add(m) || wake
	}
	if e := &w.events; lost || len(e.indexes)+len(e.routes)+len(e.nexthops) > maxEvents {
		*e = events{overflow: true}
	}
	if wake {
		signal(w.wake)
	}
}

// add reports whether the message is of any interest.
func (e *events) add(m syscall.NetlinkMessage) bool {
	switch m.Header.Type {
	case unix.RTM_NEWLINK, unix.RTM_DELLINK:
		name := attributes(m.Data[unix.SizeofIfInfomsg:])[unix.IFLA_IFNAME]
		e.indexes = append(e.indexes, int(nl.DeserializeIfInfomsg(m.Data).Index))
		e.names = append(e.names, unix.ByteSliceToString(name))
	case unix.RTM_DELADDR:
		e.indexes = append(e.indexes, int(nl.DeserializeIfAddrmsg(m.Data).Index))
	case unix.RTM_DELQDISC, unix.RTM_DELTFILTER:
		e.indexes = append(e.indexes, int(nl.DeserializeTcMsg(m.Data).Ifindex))
	case unix.RTM_DELRULE:
		e.rules = true
	case unix.RTM_DELNEXTHOP:
		e.nexthops = append(e.nexthops, uint32Of(attributes(m.Data[sizeofNhmsg:])[unix.NHA_ID]))
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		key, h := parseRoute(m.Data)
		ours, deleted := h.Protocol == protocol, m.Header.Type == unix.RTM_DELROUTE
		mayReplace := !ours && !deleted && key.table != unix.RT_TABLE_MAIN && key.table != unix.RT_TABLE_LOCAL
		// What the kernel removes by itself goes with a link or a next hop, which has its own event.
		if m.Header.Pid != 0 && (ours && deleted || mayReplace) {
			e.routes = append(e.routes, key)
		}
		return !ours || deleted
	case unix.RTM_NEWADDR, unix.RTM_NEWRULE, unix.RTM_NEWNEXTHOP:
	default:
		return false
	}
	return true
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
