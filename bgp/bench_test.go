package bgp_test

import (
	"bufio"
	"io"
	"net"
	"net/netip"
	"runtime"
	"testing"
	"time"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/wire"
)

// BenchmarkReflectAMillionRoutes times, over loopback TCP, from the first byte
// that one client sends to the last route that another receives. It reports the
// heap that the reflector then holds.
func BenchmarkReflectAMillionRoutes(b *testing.B) {
	const rds, sets, perUpdate = 1000, 50_000, 20
	var stream []byte
	for i := range sets {
		rd, nth := i/(sets/rds), i%(sets/rds)
		a := wire.Targeting([]wire.RouteTarget{0x0002_fde8_00000000 + wire.RouteTarget(rd)})
		a.ASPath, a.MED, a.HasMED = path(4200100000+uint32(rd), 4200000000+uint32(nth)), uint32(i), true
		var nlri []byte
		for j := range perUpdate {
			p := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(nth), byte(j), 0}), 24)
			key := wire.VPNKey{RD: 0xfde8_00000000 + wire.RD(rd), Prefix: wire.PrefixFrom(p)}
			nlri = key.Append(nlri, uint32(16+rd))
		}
		stream = wire.AppendUpdate(stream, wire.VPNv4.Code(0),
			wire.AppendNextHop(nil, wire.VPNv4, bt.Addr(2)), a.Append(nil, wire.Peering{AS4: true}), nlri)
	}

	var held uint64
	for b.Loop() {
		b.StopTimer()
		before := liveHeap()
		c := bgp.Config{
			AS: bt.AS, RouterID: bt.Addr(1),
			ListenAddresses: []netip.Addr{loopback(1)}, ListenPort: freePort(b, loopback(1)),
		}
		for _, n := range []byte{2, 3} {
			c.Neighbors = append(c.Neighbors, bgp.Neighbor{
				Address: loopback(n), PeerAS: bt.AS, Enabled: true, Passive: true, ReflectorClient: true,
				Families: []wire.Family{wire.VPNv4},
			})
		}
		reflector := bgp.New(bgp.Options{})
		check(b, reflector.Configure(c))
		source, sink := dialClient(b, 2, c.ListenPort), dialClient(b, 3, c.ListenPort)
		sent := make(chan error, 1)
		b.StartTimer()

		go func() {
			_, err := source.Write(stream)
			sent <- err
		}()
		receiveRoutes(b, sink, sets*perUpdate)

		b.StopTimer()
		check(b, <-sent)
		held = liveHeap() - before
		source.Close()
		sink.Close()
		reflector.Close()
		b.StartTimer()
	}
	b.ReportMetric(float64(held)/1e6, "heap-MB")
}

func liveHeap() uint64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return m.HeapAlloc
}

func dialClient(b *testing.B, n byte, port uint16) net.Conn {
	dialer := net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(loopback(n), 0))}
	conn, err := dialer.Dial("tcp", netip.AddrPortFrom(loopback(1), port).String())
	check(b, err)
	check(b, conn.SetDeadline(time.Now().Add(time.Minute)))
	open := wire.Open{AS: bt.AS, ID: bt.Addr(int(n)), AS4: true, Families: []wire.Code{wire.VPNv4.Code(0)}}
	_, err = conn.Write(wire.AppendKeepalive(open.Append(nil)))
	check(b, err)
	return conn
}

func receiveRoutes(b *testing.B, conn io.Reader, routes int) {
	messages := bufio.NewScanner(conn)
	messages.Buffer(make([]byte, 64<<10), 64<<10)
	var m wire.Message
	messages.Split(func(stream []byte, _ bool) (n int, token []byte, err error) {
		m, n, err = wire.Cut(stream)
		return n, m.Body, err
	})
	var u wire.Update
	for routes > 0 && messages.Scan() {
		if m.Type != wire.TypeUpdate {
			continue
		}
		err := u.Split(m.Body)
		for nlri := u.Reach.NLRI; err == nil && len(nlri) > 0; routes-- {
			_, _, nlri, err = wire.ParseVPN(wire.VPNv4, nlri)
		}
		if err != nil {
			b.Fatal(err)
		}
	}
	if routes != 0 {
		b.Fatalf("%d routes did not come: %v", routes, messages.Err())
	}
}
