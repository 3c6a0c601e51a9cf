package bgptest

import (
	"encoding/binary"
	"net/netip"
	"sync"
	"testing/synctest"
	"time"

	"vtpe/bgp"
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/internal/tcp"
	"vtpe/bgp/wire"
)

// Host returns the network as host id sees it, for a speaker that a test builds itself.
func (n *Network) Host(id int) tcp.Network { return host{n, Addr(id)} }

// SlowDown keeps taking a speaker's lock, until stop is called. In a Router, each step of
// a walk then takes a millisecond.
func SlowDown(s *bgp.Speaker) (stop func()) {
	var readers sync.WaitGroup
	done := make(chan struct{})
	read := func() {
		for {
			select {
			case <-done:
				return
			default:
				s.View(func(*rib.RIB) { time.Sleep(time.Millisecond / 2) })
			}
		}
	}
	// With two, one is always waiting for the lock, however late the other is scheduled.
	readers.Go(read)
	readers.Go(read)
	synctest.Wait()
	return func() {
		close(done)
		readers.Wait()
	}
}

// Numbered returns the key of the i'th of many VPN routes.
func Numbered(i int) wire.VPNKey {
	addr := netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, 10<<24+uint32(i))))
	return wire.VPNKey{RD: 0xfde8_00000009, Prefix: wire.PrefixFrom(netip.PrefixFrom(addr, 32))}
}

// AnnounceMany sends the first count Numbered routes.
func (p *Peer) AnnounceMany(count int, r Route) {
	const perUpdate = 200
	nextHop, attributes := wire.AppendNextHop(nil, wire.VPNv4, p.addr), r.Append(nil, p.peering())
	var stream []byte
	for first := 0; first < count; first += perUpdate {
		var nlri []byte
		for i := first; i < min(first+perUpdate, count); i++ {
			nlri = Numbered(i).Append(nlri, r.Label)
		}
		stream = wire.AppendUpdate(stream, wire.VPNv4.Code(0), nextHop, attributes, nlri)
	}
	p.Send(stream)
}
