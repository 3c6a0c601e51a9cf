package lab

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// Arrivals is what a site has seen of a stream.
type Arrivals struct {
	Packets  uint64
	TTL, TOS int // of the last
}

// Arrived returns what the site has seen of a stream.
func (s *Site) Arrived(stream *Stream) Arrivals { return s.tallyOf(stream).Arrivals }

// reordered reports whether a packet of the stream has come after a later one.
func (s *Site) reordered(stream *Stream) bool { return s.tallyOf(stream).reordered }

func (s *Site) tallyOf(stream *Stream) tally {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.arrivals[stream.ID]
}

type tally struct {
	Arrivals
	last      uint32 // the number of the last packet
	reordered bool
}

// sinkBuffer is how many bytes may wait to be counted, so that a busy machine loses none.
const sinkBuffer = 32 << 20

func (s *Site) listen(network string) error {
	level, ttl, tos := unix.IPPROTO_IP, unix.IP_RECVTTL, unix.IP_RECVTOS
	if network == "udp6" {
		level, ttl, tos = unix.IPPROTO_IPV6, unix.IPV6_RECVHOPLIMIT, unix.IPV6_RECVTCLASS
	}
	options := []sockopt{{level, ttl, 1}, {level, tos, 1}, {unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, sinkBuffer}}
	conn, err := s.listenUDP(network, SinkPort, options)
	if err == nil {
		s.drain(conn)
	}
	return err
}

// listenOn counts the streams that come by one interface.
func (s *Site) listenOn(iface string) error {
	bound := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (refused error) {
		err := raw.Control(func(fd uintptr) {
			refused = errors.Join(
				unix.BindToDevice(int(fd), iface),
				unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, sinkBuffer),
			)
		})
		return errors.Join(err, refused)
	}}
	return s.Do(func() error {
		conn, err := bound.ListenPacket(context.Background(), "udp", fmt.Sprint(":", SinkPort))
		if err == nil {
			s.drain(conn.(*net.UDPConn))
		}
		return err
	})
}

// drain counts what a socket receives, until the lab closes.
func (s *Site) drain(conn *net.UDPConn) {
	done := make(chan struct{})
	s.lab.onClose(func() {
		conn.Close()
		<-done
	})
	go func() {
		defer close(done)
		payload, control := make([]byte, headerLen), make([]byte, 128)
		for {
			n, controlLen, _, _, err := conn.ReadMsgUDPAddrPort(payload, control)
			if err != nil {
				return
			}
			s.count(streamOf(payload[:n]), binary.BigEndian.Uint32(payload[4:]), control[:controlLen])
		}
	}()
}

func (s *Site) count(id StreamID, number uint32, control []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	a := s.arrivals[id]
	a.Packets++
	a.last, a.reordered = number, a.reordered || number < a.last
	messages, _ := unix.ParseSocketControlMessage(control) // the kernel wrote them
	for _, m := range messages {
		switch m.Header.Type {
		case unix.IP_TTL, unix.IPV6_HOPLIMIT:
			a.TTL = int(binary.NativeEndian.Uint32(m.Data))
		case unix.IPV6_TCLASS:
			a.TOS = int(binary.NativeEndian.Uint32(m.Data))
		case unix.IP_TOS:
			a.TOS = int(m.Data[0])
		}
	}
	s.arrivals[id] = a
}
