package fib

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"
)

// batchSize is how many requests go in one system call. Their errors must all fit the socket.
const batchSize = 512

// batch writes BGP's routes and their nexthop objects, which the netlink library lacks. It asks
// for no acknowledgements: the kernel handles requests within the call, and answers only failures.
type batch struct {
	fd        int
	buffer    []byte
	start     int // of the request being built
	requests  int
	replacing bool // nexthop objects that exist

	failures int
	cause    error // of the first failure
}

func openBatch() (*batch, error) {
	fd, err := routeSocket(0)
	return &batch{fd: fd}, err
}

func (b *batch) close() { unix.Close(b.fd) }

func (b *batch) begin(kind, flags uint16, header ...byte) {
	b.start = len(b.buffer)
	b.buffer = append(b.buffer, make([]byte, unix.SizeofNlMsghdr)...)
	binary.NativeEndian.PutUint16(b.buffer[b.start+4:], kind)
	binary.NativeEndian.PutUint16(b.buffer[b.start+6:], flags|unix.NLM_F_REQUEST)
	b.buffer = append(b.buffer, header...)
}

// attribute takes a value whose length is a multiple of four.
func (b *batch) attribute(kind uint16, value []byte) {
	b.buffer = binary.NativeEndian.AppendUint16(b.buffer, uint16(unix.SizeofRtAttr+len(value)))
	b.buffer = binary.NativeEndian.AppendUint16(b.buffer, kind)
	b.buffer = append(b.buffer, value...)
}

func (b *batch) number(kind uint16, n uint32) {
	var value [4]byte
	binary.NativeEndian.PutUint32(value[:], n)
	b.attribute(kind, value[:])
}

func (b *batch) end() {
	binary.NativeEndian.PutUint32(b.buffer[b.start:], uint32(len(b.buffer)-b.start))
	if b.requests++; b.requests == batchSize {
		b.send()
	}
}

// setNexthop takes the gateway as being on the link, whatever the main table says.
func (b *batch) setNexthop(id uint32, link int, gateway netip.Addr) {
	header := binary.NativeEndian.AppendUint32([]byte{byte(familyOf(gateway)), 0, protocol, 0}, unix.RTNH_F_ONLINK)
	b.begin(unix.RTM_NEWNEXTHOP, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, header...)
	b.number(unix.NHA_ID, id)
	b.number(unix.NHA_OIF, uint32(link))
	b.attribute(unix.NHA_GATEWAY, gateway.AsSlice())
	b.end()
}

func (b *batch) setGroup(id uint32, members []uint32) {
	var entries []byte
	for _, member := range members {
		entries = append(binary.NativeEndian.AppendUint32(entries, member), 0, 0, 0, 0) // weight 1
	}
	b.begin(unix.RTM_NEWNEXTHOP, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, unix.AF_UNSPEC, 0, protocol, 0, 0, 0, 0, 0)
	b.number(unix.NHA_ID, id)
	b.attribute(unix.NHA_GROUP, entries)
	b.end()
}

func (b *batch) deleteNexthop(id uint32) {
	b.begin(unix.RTM_DELNEXTHOP, 0, 0, 0, 0, 0, 0, 0, 0, 0)
	b.number(unix.NHA_ID, id)
	b.end()
}

const sizeofNhmsg = 8

// rtaNexthopID is RTA_NH_ID.
const rtaNexthopID = 30

// setRoute locks the MTU, unless that is zero: the kernel forwards by no other kind.
func (b *batch) setRoute(key routeKey, nexthop uint32, mtu int) {
	b.beginRoute(unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, key)
	b.number(rtaNexthopID, nexthop)
	if mtu != 0 {
		nest := len(b.buffer)
		b.attribute(unix.RTA_METRICS, nil)
		b.number(unix.RTAX_LOCK, 1<<unix.RTAX_MTU)
		b.number(unix.RTAX_MTU, uint32(mtu))
		binary.NativeEndian.PutUint16(b.buffer[nest:], uint16(len(b.buffer)-nest))
	}
	b.end()
}

func (b *batch) deleteRoute(key routeKey) {
	b.beginRoute(unix.RTM_DELROUTE, 0, key)
	b.end()
}

func (b *batch) beginRoute(kind, flags uint16, key routeKey) {
	prefix := key.prefix
	b.begin(kind, flags, byte(familyOf(prefix.Addr())), byte(prefix.Bits()), 0, 0,
		unix.RT_TABLE_UNSPEC, protocol, unix.RT_SCOPE_UNIVERSE, unix.RTN_UNICAST, 0, 0, 0, 0)
	b.attribute(unix.RTA_DST, prefix.Addr().AsSlice())
	b.number(unix.RTA_TABLE, key.table)
	b.number(unix.RTA_PRIORITY, key.metric)
}

func (b *batch) send() {
	if b.requests == 0 {
		return
	}
	if err := b.write(); err != nil {
		b.fail(b.requests, err)
	}
	b.buffer, b.requests = b.buffer[:0], 0

	const errnoAt, kindAt = unix.SizeofNlMsghdr, unix.SizeofNlMsghdr + 8
	var answer [kindAt + 2]byte // the rest of the request's copy is cut off
	for {
		_, _, err := unix.Recvfrom(b.fd, answer[:], unix.MSG_DONTWAIT)
		if err != nil {
			if !errors.Is(err, unix.EAGAIN) {
				b.fail(1, err)
			}
			return
		}
		// What lay on a link that went down is gone already.
		err = unix.Errno(-int32(binary.NativeEndian.Uint32(answer[errnoAt:])))
		kind := binary.NativeEndian.Uint16(answer[kindAt:])
		if deleting := kind == unix.RTM_DELROUTE || kind == unix.RTM_DELNEXTHOP; !deleting || !isGone(err) {
			b.fail(1, err)
		}
	}
}

func (b *batch) write() error {
	call := func() error { return unix.Sendto(b.fd, b.buffer, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}) }
	if b.replacing {
		return withoutCompatMode(call)
	}
	return call()
}

func (b *batch) fail(requests int, cause error) {
	if b.failures += requests; b.cause == nil {
		b.cause = cause
	}
}

// finish sends what is waiting, and reports the failures since it last did.
func (b *batch) finish() (failures int, cause error) {
	b.send()
	failures, cause = b.failures, b.cause
	b.failures, b.cause = 0, nil
	return failures, cause
}
