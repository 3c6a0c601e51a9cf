package fib

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"
)

// icmpMessage returns the ICMP message in an IP packet, after checking the packet's length and checksums.
func (r *rig) icmpMessage(ip []byte) []byte {
	r.Helper()
	message, summed := ip[20:], ip[20:]
	length, headerSum := int(binary.BigEndian.Uint16(ip[2:])), checksum(ip[:20])
	if ip[0]>>4 == 6 {
		message, summed = ip[40:], slices.Concat(ip[4:6], []byte{0, 58}, ip[8:])
		length, headerSum = 40+int(binary.BigEndian.Uint16(ip[4:])), 0
	}
	padded := slices.Concat(summed, make([]byte, len(summed)%2))
	if length != len(ip) || headerSum != 0 || checksum(padded) != 0 {
		r.Errorf("a wrong length or checksum in %x", ip)
	}
	return message
}

func (p packet) withRandomPayload(random *rand.Rand, length int) packet {
	p = p.ofLength(length)
	for i := range p.payload {
		p.payload[i] = byte(random.Uint32())
	}
	return p
}

func TestAnErrorQuotesAsMuchAsFits(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		random := rand.New(rand.NewPCG(1, 1))
		for i, p := range outbound {
			most := []int{576 - 28, 1280 - 48}[i]
			for _, length := range []int{48, 49, most - 1, most, most + 1, most + 49, 1468} {
				old := p.withRandomPayload(random, length).withTTL(1)
				r.red.send(append(old.frame(), "padding"...))
				got, want := r.icmpMessage(r.red.next())[8:], old.bytes()[:min(length, most)]
				if !bytes.Equal(got, want) {
					r.Errorf("of %d bytes:\n got %x\nwant %x", length, got, want)
				}
			}
		}
	})
}

func TestNoErrorAnswersAnErrorOrALaterFragment(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		later := outbound[0].withTTL(1).bytes()
		later[7] = 1
		r.drops("a later fragment", "ttl-expired", r.red, frame(0x0800, later))
		for _, p := range outbound {
			r.drops("an error", "ttl-expired", r.red, p.icmp(3, 1).withTTL(1).frame())
			r.drops("a redirect", "ttl-expired", r.red, p.icmp(5, 137).withTTL(1).frame())
			echo := p.icmp(8, 128).withTTL(1)
			r.red.send(echo.frame())
			if got := r.icmpMessage(r.red.next())[8:]; !bytes.Equal(got, echo.bytes()) {
				r.Errorf("the first error is about %x", got)
			}
		}
	})
}

func TestAFloodOfErrorsSilencesNeitherPathMTUDiscoveryNorAnotherVRF(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		const flood = 5000
		r.ip("link set red txqueuelen 10000")
		for range flood {
			r.red.send(outbound[0].withTTL(1).frame())
		}
		r.red.send(outbound[0].ofLength(1500).frame())
		r.blue.send(outbound[0].frame())
		if _, kind, _ := icmpOf(r.blue.next()); kind != 3 {
			r.Errorf("blue got type %d", kind)
		}
		expired := 0
		for _, kind, _ := icmpOf(r.red.next()); kind == 11; _, kind, _ = icmpOf(r.red.next()) {
			expired++
		}
		if expired == 0 || expired == flood {
			r.Errorf("%d of %d packets were answered", expired, flood)
		}
	})
}

func TestAnErrorComesFromThePortThatItLeavesBy(t *testing.T) {
	isolated(t, func(r *rig) {
		second := r.newTap("second")
		r.ip("neighbor add 198.18.7.2 dev second lladdr " + farMAC.String())
		r.start()
		c := twoCustomers()
		c.VRFs[0].Ports = append(c.VRFs[0].Ports, port("second", "198.18.7.1/24"))
		r.must(r.Configure(c))
		p := outbound[0].withTTL(1)
		p.from = "198.18.7.2"
		second.send(p.frame())
		if from, _, _ := icmpOf(second.next()); from != "198.18.7.1" {
			r.Errorf("from %s", from)
		}
	})
}

func TestAVRFWithNoAddressStillTellsOfItsMTU(t *testing.T) {
	isolated(t, func(r *rig) {
		border := r.newBorder()
		r.start()
		c := withBorder()
		c.VRFs[0].Ports = nil
		r.must(r.Configure(c))
		r.SetAttachment(redBorder, Attachment{Neighbor: borderNeighbor})
		for _, p := range prefixes("198.18.1.0/24", "2001:db8:1::/64") {
			r.SetRoute("red", p, []Via{{Border: "border"}})
		}
		r.flush()
		for _, p := range outbound {
			r.drops("expired", "ttl-expired", border, p.withTTL(1).frame())
			r.drops("long", "too-big", border, p.ofLength(1500).frame())
			if from, _, mtu := icmpOf(border.next()); from != p.to || mtu != 1468 {
				r.Errorf("MTU %d from %s", mtu, from)
			}
		}
	})
}

func TestTheSubnetsBroadcastAddressAnswersNoPing(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		r.drops("a ping", "not-permitted", r.red, outbound[0].towards("198.18.1.255").icmp(8, 0).frame())
	})
}
