package tunnels

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"unsafe"

	"github.com/cilium/ebpf/ringbuf"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/datapath"
)

// Arrival is a message from a VT's associated channel (RFC 5586), with what the datapath noted
// as it came in.
type Arrival struct {
	Tunnel  Key
	Message []byte // from the ACH on; good until the next Receive
	Label   uint32 // the VT label that it came by
	Class   uint8  // that label's TC
	Second  bool   // that label was the second of a pair

	Time            uint64 // TAI, in nanoseconds since 1970
	Packets, Octets uint64 // received on that label before it

	Crowded bool // so many more are waiting that the reader is not keeping up
}

// Departure is a message for a VT's associated channel. The datapath completes it on its way out.
type Departure struct {
	Tunnel  Key
	Message []byte // from the ACH on
	Class   uint8
	Second  bool // on the second label of the pair
	// Label, unless it is zero, is the remote label that the message was written for. It is not sent on another.
	Label uint32

	// Turn stands for a flow: successive turns go through the tunnel's addresses and paths.
	Turn uint32

	// Where in Message to write eight bytes; zero for nowhere.
	TimeAt      uint8 // the time, in the truncated PTP format
	CountAt     uint8 // the packets sent on the label before it
	CountOctets bool  // or the octets
}

// backlogLimit is how many bytes of arrivals are too many to wait: some two thousand messages.
const backlogLimit = 1 << 18

// Channel carries messages between the daemon and the datapath.
type Channel struct {
	tunnels *Table
	socket  int
	outside atomic.Int32 // the link whose egress program sends

	reader *ringbuf.Reader
	record ringbuf.Record
}

// OpenChannel opens the channel of all the table's tunnels.
func OpenChannel(t *Table) (*Channel, error) {
	reader, err := ringbuf.NewReader(t.datapath.Arrivals)
	if err != nil {
		return nil, fmt.Errorf("read from the datapath: %w", err)
	}
	c := &Channel{tunnels: t, reader: reader}
	c.socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err == nil {
		// Messages waiting for one peer's link-layer address must not delay the others'.
		err = unix.SetsockoptInt(c.socket, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, 1<<24)
	}
	if err != nil {
		c.Close()
		return nil, fmt.Errorf("open a packet socket (needs CAP_NET_RAW): %w", err)
	}
	return c, nil
}

// SetLink gives the index of the internal link's outside, by which messages leave.
func (c *Channel) SetLink(index int) { c.outside.Store(int32(index)) }

// Close makes Receive fail.
func (c *Channel) Close() {
	c.reader.Close()
	unix.Close(c.socket)
}

// Send sends a message under the VT label and the GAL.
func (c *Channel) Send(d Departure) error {
	c.tunnels.mu.RLock() // so that the label and its counters stay until the datapath has read them
	defer c.tunnels.mu.RUnlock()
	tun := c.tunnels.byKey[d.Tunnel]
	if tun == nil || tun.direct == nil {
		return errors.New("no such tunnel")
	}
	if d.Label != 0 && d.Label != tun.vt.RemoteLabel {
		return fmt.Errorf("the message is for label %d, which the tunnel does not have", d.Label)
	}
	e, hash := tun.endpointFor(d.Turn)
	header := datapath.Departure{
		Tunnel: tun.id, Hash: hash, Endpoint: uint16(e.ID),
		Class: d.Class, TimeAt: d.TimeAt, CountAt: d.CountAt,
	}
	if d.Second {
		header.Bits |= uint8(datapath.DepartureSecond)
	}
	if d.CountOctets {
		header.Bits |= uint8(datapath.DepartureOctets)
	}

	// The frame claims to be IPv4, which is something that the program may put headers on.
	const ethernetHeader = 14
	var room [512]byte
	frame := append(room[:0], unsafe.Slice((*byte)(unsafe.Pointer(&header)), ethernetHeader)...)
	return c.write(append(frame, d.Message...))
}

// write does not tell Go's scheduler of the system call. The socket never blocks, but the call
// forwards the packet too, and lasts long enough for the scheduler to wake another thread each time.
func (c *Channel) write(frame []byte) error {
	to := unix.RawSockaddrLinklayer{
		Family:   unix.AF_PACKET,
		Protocol: binary.NativeEndian.Uint16([]byte{unix.ETH_P_IP >> 8, unix.ETH_P_IP & 0xff}),
		Ifindex:  c.outside.Load(),
	}
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(c.socket),
		uintptr(unsafe.Pointer(&frame[0])), uintptr(len(frame)), 0, uintptr(unsafe.Pointer(&to)), unsafe.Sizeof(to))
	if errno != 0 {
		return errno
	}
	return nil
}

// TunnelAddress returns the address to which a message of this turn goes.
func (c *Channel) TunnelAddress(key Key, turn uint32) netip.Addr {
	c.tunnels.mu.RLock()
	defer c.tunnels.mu.RUnlock()
	tun := c.tunnels.byKey[key]
	if tun == nil || tun.direct == nil {
		return netip.Addr{}
	}
	e, hash := tun.endpointFor(turn)
	return e.Destination(hash)
}

// Receive waits for a message, and fails once the channel is closed. Only one goroutine may call it.
func (c *Channel) Receive() (Arrival, error) {
	for {
		if err := c.reader.ReadInto(&c.record); err != nil {
			return Arrival{}, err
		}
		header := (*datapath.Arrival)(unsafe.Pointer(&c.record.RawSample[0]))
		c.tunnels.mu.RLock()
		tun := c.tunnels.byID[uint32(header.Label&datapath.LabelNumber)]
		c.tunnels.mu.RUnlock()
		if tun != nil {
			return Arrival{
				Tunnel:  tun.key,
				Message: c.record.RawSample[unsafe.Sizeof(*header):],
				Class:   uint8(header.Lse >> 9 & 7),
				Label:   header.Lse >> 12,
				Time:    header.Time,
				Second:  header.Label&datapath.LabelSecond != 0,
				Packets: header.Count.Packets,
				Octets:  header.Count.Octets,
				Crowded: c.record.Remaining > backlogLimit,
			}, nil
		}
	}
}
