package lab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// A Capture keeps the frames that cross an interface until they are read. It sees them as the host does:
// those that leave after segmentation in software, and those that arrive after GRO.
type Capture struct {
	name    string
	socket  int
	buffer  []byte
	closing sync.Once
}

// longestBuffer is the kernel's limit with BIG TCP.
const longestBuffer = 512 << 10

// Capture starts one, which lasts until the lab closes.
func (h *Host) Capture(iface string) (*Capture, error) {
	link, err := h.Netlink.LinkByName(iface)
	if err != nil {
		return nil, fmt.Errorf("%s: interface %s: %w", h.Name, iface, err)
	}
	c := &Capture{name: iface + " of " + h.Name, buffer: make([]byte, longestBuffer)}
	return c, h.Do(func() error {
		c.socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
		if err != nil {
			return err
		}
		h.lab.onClose(c.Close)
		everything := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
		return errors.Join(
			unix.SetsockoptInt(c.socket, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, sinkBuffer),
			unix.Bind(c.socket, &unix.SockaddrLinklayer{Protocol: everything, Ifindex: link.Attrs().Index}),
		)
	})
}

// Close ends it before the lab does.
func (c *Capture) Close() { c.closing.Do(func() { unix.Close(c.socket) }) }

func (c *Capture) String() string { return c.name }

// Read shows each frame since the last call to see, which may not keep its bytes. It fails if one was missed.
func (c *Capture) Read(see func(f Frame, leaving bool)) error {
	for {
		n, from, err := unix.Recvfrom(c.socket, c.buffer, 0)
		if errors.Is(err, unix.EAGAIN) {
			break
		} else if err != nil {
			return fmt.Errorf("capture on %s: %w", c, err)
		}
		see(parseFrame(c.buffer[:n]), from.(*unix.SockaddrLinklayer).Pkttype == unix.PACKET_OUTGOING)
	}
	counts, err := unix.GetsockoptTpacketStats(c.socket, unix.SOL_PACKET, unix.PACKET_STATISTICS)
	if err == nil && counts.Drops > 0 {
		return fmt.Errorf("the capture on %s has missed %d frames", c, counts.Drops)
	}
	return err
}

// TCP returns the destination port and the payload of a frame that is TCP outside any tunnel, or zero and nothing.
func (f Frame) TCP() (port uint16, payload []byte) {
	const jumboLen, tcpLen = 8, 20
	protocol, tcp := f.outerTransport()
	if f.From.Is6() && protocol == unix.IPPROTO_HOPOPTS && len(tcp) >= jumboLen { // as BIG TCP has
		protocol, tcp = tcp[0], tcp[jumboLen:]
	}
	if protocol != unix.IPPROTO_TCP || len(tcp) < tcpLen {
		return 0, nil
	}
	return binary.BigEndian.Uint16(tcp[2:]), tcp[min(4*int(tcp[12]>>4), len(tcp)):]
}

// QuotesTunnel reports whether the frame is an ICMP error about a packet with labels.
func (f Frame) QuotesTunnel() bool {
	const icmpLen = 8
	protocol, icmp := f.outerTransport()
	if protocol != unix.IPPROTO_ICMP && protocol != unix.IPPROTO_ICMPV6 || len(icmp) < icmpLen {
		return false
	}
	quoted := slices.Concat(f.Bytes[:ethernetLen], icmp[icmpLen:])
	return parseFrame(quoted).Labels != nil
}

func (f Frame) outerTransport() (protocol uint8, payload []byte) {
	if !f.From.IsValid() {
		return 0, nil
	}
	return transport(f.Bytes[ethernetLen:])
}
