package fib

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

func TestLabelStacksOfEachMode(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		for _, c := range []struct {
			name   string
			vt     VT
			labels []uint32
		}{
			{"additional", VT{LocalLabel: localVT, RemoteLabel: remoteVT}, []uint32{remoteVT, remoteVPN}},
			{"replace", VT{LocalLabel: localVT, RemoteLabel: remoteVT, Replace: true}, []uint32{remoteVT}},
			{"only our label", VT{LocalLabel: localVT, Replace: true}, []uint32{remoteVPN}},
			{"only theirs", VT{RemoteLabel: remoteVT}, []uint32{remoteVPN}},
		} {
			r.SetVT(redTunnel, c.vt)
			for _, p := range outbound {
				r.red.send(p.frame())
				r.core.expect(c.name, toPeer(0xb8, stack(5, 63, c.labels...), p.withTTL(63).bytes()).bytes())
			}
		}
		if got, _ := r.Counters(redTunnel); got != (Counters{OutPackets: 4, OutOctets: 2 * (30 + 50)}) {
			r.Errorf("counters: %+v", got)
		}

		r.SetVT(redTunnel, VT{LocalLabel: localVT, RemoteLabel: remoteVT, Replace: true})
		r.redSite(Via{PE: theirPE, RD: 7, Label: remoteVPN, KeepLabel: true})
		r.red.send(outbound[0].frame())
		want := toPeer(0xb8, stack(5, 63, remoteVT, remoteVPN), outbound[0].withTTL(63).bytes())
		r.core.expect("a label that names the exit", want.bytes())

		r.DeleteVT(redTunnel)
		r.red.send(outbound[0].frame())
		r.core.expect("no VT", toPeer(0xb8, stack(5, 63, remoteVPN), outbound[0].withTTL(63).bytes()).bytes())
		r.SetVT(redTunnel, VT{})
		if got, ok := r.Counters(redTunnel); got != (Counters{}) || !ok {
			r.Errorf("counters of a new VT: %+v", got)
		}
	})
}

func TestEveryStackIsAcceptedAndOnlyTheVTCounted(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		for _, p := range inbound {
			for _, labels := range [][]uint32{{redLabel}, {localVT}, {localVT, redLabel}} {
				r.core.send(fromPeer(stack(0, 255, labels...), p.bytes()).frame())
				r.red.expect("to red", p.withTTL(63).bytes())
			}
			r.core.send(fromPeer(stack(0, 9, blueLabel), p.bytes()).frame())
			r.blue.expect("the label's lower TTL", p.withTTL(8).bytes())
		}
		if got, _ := r.Counters(redTunnel); got != (Counters{InPackets: 4, InOctets: 2 * (30 + 50)}) {
			r.Errorf("counters: %+v", got)
		}
	})
}

func TestBadTunnelPacketsAreDroppedByName(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		ip := inbound[0].bytes()
		stranger := fromPeer(stack(0, 64, localVT), ip)
		stranger.from = "192.0.2.3"
		corrupt := fromPeer(stack(0, 64, redLabel), ip).frame()
		corrupt[14+10]++
		for _, c := range []struct {
			name, reason string
			frame        []byte
		}{
			{"a label never given", "unknown-label", fromPeer(stack(0, 64, 999), ip).frame()},
			{"the same below a VT label", "unknown-label", fromPeer(stack(0, 64, localVT, 999), ip).frame()},
			{"blue's label below red's VT", "wrong-vrf", fromPeer(stack(0, 64, localVT, blueLabel), ip).frame()},
			{"a VT label twice", "wrong-vrf", fromPeer(stack(0, 64, localVT, localVT), ip).frame()},
			{"another PE's VT label", "wrong-sender", stranger.frame()},
			{"a GAL below a VPN label", "malformed", fromPeer(stack(0, 64, redLabel, 13), ip).frame()},
			{"three labels", "malformed", fromPeer(stack(0, 64, localVT, redLabel, redLabel), ip).frame()},
			{"no label", "malformed", fromPeer().frame()},
			{"no payload", "malformed", fromPeer(stack(0, 64, redLabel)).frame()},
			{"a payload cut short", "malformed", fromPeer(stack(0, 64, redLabel), ip[:25]).frame()},
			{"a wrong outer checksum", "malformed", corrupt},
			{"multicast", "not-permitted", inTunnel(inbound[1].towards("ff02::1"), redLabel)},
		} {
			r.drops(c.name, c.reason, r.core, c.frame)
		}

		r.DeleteVT(redTunnel)
		r.DeleteLabel(redLabel)
		r.drops("a freed VT label", "unknown-label", r.core, fromPeer(stack(0, 64, localVT), ip).frame())
		r.drops("a freed VPN label", "unknown-label", r.core, fromPeer(stack(0, 64, redLabel), ip).frame())
		r.ip("route delete 192.0.2.2")
		r.drops("the peer is gone", "no-underlay-route", r.red, outbound[0].frame())
	})
}

func TestMessagesAreStampedByTheDatapath(t *testing.T) {
	tai := func() uint64 {
		var now unix.Timespec
		_ = unix.ClockGettime(unix.CLOCK_TAI, &now)
		return uint64(now.Nano())
	}
	isolated(t, func(r *rig) {
		r.start()
		for range 3 {
			r.red.send(outbound[0].frame())
			r.core.next()
		}
		message := bytes.Repeat([]byte{0x10}, 24)
		for octets, count := range map[bool]uint64{false: 3, true: 90} {
			before := tai()
			r.must(r.Send(Departure{
				Tunnel: redTunnel, Message: message, Class: 6, TimeAt: 4, CountAt: 12, CountOctets: octets,
			}))
			got := r.core.next()
			stamp := got[36:44]
			at := uint64(binary.BigEndian.Uint32(stamp))*1e9 + uint64(binary.BigEndian.Uint32(stamp[4:]))
			if at < before || at > tai() {
				r.Errorf("stamped %d, after %d", at, before)
			}
			labels := []byte{0x01, 0x38, 0x9c, 0xff, 0x00, 0x00, 0xdd, 0x01}
			counted := binary.BigEndian.AppendUint64(nil, count)
			want := toPeer(0xc0, labels, message[:4], stamp, counted, message[20:]).bytes()
			if !bytes.Equal(got, want) {
				r.Errorf("sent\n got %x\nwant %x", got, want)
			}
		}

		data := fromPeer(stack(0, 64, localVT), inbound[0].bytes()).frame()
		before := tai()
		for _, frame := range [][]byte{data, fromPeer(stack(2, 1, localVT, 13), message).frame(), data} {
			r.core.send(frame)
		}
		after := tai()
		in, err := r.Receive()
		r.must(err)
		if in.Tunnel != redTunnel || !slices.Equal(in.Message, message) || in.Class != 2 ||
			in.Packets != 1 || in.Octets != 30 || in.Time < before || in.Time > after {
			r.Errorf("received %+v between %d and %d", in, before, after)
		}
		if got, _ := r.Counters(redTunnel); got.OutPackets != 3 || got.InPackets != 2 {
			r.Errorf("messages were counted: %+v", got)
		}
	})
}
