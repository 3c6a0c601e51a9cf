package bench

import (
	"encoding/binary"
	"fmt"
	"net"
	"runtime"
	"slices"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

const (
	frameLength = 60
	burst       = 50 // frames in one system call
	sinkPort    = 19
)

func BenchmarkPackets(b *testing.B) {
	atBothSizes(b, 2*million, func(b *testing.B, packets int) {
		var gre, mpls, plain, vxlan samples
		for range *rounds {
			times := timePackets(b, packets, vtpePath(b, "GRE"), vtpePath(b, "MPLS"), plainPath(b), vxlanPath(b))
			for i, s := range []*samples{&gre, &mpls, &plain, &vxlan} {
				s.add(times[i].median())
			}
		}
		report := func(name string, ours samples) {
			work, size := "A 60-byte packet in "+name, thousands(packets)+" packets"
			results.add(row{work, size, "ns", ours.median(), "plain IP", plain.median()})
			results.add(row{work, size, "ns", ours.median(), "VXLAN", vxlan.median()})
		}
		report("GRE", gre)
		report("native MPLS", mpls)
	})
}

// timePackets has the paths take turns, and returns for each the nanoseconds a packet took in each turn.
func timePackets(b *testing.B, packets int, paths ...*path) []samples {
	const turn = 500 // so short that most are not interrupted
	var generators []*generator
	for _, p := range paths {
		generators = append(generators, newGenerator(b, p))
	}
	times := make([]samples, len(paths))
	onOneCore(b, func() {
		for range packets / turn {
			for i, g := range generators {
				times[i].add(float64(g.send(b, turn)) / turn)
			}
		}
	})
	for i, p := range paths {
		generators[i].awaitArrived(b, packets)
		if p.daemons[0] != nil {
			p.awaitCounted(b, packets)
		}
	}
	return times
}

func BenchmarkBulkTCP(b *testing.B) {
	atBothSizes(b, 1000*million, func(b *testing.B, octets int) {
		var times [2]samples
		paths := [2]*path{vtpePath(b, "GRE"), vxlanPath(b)}
		for range 11 {
			for i, p := range paths {
				began := time.Now()
				rig.Must(b, p.sites[0].Transfer(workContext(b), p.sites[1], p.sites[1].Addr(lab.IPv4), int64(octets)))
				times[i].add(milliseconds(time.Since(began)))
			}
		}
		size := thousands(octets/million) + " MB"
		results.add(row{"Bulk TCP in GRE", size, "ms", times[0].median(), "VXLAN", times[1].median()})
	})
}

func onOneCore(b *testing.B, work func()) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var all, one unix.CPUSet
	rig.Must(b, unix.SchedGetaffinity(0, &all))
	for cpu := 0; one.Count() == 0; cpu++ {
		if all.IsSet(cpu) {
			one.Set(cpu)
		}
	}
	rig.Must(b, unix.SchedSetaffinity(0, &one))
	defer func() { rig.Must(b, unix.SchedSetaffinity(0, &all)) }()
	work()
}

// A generator sends one frame again and again from a packet socket. Veth links
// take a frame all the way within the system call. At the far site it meets a
// UDP socket whose filter drops it, and the kernel counts that.
type generator struct {
	source, sink int
	messages     [burst]mmsghdr
}

type mmsghdr struct {
	unix.Msghdr
	_ uint32
}

func newGenerator(b *testing.B, p *path) *generator {
	from, to := p.sites[0], p.sites[1]
	own, errOwn := from.Netlink.LinkByName(lab.SiteInterface)
	gateway, errGateway := p.nodes[0].Netlink.LinkByName("red")
	rig.Must(b, errOwn, errGateway)
	g := &generator{
		source: socket(b, from.Host, unix.AF_PACKET, unix.SOCK_RAW, 0),
		sink:   socket(b, to.Host, unix.AF_INET, unix.SOCK_DGRAM, 0),
	}
	rig.Must(b,
		unix.Bind(g.source, &unix.SockaddrLinklayer{Ifindex: own.Attrs().Index}),
		unix.SetsockoptInt(g.source, unix.SOL_PACKET, unix.PACKET_QDISC_BYPASS, 1),
		unix.Bind(g.sink, &unix.SockaddrInet4{Port: sinkPort}),
		unix.SetsockoptSockFprog(g.sink, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER,
			&unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}}))
	packet := frame(own.Attrs().HardwareAddr, gateway.Attrs().HardwareAddr, from, to)
	vector := &unix.Iovec{Base: &packet[0], Len: frameLength}
	for i := range g.messages {
		g.messages[i].Iov, g.messages[i].Iovlen = vector, 1
	}
	return g
}

func frame(own, gateway net.HardwareAddr, from, to *lab.Site) []byte {
	const ipLength = frameLength - 14
	ip := slices.Concat([]byte{0x45, 3: ipLength, 8: 64, unix.IPPROTO_UDP, 0, 0},
		from.Addr(lab.IPv4).AsSlice(), to.Addr(lab.IPv4).AsSlice())
	var sum uint32
	for word := range slices.Chunk(ip, 2) {
		sum += uint32(binary.BigEndian.Uint16(word))
	}
	binary.BigEndian.PutUint16(ip[10:], ^uint16(sum%0xffff))
	udp := []byte{0, sinkPort, 0, sinkPort, 0, ipLength - 20, ipLength - 21: 0}
	return slices.Concat(gateway, own, []byte{8, 0}, ip, udp)
}

func (g *generator) send(b *testing.B, packets int) time.Duration {
	began := time.Now()
	for packets > 0 {
		n, _, errno := unix.Syscall6(unix.SYS_SENDMMSG,
			uintptr(g.source), uintptr(unsafe.Pointer(&g.messages)), uintptr(min(packets, burst)), 0, 0, 0)
		if errno != 0 {
			b.Fatal("sendmmsg: ", errno)
		}
		packets -= int(n)
	}
	return time.Since(began)
}

func (g *generator) awaitArrived(b *testing.B, packets int) {
	rig.Eventually(b, func() error {
		var info [unix.SK_MEMINFO_VARS]uint32
		size := uint32(unsafe.Sizeof(info))
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(g.sink), unix.SOL_SOCKET, unix.SO_MEMINFO,
			uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
		if errno != 0 {
			return errno
		}
		if arrived := int(info[unix.SK_MEMINFO_DROPS]); arrived != packets {
			return fmt.Errorf("%d of %d packets arrived", arrived, packets)
		}
		return nil
	})
}
