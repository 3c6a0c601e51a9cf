package fib

import (
	"io"
	"maps"
	"slices"
	"testing"
)

// tally has "in", "out" and the reasons for drops, each after the name of its VRF; and "arrived"
// and "sent" for red's tunnel. It leaves out what is zero.
type tally map[string]uint64

func (r *rig) tally() tally {
	tunnel, _ := r.Counters(redTunnel)
	t := tally{"arrived": tunnel.InPackets, "sent": tunnel.OutPackets}
	for _, vrf := range []string{"red", "blue", "green"} {
		c, _ := r.VRFCounters(vrf)
		t[vrf+" in"], t[vrf+" out"] = c.In, c.Out
		for reason, n := range c.Drops {
			t[vrf+" "+reason] = n
		}
	}
	return t.since(nil)
}

func (t tally) since(before tally) tally {
	grown := tally{}
	for name, n := range t {
		if n != before[name] {
			grown[name] = n - before[name]
		}
	}
	return grown
}

// counts checks that a frame adds one to a counter for each time that it is named, and to no other.
// A tap runs the datapath, and any answer, within the write.
func (r *rig) counts(name string, from *tap, frame []byte, counters ...string) {
	r.Helper()
	want := tally{}
	for _, c := range counters {
		want[c]++
	}
	before := r.tally()
	from.send(frame)
	r.awaitTally(name, before, want)
}

func (r *rig) awaitTally(name string, before, want tally) {
	r.Helper()
	var got tally
	defer func() {
		if !maps.Equal(got, want) {
			r.Errorf("%s:\n got %v\nwant %v", name, got, want)
		}
	}()
	r.eventually(name+" is counted", func() bool {
		got = r.tally().since(before)
		return maps.Equal(got, want)
	})
}

func TestAVRFCountsEveryWayInAndOut(t *testing.T) {
	const in, out = "red in", "red out"
	isolated(t, func(r *rig) {
		r.start()
		r.SetLabel(300, "red", ce("red", "198.18.1.2"))
		for _, p := range outbound {
			back, gateway := p.reversed(), p.pick("198.18.1.1", "2001:db8:1::1").to
			r.counts("to a tunnel", r.red, p.frame(), in, out, "sent")
			r.counts("to a port", r.red, p.towards(p.from).frame(), in, out)
			r.counts("by a VT", r.core, inTunnel(back, localVT, redLabel), in, out, "arrived")
			r.counts("by a VT alone", r.core, inTunnel(back, localVT), in, out, "arrived")
			r.counts("without a VT", r.core, inTunnel(back, blueLabel), "blue in", "blue out")
			r.counts("a near ping", r.red, p.towards(gateway).icmp(8, 128).frame(), in, out)
			r.counts("a remote ping, and its answer", r.core, inTunnel(back.towards(gateway).icmp(8, 128), localVT),
				"arrived", in, out, in, out, "sent")
			r.counts("expiry, and its ICMP error", r.core, inTunnel(back.withTTL(1), localVT),
				"arrived", in, "red ttl-expired", in, out, "sent")
		}
		r.counts("to the CE of a label", r.core, inTunnel(inbound[0], 300), in, out)
		r.counts("ARP", r.red, frame(0x0806, make([]byte, 28)), in, out)
		long := outbound[0].ofLength(1500)
		long.mayFragment = true
		r.counts("a long packet, and its two fragments", r.red, long.frame(), in, out, in, out, "sent", in, out, "sent")
		r.counts("too old to fragment", r.red, long.withTTL(1).frame(), in, "red ttl-expired")

		r.counts("another's VLAN", r.red, tagged(outbound[0].frame(), 7))
		r.counts("another's MAC address", r.red, slices.Concat(farMAC, outbound[0].frame()[6:]))
		r.counts("a message", r.core, fromPeer(stack(0, 1, localVT, 13), make([]byte, 24)).frame())
		before := r.tally()
		r.must(r.Send(Departure{Tunnel: redTunnel, Message: make([]byte, 24)}))
		r.awaitTally("our message", before, tally{})

		r.SetRoute("red", prefixes("198.18.2.8/29")[0], []Via{{VRF: "blue"}})
		r.SetRoute("red", prefixes("10.0.0.0/8")[0], []Via{{VRF: "blue"}})
		r.flush()
		r.counts("through blue", r.red, outbound[0].towards("198.18.2.10").frame(), in, out, "blue in", "blue out")
		r.counts("into blue", r.red, outbound[0].towards("10.0.0.1").frame(), in, out, "blue in", "blue no-route")
	})
}

func TestAVRFCountsEachDropOfItsOwn(t *testing.T) {
	const in = "red in"
	isolated(t, func(r *rig) {
		r.start()
		for _, p := range outbound {
			back := p.reversed()
			r.counts("cut short", r.red, p.frame()[:30], in, "red malformed")
			r.counts("for the PE", r.red, p.pick("198.18.1.1", "2001:db8:1::1").frame(), in, "red not-permitted")
			r.counts("red's site", r.blue, p.frame(), "blue in", "blue no-route")
			r.counts("long", r.red, p.ofLength(1469).frame(), in, "red too-big")
			r.counts("old", r.red, p.withTTL(1).frame(), in, "red ttl-expired")

			// These have crossed the core.
			r.counts("no such VPN label", r.core, inTunnel(back, localVT, 999), "arrived", in, "red unknown-label")
			r.counts("blue's label", r.core, inTunnel(back, localVT, blueLabel), "arrived", in, "red wrong-vrf")
			r.counts("two VT labels", r.core, inTunnel(back, localVT, localVT), "arrived", in, "red wrong-vrf")
			r.counts("a short payload", r.core, fromPeer(stack(0, 64, localVT), back.bytes()[:25]).frame(),
				"arrived", in, "red malformed")

			// These are nobody's.
			stranger := fromPeer(stack(0, 64, localVT), back.bytes())
			stranger.from = "192.0.2.3"
			r.counts("from a stranger", r.core, stranger.frame())
			r.counts("no such VT label", r.core, inTunnel(back, 999, redLabel))
			r.counts("three labels", r.core, inTunnel(back, localVT, redLabel, redLabel))
		}
		r.counts("labeled", r.red, frame(0x8847, stack(0, 64, redLabel)), in, "red not-ip")
		r.counts("a VLAN below a priority", r.red, tagged(outbound[0].frame(), 0, 7), in, "red not-ip")

		r.SetVT(redTunnel, VT{LocalLabel: 400, LocalChannel: true, RemoteLabel: remoteVT})
		r.counts("on a channel", r.core, inTunnel(inbound[0], 400), "arrived", in, "red not-permitted")
		r.counts("below a channel", r.core, inTunnel(inbound[0], 400, redLabel), "arrived", in, "red not-permitted")

		r.ip("route delete 192.0.2.2")
		r.counts("the peer is gone", r.red, outbound[0].frame(), in, "red no-underlay-route")
		r.log = io.Discard
		r.redSite(Via{PE: theirPE6, RD: 7, Label: remoteVPN})
		r.counts("a peer of another family", r.red, outbound[0].frame(), in, "red no-tunnel")
	})
}

func TestADetourThroughTheInternalLinkCountsOnce(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		r.ip("route add " + theirPE6.String() + " via 2001:db8:1::2 dev core onlink")
		c := twoCustomers()
		c.Transport = Transport{Source: ourPE6, Encapsulation: UDP} // which sums the finished packet
		r.must(r.Configure(c))
		r.redSite(Via{PE: theirPE6, RD: 7, Label: remoteVPN})
		r.counts("in UDP over IPv6", r.red, outbound[0].frame(), "red in", "red out")
		r.core.next()
	})
}

func TestAVRFCountsItsShareOfABorderLink(t *testing.T) {
	const in, out = "red in", "red out"
	isolated(t, func(r *rig) {
		border := r.newBorder()
		r.start()
		r.must(r.Configure(withBorder()))
		r.redSite(Via{Border: "border"})
		r.counts("not attached yet", r.red, outbound[0].frame(), in, "red no-route")
		r.SetAttachment(redBorder, Attachment{Neighbor: borderNeighbor, VLAN: 100})
		for _, p := range outbound {
			back := p.reversed()
			r.counts("to it", r.red, p.frame(), in, out)
			r.counts("from it", border, tagged(back.frame(), 100), in, out)
			r.counts("cut short", border, tagged(back.frame()[:30], 100), in, "red malformed")
			group := back.pick("224.0.0.5", "ff02::5")
			r.counts("multicast", border, tagged(group.frame(), 100), in, "red not-permitted")
			r.counts("another VLAN", border, tagged(back.frame(), 101))
		}
		r.counts("ARP", border, tagged(frame(0x0806, make([]byte, 28)), 100), in, "red not-ip")

		r.SetAttachment(redBorder, Attachment{Neighbor: borderNeighbor})
		own := outbound[0].towards("100.64.0.1")
		own.from = borderNeighbor.String()
		r.counts("the neighbor's own", border, own.frame())
	})
}

func TestCountersStayWithTheirVRF(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		r.DeleteVT(redTunnel)
		restart := func() { r.Close(); r.open() }
		send := func(vrf string, total uint64) {
			r.Helper()
			r.red.send(frame(0x8847, stack(0, 64, redLabel)))
			r.awaitTally(vrf, nil, tally{vrf + " in": total, vrf + " not-ip": total})
		}
		configure := func(name string, table uint32) {
			r.Helper()
			c := twoCustomers()
			c.VRFs[0].Name, c.VRFs[0].Table = name, table
			r.must(r.Configure(c))
		}
		send("red", 1)
		configure("red", 77)
		send("red", 2)

		r.Close()
		r.red.send(frame(0x8847, stack(0, 64, redLabel)))
		r.open()
		configure("red", 77)
		send("red", 4)
		restart()
		configure("red", 78)
		send("red", 5)

		refused := twoCustomers()
		refused.VRFs[0] = VRF{Name: "green", Table: 78, Ports: []Port{{Name: "lo"}}}
		if err := r.Configure(refused); err == nil {
			r.Error("the loopback interface became a port")
		}
		send("red", 6)

		configure("green", 78)
		send("green", 1)
		configure("red", 78)
		send("red", 1)
		restart()
		configure("green", 78)
		send("green", 1)
		restart()
		configure("red", 79)
		send("red", 1)

		r.must(r.Configure(Config{}))
		var table uint32
		if err := r.datapath.VrfCounters.NextKey(nil, &table); err == nil {
			r.Errorf("table %d has counters, and no VRF", table)
		}
	})
}
