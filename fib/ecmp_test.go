package fib

import (
	"net/netip"
	"strings"
	"testing"
)

var theirPrefix = netip.MustParsePrefix("198.51.100.0/24")

// flow is p from another source port.
func flow(p packet, n int) packet {
	p.payload = append([]byte{byte(n >> 8), byte(n)}, p.payload[2:]...)
	return p
}

func (r *rig) destinationOf(p packet) netip.Addr {
	r.Helper()
	r.red.send(p.frame())
	return netip.AddrFrom4([4]byte(r.core.next()[16:]))
}

func TestFlowsSpreadOverAPrefixThatTheHostReaches(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		r.redSite(Via{PE: theirPE, RD: 7, Label: remoteVPN, Spread: theirPrefix})
		if got := r.destinationOf(outbound[0]); got != theirPE {
			r.Errorf("with no route to the prefix, sent to %v", got)
		}
		r.ip("route add 198.51.100.0/24 via 203.0.113.2")
		r.eventually("the prefix is in use", func() bool { return len(r.Peers()[0].Prefixes) == 1 })

		for _, p := range outbound {
			var quarters [4]int
			for n := range 1024 {
				to := r.destinationOf(flow(p, n))
				longer := flow(p.ofLength(100+n%7), n).withPorts(flow(p, n))
				if !theirPrefix.Contains(to) || r.destinationOf(longer) != to {
					r.Fatalf("flow %d went to %v, and not only there", n, to)
				}
				quarters[to.As4()[3]%4]++
			}
			for _, n := range quarters {
				if n < 200 || n > 312 {
					r.Errorf("flows by the address's last two bits: %d", quarters)
				}
			}
		}

		for n := range 20 {
			long := flow(outbound[0].ofLength(1500), n)
			long.mayFragment = true
			first := r.destinationOf(long)
			if second := netip.AddrFrom4([4]byte(r.core.next()[16:])); first != second {
				r.Errorf("fragments went to %v and %v", first, second)
			}
		}
		for turn := range uint32(5) {
			r.must(r.Send(Departure{Tunnel: redTunnel, Message: []byte{0x10}, Turn: turn}))
			to := netip.AddrFrom4([4]byte(r.core.next()[16:]))
			if to != r.TunnelAddress(redTunnel, turn) || to.As4()[3] != byte(turn) {
				r.Errorf("turn %d went to %v, said to be %v", turn, to, r.TunnelAddress(redTunnel, turn))
			}
		}

		r.ip("route delete 198.51.100.0/24")
		r.eventually("the prefix is given up", func() bool { return len(r.Peers()[0].Prefixes) == 0 })
		if got := r.destinationOf(outbound[0]); got != theirPE {
			r.Errorf("with the route to the prefix gone, sent to %v", got)
		}
	})
}

func (p packet) withPorts(of packet) packet {
	p.payload = append(of.payload[:4:4], p.payload[4:]...)
	return p
}

func TestTunnelsAreAcceptedAtAnyAddressOfOurPrefix(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		c := twoCustomers()
		c.TunnelPrefixes = prefixes("198.51.101.0/24")
		r.must(r.Configure(c))
		for _, to := range []string{"198.51.102.0", "198.51.101.0", "198.51.101.255"} {
			r.core.send(fromPeer(stack(0, 64, localVT), inbound[0].bytes()).towards(to).frame())
		}
		if got, _ := r.Counters(redTunnel); got.InPackets != 2 {
			r.Errorf("accepted %d of two within the prefix and one beside it", got.InPackets)
		}
		if main := r.ip("route"); !strings.Contains(main, "blackhole 198.51.101.0/24 proto 244") {
			r.Errorf("the main table:\n%s", main)
		}
	})
}

func TestFlowsUseAllOfTheHostsPaths(t *testing.T) {
	isolated(t, func(r *rig) {
		r.ip("neighbor add 203.0.113.3 dev core lladdr 02:00:00:00:00:03",
			"route replace 192.0.2.2 metric 30 nexthop via 203.0.113.2 nexthop via 203.0.113.3")
		r.start()
		neighbors := map[byte]int{}
		for n := range 400 {
			r.red.send(flow(outbound[0], n).frame())
			neighbors[r.core.nextFrame()[5]]++
		}
		if neighbors[2] < 160 || neighbors[3] < 160 {
			r.Errorf("flows by neighbor: %v", neighbors)
		}
	})
}

func TestEachLabelOfAPairHasItsOwnCounts(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		r.red.send(outbound[0].frame())
		r.core.next()
		r.SetVT(redTunnel, VT{LocalLabel: 110, RemoteLabel: 6000, LocalPair: true, RemotePair: true})
		for i, second := range []bool{false, true} {
			r.Alternate(redTunnel, second)
			for range i + 1 {
				r.red.send(outbound[0].frame())
				want := toPeer(0xb8, stack(5, 63, 6000+uint32(i), remoteVPN), outbound[0].withTTL(63).bytes())
				r.core.expect("data", want.bytes())
				r.core.send(fromPeer(stack(0, 64, 110+uint32(i)), inbound[0].bytes()).frame())
			}
		}
		for i, second := range []bool{false, true} {
			r.must(r.Send(Departure{Tunnel: redTunnel, Message: make([]byte, 12), CountAt: 4, Second: second}))
			if got := r.core.next(); got[26]>>4 != byte(i) || got[43] != byte(i+1) {
				r.Errorf("a message on label %d: %x", i, got)
			}
			r.core.send(fromPeer(stack(0, 1, 110+uint32(i), 13), []byte{0x10}).frame())
			if in, err := r.Receive(); err != nil || in.Second != second || in.Packets != uint64(i+1) {
				r.Errorf("a message by label %d: %+v, %v", i, in, err)
			}
		}
		if got, _ := r.Counters(redTunnel); got.OutPackets != 4 || got.InPackets != 3 {
			r.Errorf("over all labels: %+v", got)
		}
	})
}

func TestOneTunnelsFloodIsCutOff(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		message := fromPeer(stack(0, 1, localVT, 13), []byte{0x10}).frame()
		for range 20000 { // far fewer than would fill the ring
			r.core.send(message)
		}
		if drops, _ := r.Drops(); drops["measurement-overrun"] == 0 {
			r.Errorf("drops: %v", drops)
		}
	})
}

// The datapath caches the host's route for a destination that is busy.
func TestABusyTunnelFollowsTheHostsRoute(t *testing.T) {
	isolated(t, func(r *rig) {
		r.ip("neighbor add 203.0.113.3 dev core lladdr 02:00:00:00:00:03")
		r.start()
		lastOfBurst := func() (neighbor byte) {
			for range 100 {
				r.red.send(outbound[0].frame())
			}
			for range 100 {
				neighbor = r.core.nextFrame()[5]
			}
			return neighbor
		}
		if got := lastOfBurst(); got != 2 {
			r.Fatalf("sent to neighbor %d", got)
		}
		r.ip("route replace 192.0.2.2 via 203.0.113.3 metric 30")
		r.eventually("the new neighbor is used", func() bool { return lastOfBurst() == 3 })

		// Short packets do not vouch for a long one, even before the daemon knows of the MTU.
		r.watcher.Close()
		r.ip("route replace 192.0.2.2 via 203.0.113.3 metric 30 mtu lock 1400")
		lastOfBurst()
		r.drops("a long packet", "too-big", r.red, outbound[0].ofLength(1450).frame())
	})
}
