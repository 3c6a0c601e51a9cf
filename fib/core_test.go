package fib

import (
	"bytes"
	"encoding/binary"
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// newDevice makes a tun or tap device that is up.
func (r *rig) newDevice(name string, flags uint16) *os.File {
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	r.must(err)
	request, err := unix.NewIfreq(name)
	r.must(err)
	request.SetUint16(flags | unix.IFF_NO_PI)
	r.must(unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
	r.ip("link set "+name+" addrgenmode none", "link set "+name+" up")
	file := os.NewFile(uintptr(fd), name)
	r.Cleanup(func() { file.Close() })
	r.must(file.SetReadDeadline(time.Now().Add(time.Minute)))
	return file
}

func (r *rig) addCore(name string) {
	c := twoCustomers()
	c.CoreInterfaces = append(c.CoreInterfaces, name)
	r.must(r.Configure(c))
}

// tooBigFor returns a core router's ICMP message about a tunnel packet of ours.
func tooBigFor(mtu uint16) packet {
	header := binary.BigEndian.AppendUint16([]byte{3, 4, 0, 0, 0, 0}, mtu)
	message := slices.Concat(header, toPeer(0, make([]byte, 4)).bytes())
	binary.BigEndian.PutUint16(message[2:], checksum(message))
	return packet{from: "203.0.113.2", to: ourPE.String(), ttl: 64, protocol: 1, payload: message}
}

func TestACoreInterfaceNeedsNoEthernetHeader(t *testing.T) {
	isolated(t, func(r *rig) {
		tun := &tap{r, r.newDevice("tun", unix.IFF_TUN)}
		r.ip("link set tun mtu 1420", "route replace 192.0.2.2 dev tun metric 30")
		r.start()
		r.addCore("tun")
		for _, p := range slices.Concat(outbound, []packet{outbound[0].ofLength(1388)}) {
			r.red.send(p.frame())
			want, got := onRedsVT(p), make([]byte, 2000)
			for got[0] != want[0] { // the host's own MLD is IPv6
				n, err := tun.file.Read(got[:cap(got)])
				r.must(err)
				got = got[:n]
			}
			if !bytes.Equal(got, want) {
				r.Errorf("sent\n got %x\nwant %x", got, want)
			}
			tun.send(fromPeer(stack(0, 64, localVT), p.reversed().bytes()).bytes())
			r.red.expect("back", p.reversed().withTTL(63).bytes())
		}
		if got, _ := r.Counters(redTunnel); got.OutPackets != 3 || got.InPackets != 3 {
			r.Errorf("counters: %+v", got)
		}
		r.drops("one byte more", "too-big", r.red, outbound[0].ofLength(1389).frame())
		tun.send(tooBigFor(1400).bytes())
		r.eventually("the MTU is learned", func() bool { return r.Peers()[0].MTU == 1368 })
	})
}

func TestOnlyTheCoreTellsOfATunnelsMTU(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		r.red.send(tooBigFor(1350).frame())
		r.core.send(tooBigFor(1400).frame())
		r.eventually("the MTU is learned", func() bool { return r.Peers()[0].MTU != 1468 })
		if got := r.Peers()[0].MTU; got != 1368 {
			r.Errorf("the MTU is %d", got)
		}
	})
}

// GRO joins datagrams that have the same outer ports, whoever's they are. A virtio header makes such a buffer.
func TestJoinedDatagramsEachGoToTheirOwnVRF(t *testing.T) {
	isolated(t, func(r *rig) {
		offloading := &tap{r, r.newDevice("offloading", unix.IFF_TAP|unix.IFF_VNET_HDR)}
		r.ip("link set offloading address " + nearMAC.String())
		r.start()
		r.addCore("offloading")

		// The second claims no length, as BIG TCP does.
		noLength := inbound[1].ofLength(40).bytes()
		for _, first := range [][]byte{inbound[0].ofLength(100).bytes(), append(noLength, make([]byte, 60)...)} {
			blues := inbound[0].ofLength(100)
			joined := slices.Concat(stack(0, 64, localVT), first, stack(0, 64, blueLabel), blues.bytes())
			buffer := udpTunnel(theirPE, ourPE, []byte{0xc0, 1}, false, joined).frame()
			pseudo := slices.Concat(buffer[26:34], []byte{0, 17}, buffer[38:40])
			binary.BigEndian.PutUint16(buffer[40:], ^checksum(pseudo))

			header := []byte{unix.VIRTIO_NET_HDR_F_NEEDS_CSUM, unix.VIRTIO_NET_HDR_GSO_UDP_L4}
			for _, field := range []uint16{42, 104, 34, 6} { // of headers, of a segment; where the sum starts, and lies
				header = binary.NativeEndian.AppendUint16(header, field)
			}
			offloading.send(append(header, buffer...))
			if got := r.red.next(); len(got) != 100 {
				r.Errorf("red got %x", got)
			}
			r.blue.expect("blue's", blues.withTTL(63).bytes())
		}
		if got, _ := r.Counters(redTunnel); got.InPackets != 2 {
			r.Errorf("counters: %+v", got)
		}
	})
}
