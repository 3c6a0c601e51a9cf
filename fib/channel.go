package fib

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/cilium/ebpf/ringbuf"
	"golang.org/x/sys/unix"
)

// Arrival is a message from a VT's associated channel (RFC 5586), with what the datapath noted
// as it came in.
type Arrival struct {
	Tunnel  TunnelKey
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
	Tunnel  TunnelKey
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

// crowd is how many bytes of arrivals are too many to wait: some two thousand messages.
const crowd = 1 << 18

// channel carries messages between the daemon and the datapath.
type channel struct {
	socket  int
	outside atomic.Int32 // the link whose egress program sends

	reader *ringbuf.Reader
	record ringbuf.Record
}

func openChannel(d *datapath) (*channel, error) {
	reader, err := ringbuf.NewReader(d.Arrivals)
	if err != nil {
		return nil, fmt.Errorf("read from the datapath: %w", err)
	}
	c := &channel{reader: reader}
	c.socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err == nil {
		// Messages waiting for one peer's link-layer address must not hold up the others'.
		err = unix.SetsockoptInt(c.socket, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, 1<<24)
	}
	if err != nil {
		c.close()
		return nil, fmt.Errorf("open a packet socket (needs CAP_NET_RAW): %w", err)
	}
	return c, nil
}

func (c *channel) close() {
	c.reader.Close()
	unix.Close(c.socket)
}

// Send sends a message under the VT label and the GAL.
func (f *FIB) Send(d Departure) error {
	f.tunnels.mu.RLock() // so that the label and its counters stay until the datapath has read them
	defer f.tunnels.mu.RUnlock()
	tun := f.tunnels.byKey[d.Tunnel]
	if tun == nil || tun.direct == nil || d.Label != 0 && d.Label != tun.vt.RemoteLabel {
		return errors.New("no such tunnel")
	}
	e, hash := tun.takeTurn(d.Turn)
	note := datapathDeparture{
		Tunnel: tun.id, Hash: hash, Endpoint: uint16(e.id),
		Class: d.Class, TimeAt: d.TimeAt, CountAt: d.CountAt,
	}
	if d.Second {
		note.Bits |= uint8(datapathDepartureBitsDEPARTURE_SECOND)
	}
	if d.CountOctets {
		note.Bits |= uint8(datapathDepartureBitsDEPARTURE_OCTETS)
	}

	// The frame claims to be IPv4, which is something that the program may put headers on.
	const ethernetHeader = 14
	frame := slices.Concat(unsafe.Slice((*byte)(unsafe.Pointer(&note)), ethernetHeader), d.Message)
	return unix.Sendto(f.channel.socket, frame, 0, &unix.SockaddrLinklayer{
		Protocol: binary.NativeEndian.Uint16([]byte{unix.ETH_P_IP >> 8, unix.ETH_P_IP & 0xff}),
		Ifindex:  int(f.channel.outside.Load()),
	})
}

// TunnelAddress returns the address to which a message of this turn goes.
func (f *FIB) TunnelAddress(key TunnelKey, turn uint32) netip.Addr {
	f.tunnels.mu.RLock()
	defer f.tunnels.mu.RUnlock()
	tun := f.tunnels.byKey[key]
	if tun == nil || tun.direct == nil {
		return netip.Addr{}
	}
	e, hash := tun.takeTurn(turn)
	return e.reach.Load().destination(hash)
}

// Receive waits for a message, and fails once the FIB is closed. Only one goroutine may call it.
func (f *FIB) Receive() (Arrival, error) {
	c := f.channel
	for {
		if err := c.reader.ReadInto(&c.record); err != nil {
			return Arrival{}, err
		}
		note := (*datapathArrival)(unsafe.Pointer(&c.record.RawSample[0]))
		f.tunnels.mu.RLock()
		tun := f.tunnels.byID[uint32(note.Label&datapathLabelBitsLABEL_NUMBER)]
		f.tunnels.mu.RUnlock()
		if tun != nil {
			return Arrival{
				Tunnel:  tun.key,
				Message: c.record.RawSample[unsafe.Sizeof(*note):],
				Class:   uint8(note.Lse >> 9 & 7),
				Label:   note.Lse >> 12,
				Time:    note.Time,
				Second:  note.Label&datapathLabelBitsLABEL_SECOND != 0,
				Packets: note.Count.Packets,
				Octets:  note.Count.Octets,
				Crowded: c.record.Remaining > crowd,
			}, nil
		}
	}
}
