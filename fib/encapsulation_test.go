package fib

import (
	"bytes"
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"
)

var ourPE6, theirPE6 = netip.MustParseAddr("2001:db8:ffff::1"), netip.MustParseAddr("2001:db8:ffff::2")

// transport restarts red's remote site with another transport.
func (r *rig) transport(t Transport, peer netip.Addr) TunnelKey {
	r.Helper()
	c := twoCustomers()
	c.Transport = t
	r.must(r.Configure(c))
	r.DeleteVT(redTunnel)
	key := TunnelKey{VRF: "red", PE: peer, RD: 7}
	r.SetVT(key, VT{LocalLabel: localVT, RemoteLabel: remoteVT})
	r.redSite(Via{PE: peer, RD: 7, Label: remoteVPN})
	return key
}

func (r *rig) redSite(vias ...Via) {
	for _, p := range prefixes("198.18.2.0/24", "2001:db8:2::/64") {
		r.SetRoute("red", p, vias)
	}
	r.flush()
}

func (r *rig) addIPv6Core() {
	r.ip("address add 2001:db8:c::1/64 dev core nodad", "neighbor add 2001:db8:c::2 dev core lladdr "+farMAC.String(),
		"route add 2001:db8:ffff::2 via 2001:db8:c::2")
}

// udpTunnel is MPLS in UDP, with a checksum if asked.
func udpTunnel(from, to netip.Addr, sourcePort []byte, summed bool, labeled []byte) packet {
	length := binary.BigEndian.AppendUint16(nil, uint16(8+len(labeled)))
	udp := slices.Concat(sourcePort, []byte{0x19, 0xeb}, length, []byte{0, 0}, labeled)
	if summed {
		whole := slices.Concat(from.AsSlice(), to.AsSlice(), []byte{0, 17}, length, udp, make([]byte, len(udp)%2))
		binary.BigEndian.PutUint16(udp[6:], checksum(whole))
	}
	return packet{from: from.String(), to: to.String(), ttl: 64, tos: 0xb8, protocol: 17, payload: udp}
}

func TestEveryIPEncapsulationBothWays(t *testing.T) {
	isolated(t, func(r *rig) {
		r.addIPv6Core()
		r.start()
		for _, c := range []struct {
			kind     Encapsulation
			us, them netip.Addr
			mtu      int
		}{{UDP, ourPE, theirPE, 1464}, {GRE, ourPE6, theirPE6, 1448}, {UDP, ourPE6, theirPE6, 1444}} {
			key := r.transport(Transport{Source: c.us, Encapsulation: c.kind}, c.them)
			wrap := func(from, to netip.Addr, port, labeled []byte) packet {
				if c.kind == UDP {
					return udpTunnel(from, to, port, from.Is6() || from == c.them, labeled)
				}
				p := toPeer(0xb8, labeled)
				p.from, p.to = from.String(), to.String()
				return p
			}
			longest := []packet{outbound[0].ofLength(c.mtu), outbound[1].ofLength(c.mtu - 1)}
			for _, p := range slices.Concat(outbound, longest) {
				r.red.send(p.frame())
				got := r.core.next()
				port := got[20:22]
				if c.us.Is6() {
					got[1], got[2], got[3], port = got[1]&0xf0, 0, 0, got[40:42] // the flow label
				}
				labeled := append(stack(5, 63, remoteVT, remoteVPN), p.withTTL(63).bytes()...)
				want := wrap(c.us, c.them, port, labeled).bytes()
				if !bytes.Equal(got, want) || c.kind == UDP && port[0] < 0xc0 {
					r.Errorf("%v from %v:\n got %x\nwant %x", c.kind, c.us, got, want)
				}
				back := append(stack(0, 64, localVT), p.reversed().bytes()...)
				r.core.send(wrap(c.them, c.us, []byte{0xc0, 1}, back).frame())
				r.red.expect("back", p.reversed().withTTL(63).bytes())
			}
			r.drops("one byte more", "too-big", r.red, outbound[1].ofLength(c.mtu+1).frame())
			if _, _, mtu := icmpOf(r.red.next()); int(mtu) != c.mtu {
				r.Errorf("%v from %v: told MTU %d, want %d", c.kind, c.us, mtu, c.mtu)
			}
			if got, _ := r.Counters(key); got.OutPackets != 4 || got.InPackets != 4 {
				r.Errorf("%v from %v: %+v", c.kind, c.us, got)
			}
			r.DeleteVT(key)
		}

		labeled := append(stack(0, 64, redLabel), inbound[0].bytes()...)
		corrupt := udpTunnel(theirPE6, ourPE6, []byte{0xc0, 1}, true, labeled).frame()
		corrupt[len(corrupt)-1]++
		r.drops("a wrong checksum", "malformed", r.core, corrupt)
		unsummed := udpTunnel(theirPE6, ourPE6, []byte{0xc0, 1}, false, labeled).frame()
		r.drops("none over IPv6", "malformed", r.core, unsummed)
	})
}

func TestNativeMPLS(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		const implicitNull = 3
		tops := map[uint32][]byte{777: {0x00, 0x30, 0x9a, 0xff}, 0: {0, 0, 0x0a, 0xff}, implicitNull: nil}
		for label, top := range tops {
			lsps := map[netip.Addr]uint32{theirPE: label}
			r.transport(Transport{Source: ourPE, Encapsulation: MPLS, LocalLabel: 888, LSPs: lsps}, theirPE)
			tcp := outbound[0].ofLength(1492 - len(top))
			tcp.protocol = 6
			for _, p := range append(slices.Clone(outbound), tcp) {
				r.red.send(p.frame())
				labels := slices.Concat(top, stack(5, 63, remoteVT, remoteVPN))
				want := slices.Concat(farMAC, nearMAC, []byte{0x88, 0x47}, labels, p.withTTL(63).bytes())
				if got := r.core.nextFrame(); !bytes.Equal(got, want) {
					r.Errorf("label %d:\n got %x\nwant %x", label, got, want)
				}
			}
		}
		for _, p := range inbound {
			for _, labels := range [][]uint32{
				{redLabel}, {localVT, redLabel}, {888, localVT}, {0, localVT, redLabel}, {2, 888, redLabel},
			} {
				r.core.send(frame(0x8847, append(stack(0, 64, labels...), p.bytes()...)))
				r.red.expect("to red", p.withTTL(63).bytes())
			}
		}
		service, err := net.ListenPacket("udp", ":2")
		r.must(err)
		defer service.Close()
		own := outbound[0].towards(ourPE.String())
		own.from = theirPE.String()
		r.core.send(frame(0x8847, append(stack(0, 64, 888), own.bytes()...)))
		r.must(service.SetDeadline(time.Now().Add(20 * time.Second)))
		if _, from, err := service.ReadFrom(make([]byte, 10)); err != nil || from.String() != "192.0.2.2:1" {
			r.Errorf("IP below our transport label came from %v (%v)", from, err)
		}
		foreign := frame(0x8847, append(stack(0, 64, 889, redLabel), inbound[0].bytes()...))
		r.drops("another's transport label", "unknown-label", r.core, foreign)

		r.ip("route replace 192.0.2.2 dev blue metric 30")
		r.eventually("the peer is off the core", func() bool { return !r.Peers()[0].Reachable })
		r.drops("no path by a core interface", "no-tunnel", r.red, outbound[0].frame())
	})
}

func TestThePeersOfferPicksTheEncapsulation(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		for _, c := range []struct {
			offers   Encapsulation
			protocol byte
		}{{UDP, 17}, {UDP | GRE, 47}, {UDP | MPLS, 17}, {0, 47}} {
			r.redSite(Via{PE: theirPE, RD: 7, Label: remoteVPN, Offers: c.offers})
			r.red.send(outbound[0].frame())
			r.must(r.Send(Departure{Tunnel: redTunnel, Message: []byte{0x10}}))
			if data, message := r.core.next()[9], r.core.next()[9]; data != c.protocol || message != c.protocol {
				r.Errorf("offered %b: protocols %d and %d, want %d", c.offers, data, message, c.protocol)
			}
		}
	})
}

func TestTheMTUFollowsTheCore(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		expect := func(mtu int) {
			r.Helper()
			r.eventually("the peer has the MTU", func() bool { return r.Peers()[0].MTU == mtu })
			r.flush()
			r.drops("one byte more", "too-big", r.red, outbound[0].ofLength(mtu+1).frame())
			if _, _, told := icmpOf(r.red.next()); int(told) != mtu {
				r.Errorf("told MTU %d, want %d", told, mtu)
			}
		}
		r.ip("link set core mtu 1450")
		expect(1418)

		tooBig := func(mtu uint16, quoted packet) []byte {
			body := append(binary.BigEndian.AppendUint16([]byte{3, 4, 0, 0, 0, 0}, mtu), quoted.bytes()...)
			binary.BigEndian.PutUint16(body[2:], checksum(body))
			return packet{from: "203.0.113.2", to: ourPE.String(), ttl: 64, protocol: 1, payload: body}.frame()
		}
		r.core.send(tooBig(100, toPeer(0, stack(0, 64, remoteVT))))  // below the floor
		r.core.send(tooBig(1350, toPeer(0).towards("192.0.2.9")))    // of another peer
		r.core.send(tooBig(1400, toPeer(0, stack(0, 64, remoteVT)))) // heeded
		expect(1368)

		r.ip("link set core mtu 1460")
		r.endpoints.ExpireMTUs(time.Now().Add(10 * time.Minute))
		expect(1428)
	})
}

func TestAPacketFromOneTunnelGoesOnInAnother(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		r.transport(Transport{Source: ourPE, Encapsulation: MPLS}, theirPE)
		for _, p := range outbound {
			p = p.ofLength(100)
			p.protocol = 6 // which goes by way of the internal link
			r.core.send(fromPeer(stack(0, 64, redLabel), p.bytes()).frame())
			want := append(stack(5, 63, remoteVT, remoteVPN), p.withTTL(63).bytes()...)
			if got := r.core.nextFrame()[14:]; !bytes.Equal(got, want) {
				r.Errorf("\n got %x\nwant %x", got, want)
			}
		}
	})
}
