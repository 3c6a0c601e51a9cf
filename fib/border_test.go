package fib

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"
)

var (
	redBorder      = AttachmentKey{VRF: "red", Link: "border"}
	borderNeighbor = netip.MustParseAddr("100.64.0.2")
)

func withBorder() Config {
	c := twoCustomers()
	c.Borders = []string{"border"}
	return c
}

func (r *rig) newBorder() *tap {
	border := r.newTap("border")
	r.ip("address add 100.64.0.1/24 dev border", "neighbor add 100.64.0.2 dev border lladdr "+farMAC.String())
	return border
}

// tagged puts VLAN tags into a frame, outermost first.
func tagged(frame []byte, vlans ...uint16) []byte {
	var tags []byte
	for _, vlan := range vlans {
		tags = append(tags, 0x81, 0, byte(vlan>>8), byte(vlan))
	}
	return slices.Concat(frame[:12], tags, frame[12:])
}

func (r *rig) crossesBorder(border *tap, vlans ...uint16) {
	r.Helper()
	for _, p := range outbound {
		r.red.send(p.frame())
		want := slices.Concat(farMAC, nearMAC, tagged(p.withTTL(63).frame(), vlans...)[12:])
		if got := border.nextFrame(); !bytes.Equal(got, want) {
			r.Errorf("VLANs %d:\n got %x\nwant %x", vlans, got, want)
		}
		border.send(tagged(p.reversed().frame(), vlans...))
		r.red.expect("back", p.reversed().withTTL(63).bytes())
	}
}

func TestAttachmentsWithEachNumberOfTags(t *testing.T) {
	isolated(t, func(r *rig) {
		border := r.newBorder()
		r.start()
		r.must(r.Configure(withBorder()))
		r.redSite(Via{Border: "border"})
		r.drops("not attached yet", "no-route", r.red, outbound[0].frame())

		r.SetAttachment(redBorder, Attachment{Neighbor: borderNeighbor, VLAN: 100, OuterVLAN: 4094})
		r.crossesBorder(border, 4094, 100)
		r.flush()
		r.drops("no room for the second tag", "too-big", r.red, outbound[0].ofLength(1497).frame())
		r.red.next()
		r.SetAttachment(redBorder, Attachment{Neighbor: borderNeighbor, VLAN: 100})
		r.crossesBorder(border, 100)
		for _, vlans := range [][]uint16{{101}, {4094, 100}, {100, 100}} {
			r.drops("another VLAN", "unknown-vlan", border, tagged(inbound[0].frame(), vlans...))
		}
		r.drops("the provider, from a VLAN", "no-route", border, tagged(inbound[0].towards("100.64.0.1").frame(), 100))
		border.nextFrame() // the ICMP error
		r.SetAttachment(redBorder, Attachment{Neighbor: borderNeighbor})
		r.crossesBorder(border)
		want := Counters{OutPackets: 7, OutOctets: 298, InPackets: 7, InOctets: 270}
		if got, _ := r.AttachmentCounters(redBorder); got != want {
			r.Errorf("counters: %+v", got)
		}

		// Beside an untagged attachment, the neighbor itself still reaches the host.
		service, err := net.ListenPacket("udp", ":2")
		r.must(err)
		defer service.Close()
		own := outbound[0].towards("100.64.0.1")
		r.drops("a customer behind it", "no-route", border, own.frame())
		own.from = borderNeighbor.String()
		border.send(own.frame())
		r.must(service.SetDeadline(time.Now().Add(20 * time.Second)))
		if _, from, err := service.ReadFrom(make([]byte, 10)); err != nil || from.String() != "100.64.0.2:1" {
			r.Errorf("the host heard %v (%v)", from, err)
		}
	})
}

func TestAVLANBelongsToOneVRF(t *testing.T) {
	isolated(t, func(r *rig) {
		border := r.newBorder()
		r.start()
		r.must(r.Configure(withBorder()))
		r.redSite(Via{Border: "border"})
		r.SetAttachment(redBorder, Attachment{Neighbor: borderNeighbor, VLAN: 100})
		blue := AttachmentKey{VRF: "blue", Link: "border"}
		r.ip("link set border down")
		r.eventually("the link is down", func() bool { return !r.Link("border").Up })
		r.SetAttachment(blue, Attachment{Neighbor: borderNeighbor, VLAN: 100})
		r.ip("link set border up")
		r.eventually("the link is up", func() bool { return r.Link("border").Up })
		r.flush()
		r.drops("red has lost it", "no-route", r.red, outbound[0].frame())
		border.send(tagged(inbound[0].frame(), 100))
		r.blue.expect("to blue", inbound[0].withTTL(63).bytes())
		r.DeleteAttachment(blue)
		r.drops("nobody has it", "unknown-vlan", border, tagged(inbound[0].frame(), 100))
	})
}
