package lab

import (
	"encoding/binary"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// gal is the G-ACh Label, which marks a measurement message (RFC 5586, section 4).
const gal = 13

const ethernetLen = 14

// A Label is an entry of an MPLS label stack (RFC 3032, section 2.1).
type Label struct {
	Value   uint32
	TC, TTL uint8
}

// A Frame is an Ethernet frame on a wire, read as far as it is understood.
// The reader shares no code with the datapath.
type Frame struct {
	Bytes   []byte
	Entered time.Time
	Delay   time.Duration // the time that it really spent in the wire

	From, To      netip.Addr // of the outermost IP header, unless labels come first
	Encapsulation string     // GRE, UDP or MPLS, if it has labels
	Labels        []Label    // top first
	Inner         []byte     // what follows the labels
	stream        StreamID   // zero unless this is a packet of a [Stream]
}

// IsMeasurement reports whether the frame is on the associated channel.
func (f Frame) IsMeasurement() bool {
	return len(f.Labels) > 0 && f.Labels[len(f.Labels)-1].Value == gal
}

// IsCustomer reports whether the frame is a customer's packet in a tunnel.
func (f Frame) IsCustomer() bool { return len(f.Labels) > 0 && !f.IsMeasurement() }

// Stream returns the stream whose packet the frame holds or, if it is an ICMP error, quotes. It is zero for neither.
func (f Frame) Stream() (id StreamID, quoted bool) {
	const icmpLen, udpLen = 8, 8
	protocol, icmp := transport(f.Inner)
	if protocol != unix.IPPROTO_ICMP && protocol != unix.IPPROTO_ICMPV6 || len(icmp) < icmpLen {
		return f.stream, false
	}
	_, udp := transport(icmp[icmpLen:])
	return streamOf(udp[min(udpLen, len(udp)):]), true
}

func parseFrame(b []byte) Frame {
	const greLen, udpLen, mplsPort = 4, 8, 6635
	f := Frame{Bytes: b}
	if len(b) < ethernetLen {
		return f
	}
	etherType, ip := binary.BigEndian.Uint16(b[12:]), b[ethernetLen:]
	switch {
	case etherType == unix.ETH_P_IP && len(ip) >= 20:
		f.From, f.To = netip.AddrFrom4([4]byte(ip[12:])), netip.AddrFrom4([4]byte(ip[16:]))
	case etherType == unix.ETH_P_IPV6 && len(ip) >= 40:
		f.From, f.To = netip.AddrFrom16([16]byte(ip[8:])), netip.AddrFrom16([16]byte(ip[24:]))
	case etherType != unix.ETH_P_MPLS_UC:
		return f
	}
	toPort := func(ip []byte, port uint16) bool {
		protocol, udp := transport(ip)
		return protocol == unix.IPPROTO_UDP && len(udp) >= udpLen && binary.BigEndian.Uint16(udp[2:]) == port
	}
	unwrap := func(encapsulation string, stack []byte) {
		f.Encapsulation = encapsulation
		f.Labels, f.Inner = parseLabels(stack)
		ip = f.Inner
	}
	protocol, payload := transport(ip)
	isGRE := protocol == unix.IPPROTO_GRE && len(payload) >= greLen
	switch {
	case etherType == unix.ETH_P_MPLS_UC:
		unwrap("MPLS", ip)
	case isGRE && binary.BigEndian.Uint32(payload) == unix.ETH_P_MPLS_UC:
		unwrap("GRE", payload[greLen:]) // with no optional fields (RFC 4023, section 4)
	case toPort(ip, mplsPort):
		unwrap("UDP", payload[udpLen:])
	}
	if toPort(ip, SinkPort) {
		_, udp := transport(ip)
		f.stream = streamOf(udp[udpLen:])
	}
	return f
}

// transport returns an IP packet's protocol and payload, or zero and nothing.
func transport(ip []byte) (protocol uint8, payload []byte) {
	switch {
	case len(ip) >= 20 && ip[0]>>4 == 4:
		return ip[9], ip[min(4*int(ip[0]&0xf), len(ip)):]
	case len(ip) >= 40 && ip[0]>>4 == 6:
		return ip[6], ip[40:]
	}
	return 0, nil
}

func parseLabels(stack []byte) (labels []Label, inner []byte) {
	for rest := stack; len(rest) >= 4; rest = rest[4:] {
		entry := binary.BigEndian.Uint32(rest)
		labels = append(labels, Label{Value: entry >> 12, TC: uint8(entry >> 9 & 7), TTL: uint8(entry)})
		if entry&bottomOfStack != 0 {
			return labels, rest[4:]
		}
	}
	return nil, nil
}

const bottomOfStack = 1 << 8

// SendLabeled sends an IPv4 address one packet as MPLS in GRE, past any daemon:
// it plays a PE that uses labels of its choosing.
func (h *Host) SendLabeled(to netip.Addr, labels []Label, inner []byte) error {
	packet := binary.BigEndian.AppendUint32(nil, unix.ETH_P_MPLS_UC)
	for i, l := range labels {
		entry := l.Value<<12 | uint32(l.TC)<<9 | uint32(l.TTL)
		if i == len(labels)-1 {
			entry |= bottomOfStack
		}
		packet = binary.BigEndian.AppendUint32(packet, entry)
	}
	return h.Do(func() error {
		fd, err := unix.Socket(unix.AF_INET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_GRE)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		return unix.Sendto(fd, append(packet, inner...), 0, &unix.SockaddrInet4{Addr: to.As4()})
	})
}
