package bgp

import (
	"bytes"
	"encoding/binary"
	"net"
	"net/netip"

	"vtpe/bgp/wire"
)

// recordOpen keeps the peer's OPEN as it came, with the capabilities that we do not read.
func (s *session) recordOpen(body []byte) {
	b := binary.BigEndian.AppendUint16(bytes.Repeat([]byte{0xff}, 16), uint16(wire.HeaderLen+len(body)))
	s.record.Received = append(append(b, byte(wire.TypeOpen)), body...)
}

// recordEstablished makes the session known to monitors.
func (s *session) recordEstablished() {
	endOf := func(a net.Addr) netip.AddrPort {
		end, _ := netip.ParseAddrPort(a.String()) // zero, for "unknown", unless it is TCP
		return netip.AddrPortFrom(end.Addr().Unmap(), end.Port())
	}
	socket := s.conn.socket
	s.record.Peer, s.record.Local, s.record.Remote = s.peer, endOf(socket.LocalAddr()), endOf(socket.RemoteAddr())
	s.neighbor.speaker.rib.SessionUp(&s.record)
}
