package rtnl

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Events is what has happened since the last Take. Any event may have changed the underlay:
// the kernel sends none for the IPv4 routes that go with a link or an address.
type Events struct {
	Ifindexes []int           // of links that changed, or lost an address, a qdisc or a filter
	Addressed []int           // links that gained an address
	Names     []string        // of links that changed
	Routes    []RouteKey      // deleted or replaced by someone else
	Nexthops  []uint32        // likewise
	Writers   map[Writer]bool // that have added routes to tables other than main and local
	Rules     bool            // one was deleted, or someone else added one
	Sysctls   bool            // one of those that have events has changed, such as forwarding
	Overflow  bool            // some were lost
}

// Writer is the protocol of someone else's routes in a table.
type Writer struct {
	Table    uint32
	Protocol uint8
}

// maxEvents bounds the memory that events take while the kernel is being changed.
const maxEvents = 1 << 16

// Watcher hears of changes to the host's links, addresses, rules, routes, filters and some sysctls.
type Watcher struct {
	socket *os.File
	wake   chan struct{}
	reader sync.WaitGroup

	mu     sync.Mutex
	events Events
}

// echoFilter is a socket filter that spares us the echo of all that a batch writes.
func echoFilter(b *Batch) ([]unix.SockFilter, error) {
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

// Watch starts a watcher, which ignores the changes that one batch makes.
func Watch(ours *Batch) (*Watcher, error) {
	filter, err := echoFilter(ours)
	if err != nil {
		return nil, err
	}
	var groups uint32
	for _, group := range []int{
		unix.RTNLGRP_LINK, unix.RTNLGRP_TC, unix.RTNLGRP_NEXTHOP,
		unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV4_NETCONF,
		unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV6_RULE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV6_NETCONF,
	} {
		groups |= 1 << (group - 1)
	}
	fd, err := openSocket(unix.NETLINK_ROUTE, groups)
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
	w := &Watcher{socket: os.NewFile(uintptr(fd), "netlink"), wake: make(chan struct{}, 1)}
	w.reader.Go(w.run)
	return w, nil
}

// Close stops the watcher. It may be called again.
func (w *Watcher) Close() {
	w.socket.Close()
	w.reader.Wait()
}

// Ready receives when there are events to take.
func (w *Watcher) Ready() <-chan struct{} { return w.wake }

func (w *Watcher) run() {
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

func (w *Watcher) record(messages []syscall.NetlinkMessage, lost bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	wake := lost
	for _, m := range messages {
		wake = w.events.add(m) || wake
	}
	if e := &w.events; lost || len(e.Ifindexes)+len(e.Addressed)+len(e.Routes)+len(e.Nexthops) > maxEvents {
		*e = Events{Overflow: true}
	}
	if wake {
		select {
		case w.wake <- struct{}{}:
		default:
		}
	}
}

// add records a message, and reports whether it is of any interest.
func (e *Events) add(m syscall.NetlinkMessage) bool {
	switch m.Header.Type {
	case unix.RTM_NEWLINK, unix.RTM_DELLINK:
		name := Attributes(m.Data[unix.SizeofIfInfomsg:])[unix.IFLA_IFNAME]
		e.Ifindexes = append(e.Ifindexes, int(nl.DeserializeIfInfomsg(m.Data).Index))
		e.Names = append(e.Names, unix.ByteSliceToString(name))
	case unix.RTM_DELADDR:
		e.Ifindexes = append(e.Ifindexes, int(nl.DeserializeIfAddrmsg(m.Data).Index))
	case unix.RTM_DELQDISC, unix.RTM_DELTFILTER:
		e.Ifindexes = append(e.Ifindexes, int(nl.DeserializeTcMsg(m.Data).Ifindex))
	case unix.RTM_DELRULE:
		e.Rules = true
	case unix.RTM_NEWRULE:
		ours := slices.Equal(Attributes(m.Data[unix.SizeofRtMsg:])[unix.FRA_PROTOCOL], []byte{Protocol})
		e.Rules = e.Rules || !ours
	case unix.RTM_NEWNETCONF:
		e.Sysctls = true
	case unix.RTM_DELNEXTHOP:
		e.Nexthops = append(e.Nexthops, uint32Of(Attributes(m.Data[sizeofNhmsg:])[unix.NHA_ID]))
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		key, h := parseRoute(m.Data)
		ours, deleted := h.Protocol == Protocol, m.Header.Type == unix.RTM_DELROUTE
		mayReplace := !ours && !deleted && key.Table != unix.RT_TABLE_MAIN && key.Table != unix.RT_TABLE_LOCAL
		// What the kernel removes by itself goes with a link or a next hop, which has its own event.
		if m.Header.Pid != 0 && (ours && deleted || mayReplace) {
			e.Routes = append(e.Routes, key)
		}
		if mayReplace {
			e.noteWriter(Writer{key.Table, h.Protocol})
		}
		return !ours || deleted
	case unix.RTM_NEWADDR:
		e.Addressed = append(e.Addressed, int(nl.DeserializeIfAddrmsg(m.Data).Index))
	case unix.RTM_NEWNEXTHOP, unix.RTM_NEWTFILTER:
	default:
		return false
	}
	return true
}

func (e *Events) noteWriter(w Writer) {
	if e.Writers == nil {
		e.Writers = map[Writer]bool{}
	}
	e.Writers[w] = true
}

// Take returns the events so far, and forgets them.
func (w *Watcher) Take() Events {
	w.mu.Lock()
	defer w.mu.Unlock()
	e := w.events
	w.events = Events{}
	return e
}

// TouchLink reports whether anything may have happened to this link.
func (e *Events) TouchLink(index int) bool { return e.Overflow || slices.Contains(e.Ifindexes, index) }
