package lab

import (
	"encoding/binary"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// GAL is the label that marks a measurement message (RFC 5586, section 4).
const GAL = 13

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
	Held    time.Duration // for how long the wire really kept it

	From, To netip.Addr // of the outermost IPv4 header
	Labels   []Label    // top first, if this is MPLS in GRE
	Inner    []byte     // what follows the labels
	Stream   StreamID   // zero unless this is a packet of a [Stream]
}

// IsMeasurement reports whether the frame is on the associated channel.
func (f Frame) IsMeasurement() bool {
	return len(f.Labels) > 0 && f.Labels[len(f.Labels)-1].Value == GAL
}

// IsCustomer reports whether the frame is a customer's packet in a tunnel.
func (f Frame) IsCustomer() bool { return len(f.Labels) > 0 && !f.IsMeasurement() }

func parseFrame(b []byte) Frame {
	const ethernetLen, ipv4Len = 14, 20
	f := Frame{Bytes: b}
	if len(b) < ethernetLen+ipv4Len || binary.BigEndian.Uint16(b[12:]) != unix.ETH_P_IP {
		return f
	}
	ip := b[ethernetLen:]
	f.From, f.To = netip.AddrFrom4([4]byte(ip[12:])), netip.AddrFrom4([4]byte(ip[16:]))
	if protocol, gre := transport(ip); protocol == unix.IPPROTO_GRE {
		f.Labels, f.Inner = parseLabels(gre)
		ip = f.Inner
	}
	const udpLen = 8
	if protocol, udp := transport(ip); protocol == unix.IPPROTO_UDP && len(udp) >= udpLen &&
		binary.BigEndian.Uint16(udp[2:]) == sinkPort {
		f.Stream = streamOf(udp[udpLen:])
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

// parseLabels reads MPLS in GRE with no optional fields (RFC 4023, section 4).
func parseLabels(gre []byte) (labels []Label, inner []byte) {
	if len(gre) < 4 || binary.BigEndian.Uint32(gre) != unix.ETH_P_MPLS_UC {
		return nil, nil
	}
	for rest := gre[4:]; len(rest) >= 4; rest = rest[4:] {
		entry := binary.BigEndian.Uint32(rest)
		labels = append(labels, Label{Value: entry >> 12, TC: uint8(entry >> 9 & 7), TTL: uint8(entry)})
		if entry&bottomOfStack != 0 {
			return labels, rest[4:]
		}
	}
	return nil, nil
}

const bottomOfStack = 1 << 8

// SendLabeled sends another node one packet as MPLS in GRE, from the loopback
// address and past any daemon: it plays a PE that uses labels of its choosing.
func (n *Node) SendLabeled(to *Node, labels []Label, inner []byte) error {
	packet := binary.BigEndian.AppendUint32(nil, unix.ETH_P_MPLS_UC)
	for i, l := range labels {
		entry := l.Value<<12 | uint32(l.TC)<<9 | uint32(l.TTL)
		if i == len(labels)-1 {
			entry |= bottomOfStack
		}
		packet = binary.BigEndian.AppendUint32(packet, entry)
	}
	return n.Do(func() error {
		fd, err := unix.Socket(unix.AF_INET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_GRE)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		return unix.Sendto(fd, append(packet, inner...), 0, &unix.SockaddrInet4{Addr: to.Address.As4()})
	})
}
