package lab

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"
)

// An ICMPError is an ICMP error about a packet.
type ICMPError struct {
	From    netip.Addr
	Expired bool // time exceeded
	MTU     int  // if it was too big
}

// NextICMPError returns the next ICMP error of a stream whose shape has Probe, if one has come.
func (s *Stream) NextICMPError() (r ICMPError, ok bool) {
	raw, err := s.conn.SyscallConn()
	if err != nil {
		return r, false
	}
	control, n := make([]byte, 256), 0
	if raw.Control(func(fd uintptr) {
		_, n, _, _, err = unix.Recvmsg(int(fd), make([]byte, 1), control, unix.MSG_ERRQUEUE|unix.MSG_DONTWAIT)
	}) != nil || err != nil {
		return r, false
	}
	messages, _ := unix.ParseSocketControlMessage(control[:n]) // the kernel wrote them
	var e unix.SockExtendedErr
	size, _ := binary.Decode(messages[0].Data, binary.NativeEndian, &e)
	sender := messages[0].Data[size:] // a struct sockaddr
	switch e.Origin {
	case unix.SO_EE_ORIGIN_ICMP:
		r.From, r.Expired = netip.AddrFrom4([4]byte(sender[4:])), e.Type == 11
	case unix.SO_EE_ORIGIN_ICMP6:
		r.From, r.Expired = netip.AddrFrom16([16]byte(sender[8:])), e.Type == 3
	}
	if unix.Errno(e.Errno) == unix.EMSGSIZE {
		r.MTU = int(e.Info)
	}
	return r, true
}
