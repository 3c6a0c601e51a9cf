package fib

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"vtpe/fib/internal/rtnl"
)

// icmpOf returns the source, type and four bytes after the checksum of an ICMP message.
func icmpOf(ip []byte) (from string, kind uint8, rest uint32) {
	source, body := ip[12:16], ip[20:]
	if ip[0]>>4 == 6 {
		source, body = ip[8:24], ip[40:]
	}
	a, _ := netip.AddrFromSlice(source)
	return a.String(), body[0], binary.BigEndian.Uint32(body[4:])
}

func TestTheGatewayAnswersInItsOwnVRF(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		for i, gateway := range []string{"198.18.1.1", "2001:db8:1::1"} {
			check := func(name string, ip []byte) {
				if from, kind, _ := icmpOf(ip); from != gateway || kind != []uint8{0, 129}[i] {
					r.Errorf("%s: %x", name, ip)
				}
			}
			for _, port := range []*tap{r.blue, r.red} {
				port.send(outbound[i].towards(gateway).icmp(8, 128).frame())
				check("near", port.next())
			}
			r.core.send(fromPeer(stack(0, 64, localVT), inbound[i].towards(gateway).icmp(8, 128).bytes()).frame())
			check("remote", r.core.next()[32:])
		}
		if got, _ := r.Counters(redTunnel); got.OutPackets != 2 {
			r.Errorf("the host's own packets on the VT: %+v", got)
		}
	})
}

func TestSendersAreToldWhyAPacketDied(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		for i, p := range outbound {
			for _, c := range []struct {
				reason string
				packet packet
				kinds  [2]uint8
				rest   uint32
			}{
				{"ttl-expired", p.withTTL(1), [2]uint8{11, 3}, 0},
				{"too-big", p.ofLength(1469), [2]uint8{3, 2}, 1468},
				{"no-route", p.pick("198.19.0.1", "2001:db8:99::1"), [2]uint8{3, 1}, 0},
			} {
				r.drops(c.reason, c.reason, r.red, c.packet.frame())
				from, kind, rest := icmpOf(r.red.next())
				if from != p.pick("198.18.1.1", "2001:db8:1::1").to || kind != c.kinds[i] || rest != c.rest {
					r.Errorf("%s: type %d with %d from %s", c.reason, kind, rest, from)
				}
			}
			r.red.send(p.ofLength(1468).frame())
			if n := len(r.core.next()); n != 1500 {
				r.Errorf("the longest packet left as %d bytes", n)
			}
		}
	})
}

func TestALongIPv4PacketIsFragmentedAndCountedSo(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		p := outbound[0].ofLength(1500)
		p.mayFragment = true
		r.red.send(p.frame())
		if first, second := len(r.core.next()), len(r.core.next()); first != 1500 || second != 32+20+32 {
			r.Errorf("fragments of %d and %d bytes", first, second)
		}
		if got, _ := r.Counters(redTunnel); got.OutPackets != 2 || got.OutOctets != 1520 {
			r.Errorf("counters: %+v", got)
		}
	})
}

func TestNoCustomerReachesTheHostsServices(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		r.must(rtnl.WriteSysctl("ipv4/conf/all/rp_filter", "0")) // the datapath alone must keep them out
		service, err := net.ListenPacket("udp", ":2")
		r.must(err)
		defer service.Close()

		for _, p := range outbound {
			provider, blues := p.pick("192.0.2.1", "2001:db8:ffff::1"), p.pick("198.18.2.9", "2001:db8:2::9")
			r.drops("its own gateway", "not-permitted", r.red, p.pick("198.18.1.1", "2001:db8:1::1").frame())
			r.drops("everyone on the link", "not-permitted", r.red, p.pick("198.18.1.255", "ff02::1").frame())
			r.drops("a redirect", "not-permitted", r.red, p.pick("198.18.1.1", "2001:db8:1::1").icmp(5, 137).frame())
			r.drops("the provider", "no-route", r.red, provider.frame())
			r.drops("the provider, by a tunnel", "no-route", r.core, inTunnel(provider, redLabel))
			r.drops("blue's address, by expiry", "ttl-expired", r.red, blues.withTTL(1).frame())
			r.drops("blue's address, by length", "too-big", r.red, blues.ofLength(1500).frame())
			r.drops("red's remote site", "no-route", r.blue, p.frame())

			r.red.send(blues.frame()) // in red, it is an address at the remote site
			want := toPeer(0xb8, stack(5, 63, remoteVT, remoteVPN), blues.withTTL(63).bytes())
			r.core.expect("blue's address", want.bytes())
		}
		provider := outbound[0].towards("192.0.2.1").bytes()
		r.drops("a priority tag", "no-route", r.red, frame(0x8100, slices.Concat([]byte{0xa0, 0, 8, 0}, provider)))
		r.drops("a VLAN below it", "not-ip", r.red, tagged(outbound[0].frame(), 0, 7))
		r.drops("a label", "not-ip", r.red, frame(0x8847, slices.Concat(stack(0, 64, blueLabel), inbound[0].bytes())))
		r.drops("a tunnel", "no-route", r.red, fromPeer(stack(0, 64, blueLabel), inbound[0].bytes()).frame())

		// The service does hear the core, and that is the first that it hears.
		control := outbound[0].towards("192.0.2.1")
		control.from = "203.0.113.2"
		r.core.send(control.frame())
		if _, from, err := service.ReadFrom(make([]byte, 2000)); err != nil || from.String() != "203.0.113.2:1" {
			r.Errorf("the service heard %v (%v)", from, err)
		}
	})
}

func TestErrorsForARemoteSiteComeFromTheVRFsOwnAddress(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		for i, p := range inbound {
			gateway := p.pick("198.18.1.1", "2001:db8:1::1")
			last := gateway
			last.payload = []byte{0, 1, 0x82, 0x9a, 0, 8, 0, 0} // to port 33434
			if p.is6() {
				sum := checksum(slices.Concat(last.bytes()[8:], []byte{0, 8, 0, 17}))
				binary.BigEndian.PutUint16(last.payload[6:], sum)
			}
			for kinds, probe := range map[[2]uint8]packet{{11, 3}: p.withTTL(1), {3, 1}: last} {
				r.core.send(fromPeer(stack(0, 64, localVT), probe.bytes()).frame())
				ip := r.core.next()[32:]
				summed := ip[:20]
				if p.is6() {
					summed = slices.Concat(ip[8:], ip[4:6], []byte{0, 58})
				}
				if from, kind, _ := icmpOf(ip); from != gateway.to || kind != kinds[i] || checksum(summed) != 0 {
					r.Errorf("type %d from %s: %x", kind, from, ip)
				}
			}
		}
	})
}

func TestACustomerMayHaveAnotherVRFsGatewayAddress(t *testing.T) {
	isolated(t, func(r *rig) {
		r.open()
		r.must(r.Configure(Config{VRFs: []VRF{
			{Name: "red", Ports: []Port{port("red", "198.18.1.1/24")}},
			{Name: "blue", Ports: []Port{port("blue", "198.18.1.2/24")}},
		}}))
		r.red.send(outbound[0].towards("198.18.1.1").icmp(8, 0).frame())
		if from, kind, _ := icmpOf(r.red.next()); from != "198.18.1.1" || kind != 0 {
			r.Errorf("type %d from %s", kind, from)
		}
	})
}

func TestTCPReachesOnlyASocketOnItsOwnPort(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		listen := func(address, device string, mark uint32) {
			l, err := (&net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) error {
				return c.Control(func(fd uintptr) {
					r.must(unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEPORT, 1))
					r.must(unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_MARK, int(mark)))
					r.must(unix.SetsockoptInt(int(fd), unix.SOL_IP, unix.IP_FREEBIND, 1))
					r.must(unix.BindToDevice(int(fd), device))
				})
			}}).Listen(r.Context(), "tcp", address+":179")
			r.must(err)
			r.Cleanup(func() { l.Close() })
		}
		syn := outbound[0].towards("198.18.1.1")
		syn.protocol = 6
		syn.payload = []byte{0x30, 0x39, 0, 179, 0, 0, 0, 1, 0, 0, 0, 0, 0x50, 2, 0xff, 0xff, 0, 0, 0, 0}
		binary.BigEndian.PutUint16(syn.payload[16:], checksum(slices.Concat(syn.bytes()[12:], []byte{0, 6, 0, 20})))

		table, _ := r.Table("red")
		listen("", "", 0)
		listen("198.18.1.1", "red", table)
		r.drops("the provider's listener", "not-permitted", r.blue, syn.frame())
		r.drops("from a remote site", "not-permitted", r.core, fromPeer(stack(0, 64, redLabel), syn.bytes()).frame())
		r.red.send(syn.frame())
		if answer := r.red.next(); answer[9] != 6 || answer[33] != 0x12 {
			r.Errorf("no SYN-ACK: %x", answer)
		}
	})
}

func TestNoCustomerMakesTheHostAnswerItself(t *testing.T) {
	isolated(t, func(r *rig) {
		r.must(rtnl.WriteSysctl("ipv4/conf/all/rp_filter", "0"))
		r.start()
		for _, p := range outbound {
			p.from = p.pick("192.0.2.1", "2001:db8:ffff::1").to
			gateway := p.pick("198.18.1.1", "2001:db8:1::1")
			r.counts("an echo request", r.red, gateway.icmp(8, 128).frame(), "red in", "red out")
			r.drops("an echo reply", "not-permitted", r.red, gateway.icmp(0, 129).frame())
			r.drops("too long", "too-big", r.red, p.ofLength(1500).frame())
			r.drops("expired", "ttl-expired", r.red, p.withTTL(1).frame())
		}
		if c, _ := r.LinkCounters(1); c.InPackets != 0 {
			r.Errorf("the host sent itself %d packets", c.InPackets)
		}
	})
}

func TestAnotherVRFsBroadcastAddressIsNothingSpecial(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		p := inbound[0].towards("198.18.1.1")
		p.from = "198.18.2.15" // of blue's 198.18.2.9/29
		r.core.send(fromPeer(stack(0, 64, localVT), p.icmp(8, 0).bytes()).frame())
		if from, kind, _ := icmpOf(r.core.next()[32:]); from != "198.18.1.1" || kind != 0 {
			r.Errorf("type %d from %s", kind, from)
		}
	})
}
