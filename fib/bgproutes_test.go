package fib

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"strings"
	"testing"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/rtnl"
)

func ce(port, gateway string) Hop { return Hop{Port: port, Gateway: netip.MustParseAddr(gateway)} }

func TestALabelThatNamesACENeedsNoRoute(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		for i, gateway := range []string{"198.18.1.2", "2001:db8:1::2"} {
			r.SetLabel(300, "red", ce("red", gateway))
			p := inbound[i].pick("10.9.9.9", "2001:db8:99::9")
			for _, labels := range [][]uint32{{300}, {localVT, 300}} {
				r.core.send(fromPeer(stack(0, 64, labels...), p.bytes()).frame())
				r.red.expect("to the CE", p.withTTL(63).bytes())
			}
		}
		r.SetLabel(301, "blue", ce("blue", "198.18.1.2"))
		r.drops("blue's CE below red's VT", "wrong-vrf", r.core, inTunnel(inbound[0], localVT, 301))
		r.ip("link set blue down")
		r.exports("blue")
		r.drops("its link is down", "no-route", r.core, fromPeer(stack(0, 64, 301), inbound[0].bytes()).frame())
	})
}

func TestRoutesToACEComeBackWithItsLink(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		r.SetRoute("red", prefixes("10.1.0.0/16")[0], []Via{{Hop: ce("red", "198.18.1.2")}})
		r.SetRoute("red", prefixes("2001:db8:9::/48")[0], []Via{
			{Hop: ce("red", "2001:db8:1::2")},
			{PE: theirPE, RD: 7, Label: 9, Backup: true},
		})
		r.flush()
		viaCE := func() bool {
			routes := r.ip("route show table all")
			return strings.Contains(routes, "via 198.18.1.2 dev red") &&
				strings.Contains(routes, "via 2001:db8:1::2 dev red")
		}
		if !viaCE() {
			r.Fatal(r.ip("route show table all"))
		}
		r.ip("link set red down")
		r.exports("red")
		p := inbound[1].towards("2001:db8:9::1")
		r.core.send(fromPeer(stack(0, 64, redLabel), p.bytes()).frame())
		r.core.expect("by the backup", toPeer(0xb8, stack(5, 63, remoteVT, 9), p.withTTL(63).bytes()).bytes())
		r.ip("link set red up")
		r.eventually("the routes are back", viaCE)
	})
}

func TestECMPAndItsBackup(t *testing.T) {
	isolated(t, func(r *rig) {
		r.ip("route add 192.0.2.3 via 203.0.113.2", "route add 192.0.2.4 via 203.0.113.2")
		r.start()
		via := func(pe byte) Via {
			return Via{PE: netip.AddrFrom4([4]byte{192, 0, 2, pe}), RD: 7, Label: 9, Backup: pe == 4}
		}
		r.redSite(via(2), via(3), via(4))
		reaches := func(want ...byte) func() bool {
			return func() bool {
				r.flush()
				var seen [5]bool
				for host := range byte(64) {
					p := outbound[0].towards(netip.AddrFrom4([4]byte{198, 18, 2, 100 + host}).String())
					seen[r.destinationOf(p).As4()[3]] = true
				}
				var got []byte
				for pe, ok := range seen {
					if ok {
						got = append(got, byte(pe))
					}
				}
				return bytes.Equal(got, want)
			}
		}
		r.eventually("both share it", reaches(2, 3))
		notices, err := nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_IPV4_ROUTE)
		r.must(err)
		defer notices.Close()
		r.ip("route delete 192.0.2.2", "route delete 192.0.2.3")
		r.eventually("the FIB knows", func() bool { return !r.Peers()[0].Reachable && !r.Peers()[1].Reachable })
		r.eventually("the backup has it", reaches(4))
		for notice := make([]byte, unix.SizeofNlMsghdr); err == nil; {
			_, _, err = unix.Recvfrom(notices.GetFd(), notice, unix.MSG_DONTWAIT)
			if binary.NativeEndian.Uint16(notice[4:]) == unix.RTM_NEWROUTE {
				r.Error("the kernel walked the routes, to announce those of the group")
			}
		}
		r.flush()
		if mode, _ := rtnl.ReadSysctl(compatMode); mode != "1" {
			r.Errorf("%s is left at %q", compatMode, mode)
		}
		r.ip("route add 192.0.2.3 via 203.0.113.2")
		r.eventually("one is back", reaches(3))
	})
}

func TestARouteIntoAnotherVRF(t *testing.T) {
	isolated(t, func(r *rig) {
		r.ip("neighbor add 198.18.2.10 dev blue lladdr " + farMAC.String())
		r.start()
		r.SetRoute("red", prefixes("198.18.2.8/29")[0], []Via{{VRF: "blue"}})
		r.SetRoute("red", prefixes("10.0.0.0/8")[0], []Via{{VRF: "blue"}})
		r.SetRoute("blue", prefixes("10.0.0.0/8")[0], []Via{{VRF: "red"}})
		r.flush()
		p := outbound[0].towards("198.18.2.10").ofLength(1500)
		for _, table := range []uint32{0, 77} {
			c := twoCustomers()
			c.VRFs[1].Table = table
			r.must(r.Configure(c))
			r.red.send(p.frame())
			r.blue.expect("to blue", p.withTTL(63).bytes())
		}
		r.drops("round in a circle", "no-route", r.red, outbound[0].towards("10.0.0.1").frame())
	})
}

func TestASteeredRouteWinsOverTheCEThatALabelNames(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		for i, gateway := range []string{"198.18.1.2", "2001:db8:1::2"} {
			r.SetLabel(300, "red", ce("red", gateway))
			steered := inbound[i].pick("10.9.9.9", "2001:db8:99::9")
			other := inbound[i].pick("198.18.2.7", "2001:db8:2::7")
			prefix := prefixes("10.9.9.0/24", "2001:db8:99::/64")[i]
			for _, steer := range []bool{false, true, false} {
				r.SetRoute("red", prefix, []Via{{PE: theirPE, RD: 7, Label: 9, KeepLabel: steer}})
				r.flush()
				r.core.send(fromPeer(stack(0, 64, 300), other.bytes()).frame())
				r.red.expect("beside it", other.withTTL(63).bytes())
				r.core.send(fromPeer(stack(0, 64, 300), steered.bytes()).frame())
				if steer {
					want := toPeer(0xb8, stack(5, 63, remoteVT, 9), steered.withTTL(63).bytes())
					r.core.expect("steered", want.bytes())
				} else {
					r.red.expect("not steered", steered.withTTL(63).bytes())
				}
			}
		}
	})
}
