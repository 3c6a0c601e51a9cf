package lldp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// nearestBridge is the group address that no bridge forwards.
var nearestBridge = [8]byte{0x01, 0x80, 0xc2, 0x00, 0x00, 0x0e}

// socket carries LLDPDUs on one interface. The kernel adds and removes the Ethernet header.
type socket struct {
	*os.File
	raw syscall.RawConn
	to  unix.SockaddrLinklayer
}

func openSocket(index int) (*socket, error) {
	// With no protocol yet, it hears nothing from other interfaces before it is bound.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open a packet socket, which needs CAP_NET_RAW: %w", err)
	}
	protocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_LLDP))
	s := &socket{
		File: os.NewFile(uintptr(fd), "lldp"),
		to:   unix.SockaddrLinklayer{Protocol: protocol, Ifindex: index, Halen: 6, Addr: nearestBridge},
	}
	group := unix.PacketMreq{Ifindex: int32(index), Type: unix.PACKET_MR_MULTICAST, Alen: 6, Address: nearestBridge}
	s.raw, err = s.SyscallConn()
	if err == nil {
		err = errors.Join(
			unix.Bind(fd, &s.to),
			unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &group),
		)
	}
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("bind a packet socket: %w", err)
	}
	return s, nil
}

// send never waits: a frame that finds the queue full is lost, like any other.
func (s *socket) send(frame []byte) (err error) {
	closed := s.raw.Write(func(fd uintptr) bool {
		err = unix.Sendto(int(fd), frame, 0, &s.to)
		return true
	})
	return errors.Join(closed, err)
}

// receive waits for a frame. It returns nil for one that is tagged or not multicast, and for the
// error that the kernel reports once when the interface goes down.
func (s *socket) receive(buffer []byte) (frame []byte, source linkAddress, open bool) {
	closed := s.raw.Read(func(fd uintptr) bool {
		n, from, err := unix.Recvfrom(int(fd), buffer, 0)
		if link, ok := from.(*unix.SockaddrLinklayer); ok && err == nil && link.Pkttype == unix.PACKET_MULTICAST {
			frame, source = buffer[:n], link.Addr
		}
		return !errors.Is(err, unix.EAGAIN)
	})
	return frame, source, closed == nil
}
