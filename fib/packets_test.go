package fib

import (
	"encoding/binary"
	"net/netip"
	"slices"
)

// packet is an IP packet of the family of its addresses.
type packet struct {
	from, to    string
	ttl, tos    uint8
	protocol    uint8
	mayFragment bool
	payload     []byte
}

// The rig's hosts, near and remote, in each family.
var (
	outbound = []packet{
		{
			from: "198.18.1.2", to: "198.18.2.2", ttl: 64, tos: 0xb9, protocol: 17,
			payload: []byte("\x00\x01\x00\x02\x00\x0a\x00\x00v4"),
		},
		{
			from: "2001:db8:1::2", to: "2001:db8:2::2", ttl: 64, tos: 0xb9, protocol: 17,
			payload: []byte("\x00\x01\x00\x02\x00\x0a\xff\xffv6"),
		},
	}
	inbound = []packet{outbound[0].reversed(), outbound[1].reversed()}
)

func (p packet) is6() bool { return netip.MustParseAddr(p.to).Is6() }

func (p packet) reversed() packet         { p.from, p.to = p.to, p.from; return p }
func (p packet) withTTL(ttl uint8) packet { p.ttl = ttl; return p }
func (p packet) towards(to string) packet { p.to = to; return p }
func (p packet) pick(v4, v6 string) packet {
	return p.towards(map[bool]string{false: v4, true: v6}[p.is6()])
}

func (p packet) ofLength(n int) packet {
	p.payload = nil
	p.payload = make([]byte, n-len(p.bytes()))
	return p
}

// icmp makes p an ICMP message of the type for its family.
func (p packet) icmp(v4, v6 uint8) packet {
	p.protocol, p.payload = 1, []byte{v4, 0, 0, 0, 0, 1, 0, 1}
	var pseudo []byte
	if p.is6() {
		p.protocol, p.payload[0] = 58, v6
		pseudo = slices.Concat(p.bytes()[8:40], []byte{0, 8, 0, 58})
	}
	binary.BigEndian.PutUint16(p.payload[2:], checksum(append(pseudo, p.payload...)))
	return p
}

func (p packet) bytes() []byte {
	addresses := append(netip.MustParseAddr(p.from).AsSlice(), netip.MustParseAddr(p.to).AsSlice()...)
	if p.is6() {
		n := len(p.payload)
		header := []byte{0x60 | p.tos>>4, p.tos << 4, 0, 0, byte(n >> 8), byte(n), p.protocol, p.ttl}
		return slices.Concat(header, addresses, p.payload)
	}
	n := 20 + len(p.payload)
	header := append([]byte{0x45, p.tos, byte(n >> 8), byte(n), 0, 0, 0x40, 0, p.ttl, p.protocol, 0, 0}, addresses...)
	if p.mayFragment {
		header[6] = 0
	}
	binary.BigEndian.PutUint16(header[10:], checksum(header))
	return append(header, p.payload...)
}

func (p packet) frame() []byte {
	if p.is6() {
		return frame(0x86dd, p.bytes())
	}
	return frame(0x0800, p.bytes())
}

func frame(etherType uint16, payload []byte) []byte {
	return slices.Concat(nearMAC, farMAC, binary.BigEndian.AppendUint16(nil, etherType), payload)
}

func checksum(b []byte) uint16 {
	var sum uint32
	for pair := range slices.Chunk(b, 2) {
		sum += uint32(binary.BigEndian.Uint16(pair))
	}
	sum = sum>>16 + sum&0xffff
	return ^uint16(sum + sum>>16)
}

// stack gives every label the same class and TTL, and the last the S bit.
func stack(class, ttl uint8, labels ...uint32) (b []byte) {
	for _, label := range labels {
		b = binary.BigEndian.AppendUint32(b, label<<12|uint32(class)<<9|uint32(ttl))
	}
	b[len(b)-2] |= 1
	return b
}

// toPeer and fromPeer put their arguments into GRE.
func toPeer(tos uint8, parts ...[]byte) packet {
	return packet{
		from: ourPE.String(), to: theirPE.String(), ttl: 64, tos: tos, protocol: 47,
		payload: append([]byte{0, 0, 0x88, 0x47}, slices.Concat(parts...)...),
	}
}

func fromPeer(parts ...[]byte) packet { return toPeer(0, parts...).reversed() }

// onRedsVT returns the packet in which we send p on red's VT.
func onRedsVT(p packet) []byte {
	return toPeer(0xb8, stack(5, 63, remoteVT, remoteVPN), p.withTTL(63).bytes()).bytes()
}

// inTunnel returns the frame in which the peer sends p under these labels.
func inTunnel(p packet, labels ...uint32) []byte {
	return fromPeer(stack(0, 64, labels...), p.bytes()).frame()
}
