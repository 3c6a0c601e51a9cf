package rtnl

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"
)

// batchSize is how many requests go in one system call. Their errors must all fit the socket.
const batchSize = 512

// Batch writes BGP's routes and their nexthop objects, which the netlink library lacks. It asks
// for no acknowledgements: the kernel handles requests within the call, and answers only failures.
type Batch struct {
	// Replacing says that the requests replace nexthop objects that exist. They are then sent with
	// nexthop_compat_mode off.
	Replacing bool

	fd       int
	buffer   []byte
	start    int // of the request being built
	requests int

	failures int
	cause    error // of the first failure
}

// OpenBatch opens a socket for batches.
func OpenBatch() (*Batch, error) {
	fd, err := openSocket(unix.NETLINK_ROUTE, 0)
	return &Batch{fd: fd}, err
}

// Close drops the requests that have not been sent.
func (b *Batch) Close() { unix.Close(b.fd) }

func (b *Batch) begin(kind, flags uint16, header ...byte) {
	b.start = len(b.buffer)
	b.buffer = append(b.buffer, make([]byte, unix.SizeofNlMsghdr)...)
	binary.NativeEndian.PutUint16(b.buffer[b.start+4:], kind)
	binary.NativeEndian.PutUint16(b.buffer[b.start+6:], flags|unix.NLM_F_REQUEST)
	b.buffer = append(b.buffer, header...)
}

// attribute takes a value whose length is a multiple of four.
func (b *Batch) attribute(kind uint16, value []byte) {
	b.buffer = binary.NativeEndian.AppendUint16(b.buffer, uint16(unix.SizeofRtAttr+len(value)))
	b.buffer = binary.NativeEndian.AppendUint16(b.buffer, kind)
	b.buffer = append(b.buffer, value...)
}

func (b *Batch) uint32Attribute(kind uint16, n uint32) {
	var value [4]byte
	binary.NativeEndian.PutUint32(value[:], n)
	b.attribute(kind, value[:])
}

func (b *Batch) end() {
	binary.NativeEndian.PutUint32(b.buffer[b.start:], uint32(len(b.buffer)-b.start))
	b.requests++
	if b.requests == batchSize {
		b.Send()
	}
}

// SetNexthop makes or replaces a nexthop object. The gateway is on-link, whatever the main table says.
func (b *Batch) SetNexthop(id uint32, link int, gateway netip.Addr) {
	header := binary.NativeEndian.AppendUint32([]byte{byte(Family(gateway)), 0, Protocol, 0}, unix.RTNH_F_ONLINK)
	b.begin(unix.RTM_NEWNEXTHOP, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, header...)
	b.uint32Attribute(unix.NHA_ID, id)
	b.uint32Attribute(unix.NHA_OIF, uint32(link))
	b.attribute(unix.NHA_GATEWAY, gateway.AsSlice())
	b.end()
}

// SetGroup makes or replaces an ECMP group of equal weights.
func (b *Batch) SetGroup(id uint32, members []uint32) {
	var entries []byte
	for _, member := range members {
		entries = append(binary.NativeEndian.AppendUint32(entries, member), 0, 0, 0, 0) // weight 1
	}
	b.begin(unix.RTM_NEWNEXTHOP, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, unix.AF_UNSPEC, 0, Protocol, 0, 0, 0, 0, 0)
	b.uint32Attribute(unix.NHA_ID, id)
	b.attribute(unix.NHA_GROUP, entries)
	b.end()
}

// DeleteNexthop deletes a nexthop object, and with it the routes that use it.
func (b *Batch) DeleteNexthop(id uint32) {
	b.begin(unix.RTM_DELNEXTHOP, 0, 0, 0, 0, 0, 0, 0, 0, 0)
	b.uint32Attribute(unix.NHA_ID, id)
	b.end()
}

const sizeofNhmsg = 8

// rtaNexthopID is RTA_NH_ID.
const rtaNexthopID = 30

// SetRoute makes or replaces a route. It locks the MTU, unless that is zero: in forwarding, the
// kernel ignores an MTU that is not locked.
func (b *Batch) SetRoute(key RouteKey, nexthop uint32, mtu int) {
	b.beginRoute(unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, key)
	b.uint32Attribute(rtaNexthopID, nexthop)
	if mtu != 0 {
		nest := len(b.buffer)
		b.attribute(unix.RTA_METRICS, nil)
		b.uint32Attribute(unix.RTAX_LOCK, 1<<unix.RTAX_MTU)
		b.uint32Attribute(unix.RTAX_MTU, uint32(mtu))
		binary.NativeEndian.PutUint16(b.buffer[nest:], uint16(len(b.buffer)-nest))
	}
	b.end()
}

// DeleteRoute undoes SetRoute.
func (b *Batch) DeleteRoute(key RouteKey) {
	b.beginRoute(unix.RTM_DELROUTE, 0, key)
	b.end()
}

func (b *Batch) beginRoute(kind, flags uint16, key RouteKey) {
	prefix := key.Prefix
	b.begin(kind, flags, byte(Family(prefix.Addr())), byte(prefix.Bits()), 0, 0,
		unix.RT_TABLE_UNSPEC, Protocol, unix.RT_SCOPE_UNIVERSE, unix.RTN_UNICAST, 0, 0, 0, 0)
	b.attribute(unix.RTA_DST, prefix.Addr().AsSlice())
	b.uint32Attribute(unix.RTA_TABLE, key.Table)
	b.uint32Attribute(unix.RTA_PRIORITY, key.Metric)
}

// Send writes the waiting requests to the kernel. Finish reports their failures.
func (b *Batch) Send() {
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
		// The kernel has already deleted what was on a link that went down.
		err = unix.Errno(-int32(binary.NativeEndian.Uint32(answer[errnoAt:])))
		kind := binary.NativeEndian.Uint16(answer[kindAt:])
		if deleting := kind == unix.RTM_DELROUTE || kind == unix.RTM_DELNEXTHOP; !deleting || !IsGone(err) {
			b.fail(1, err)
		}
	}
}

func (b *Batch) write() error {
	call := func() error { return unix.Sendto(b.fd, b.buffer, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}) }
	if b.Replacing {
		return withoutCompatMode(call)
	}
	return call()
}

func (b *Batch) fail(requests int, cause error) {
	b.failures += requests
	if b.cause == nil {
		b.cause = cause
	}
}

// Finish sends what is waiting, and reports the failures since it last did.
func (b *Batch) Finish() (failures int, cause error) {
	b.Send()
	failures, cause = b.failures, b.cause
	b.failures, b.cause = 0, nil
	return failures, cause
}
