package lab

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// SinkPort is where every [Stream] goes: the discard service.
const SinkPort = 9

const headerLen = 8 // of a payload: the stream, and the packet's number in it

// A StreamID opens the payload of each of a stream's packets, so that wires
// and sites can tell customers apart whatever their addresses and labels.
type StreamID uint64

func streamOf(payload []byte) StreamID {
	if len(payload) < headerLen {
		return 0
	}
	return StreamID(binary.BigEndian.Uint32(payload))
}

// A Shape describes a stream's packets.
type Shape struct {
	Payload int // octets after the UDP header; at least 8
	TTL     int // zero means the kernel's default
	TOS     int // the whole octet, DSCP and ECN
	Port    int // the source port; zero means any
	// Fill is repeated to the end of each payload, in place of zeros.
	Fill string
	// Segments, if not zero, is how many packets leave as one buffer, by UDP's segmentation offload.
	Segments int
	// MTU, if not zero, is the size to which the sender cuts IPv6 packets.
	MTU int
	// Probe forbids fragmenting, and keeps ICMP errors for [Stream.NextICMPError].
	// Fragmentable allows it. Both ignore what the host knows of the path's MTU.
	Probe, Fragmentable bool
}

// A Stream is a series of UDP packets to one address.
type Stream struct {
	ID StreamID

	conn     *net.UDPConn
	to       netip.AddrPort
	payloads []byte // of one buffer
	size     int    // of each payload
	sent     atomic.Uint64
}

// Stream opens a stream from the host, which lasts until the lab closes.
func (h *Host) Stream(to netip.Addr, shape Shape) (*Stream, error) {
	s := &Stream{
		ID:   StreamID(h.lab.streams.Add(1)),
		to:   netip.AddrPortFrom(to, SinkPort),
		size: max(shape.Payload, headerLen),
	}
	payload := make([]byte, s.size)
	binary.BigEndian.PutUint32(payload, uint32(s.ID))
	copy(payload[headerLen:], strings.Repeat(shape.Fill, s.size))
	s.payloads = bytes.Repeat(payload, max(shape.Segments, 1))
	network, level, ttl, tos := "udp4", unix.IPPROTO_IP, unix.IP_TTL, unix.IP_TOS
	discover, recverr := unix.IP_MTU_DISCOVER, unix.IP_RECVERR
	if to.Is6() {
		discover, recverr = unix.IPV6_MTU_DISCOVER, unix.IPV6_RECVERR
		network, level, ttl, tos = "udp6", unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, unix.IPV6_TCLASS
	}
	options := []sockopt{{level, tos, shape.TOS}}
	if shape.TTL != 0 {
		options = append(options, sockopt{level, ttl, shape.TTL})
	}
	if shape.Segments != 0 {
		options = append(options, sockopt{unix.IPPROTO_UDP, unix.UDP_SEGMENT, s.size})
	}
	if shape.MTU != 0 && to.Is6() {
		options = append(options, sockopt{level, unix.IPV6_MTU, shape.MTU})
	}
	switch { // the values are the same for IPv6
	case shape.Probe:
		options = append(options, sockopt{level, discover, unix.IP_PMTUDISC_PROBE}, sockopt{level, recverr, 1})
	case shape.Fragmentable:
		options = append(options, sockopt{level, discover, unix.IP_PMTUDISC_OMIT})
	}
	var err error
	s.conn, err = h.listenUDP(network, shape.Port, options)
	return s, err
}

// Close ends the stream before the lab does.
func (s *Stream) Close() { s.conn.Close() }

// Send sends n more packets, or buffers of them, in bursts that no kernel queue is too short for.
func (s *Stream) Send(n int) error {
	const burst = 32
	for i := range n {
		if i > 0 && i%burst == 0 {
			time.Sleep(time.Millisecond)
		}
		number := s.sent.Load()
		for payload := range slices.Chunk(s.payloads, s.size) {
			binary.BigEndian.PutUint32(payload[4:], uint32(number))
			number++
		}
		if _, err := s.conn.WriteToUDPAddrPort(s.payloads, s.to); err != nil {
			return err
		}
		s.sent.Store(number)
	}
	return nil
}

// Sent counts the packets sent so far.
func (s *Stream) Sent() uint64 { return s.sent.Load() }

// Carries reports whether the frame holds one of the stream's packets.
func (s *Stream) Carries(f Frame) bool { return f.stream == s.ID }

// Reach sends packets to an address until they arrive at the site. It leaves none on the way,
// to be counted or dropped as part of whatever comes next.
func (h *Host) Reach(ctx context.Context, site *Site, at netip.Addr) error {
	const lostAfter = 2 * time.Second
	s, err := h.Stream(at, Shape{})
	if err != nil {
		return err
	}
	var sent time.Time
	return Until(ctx, func() error {
		switch t := site.tallyOf(s); {
		case t.Packets > 0 && uint64(t.last)+1 == s.Sent():
			return nil
		case t.Packets > 0 && time.Since(sent) < lostAfter:
			return fmt.Errorf("the last packet from %s has not reached %s at %s", h.Name, site.Name, at)
		}
		sent = time.Now()
		return errors.Join(s.Send(1), fmt.Errorf("nothing from %s reaches %s at %s", h.Name, site.Name, at))
	})
}

type sockopt struct{ level, name, value int }

func (h *Host) listenUDP(network string, port int, options []sockopt) (conn *net.UDPConn, err error) {
	err = h.Do(func() error {
		if conn, err = net.ListenUDP(network, &net.UDPAddr{Port: port}); err != nil {
			return err
		}
		h.lab.onClose(func() { conn.Close() })
		raw, err := conn.SyscallConn()
		if err != nil {
			return err
		}
		var refused error
		err = raw.Control(func(fd uintptr) {
			for _, o := range options {
				refused = errors.Join(refused, unix.SetsockoptInt(int(fd), o.level, o.name, o.value))
			}
		})
		return errors.Join(err, refused)
	})
	return conn, err
}
