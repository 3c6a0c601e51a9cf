package tests

import (
	"fmt"
	"testing"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
)

const (
	outPackets = "state/counters/out-pkts"
	outOctets  = "state/counters/out-octets"
	inPackets  = "state/counters/in-pkts"
	inOctets   = "state/counters/in-octets"
)

// growth returns a function that waits until a tunnel's numbers have grown by
// just so much since now.
func (v *vrf) growth(far *vrf) func(by map[string]uint64) {
	v.net.Helper()
	before := v.pe.read(v.tunnel(far))
	return func(by map[string]uint64) {
		v.net.Helper()
		w := want{}
		for leaf, more := range by {
			was, _ := before.Uint(leaf)
			w[leaf] = was + more
		}
		v.await(far, w)
	}
}

func TestCountersCountCustomersPacketsAndOctets(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Veth)
	blue1, blue2 := blue(a, b)
	n.start()
	connect(a, b)
	connect(blue1, blue2)
	settle(a, b)
	grewA, grewB, grewBlue := a.growth(b), b.growth(a), blue1.growth(blue2)

	a.deliver(b, lab.IPv4, 100, lab.Shape{Payload: 72})  // 100 octets with IP and UDP
	a.deliver(b, lab.IPv6, 10, lab.Shape{Payload: 1452}) // 1500
	b.deliver(a, lab.IPv6, 7, lab.Shape{Payload: 12})    // 60
	settle(a, b)
	grewA(map[string]uint64{outPackets: 110, outOctets: 25_000, inPackets: 7, inOctets: 420, forwardSent: 110, backwardSent: 7})
	grewB(map[string]uint64{outPackets: 7, outOctets: 420, inPackets: 110, inOctets: 25_000, forwardSent: 7, backwardSent: 110})
	grewBlue(map[string]uint64{outPackets: 0, outOctets: 0, inPackets: 0, inOctets: 0})
}

// With offloads a PE handles up to 64 KiB at once, and the two PEs see the same
// data cut differently wherever something between them segments it.
func TestBulkTCPShowsNoFalseLoss(t *testing.T) {
	for name, test := range map[string]struct {
		link     lab.Link
		offloads string
	}{
		"offloads from end to end": {lab.Veth, "on"},
		"segmented in the core":    {lab.Relayed, "on"},
		"no offloads":              {lab.Veth, "off"},
	} {
		t.Run(name, func(t *testing.T) {
			labtest.NeedTool(t, "ethtool")
			n := newNetwork(t)
			a, b := n.red(test.link)
			features := []string{"tx", test.offloads, "tso", test.offloads, "gso", test.offloads}
			for _, v := range []*vrf{a, b} {
				_, err := v.site.Run("ethtool", append([]string{"-K", lab.SiteInterface}, features...)...)
				n.must(err)
				if test.offloads == "off" {
					v.pe.run("ethtool", append([]string{"-K", lab.CoreInterface}, features...)...)
					v.pe.run("ethtool", append([]string{"-K", v.Name}, features...)...)
				}
			}
			if test.link == lab.Relayed {
				a.pe.Out.Record()
			}
			n.start()
			connect(a, b)

			const size = 8 << 20
			a.transfer(b, size)
			b.transfer(a, size)
			awaitLoss(a, b, 0, 0)
			n.eventually(func() error {
				sender := a.pe.read(a.tunnel(b))
				w := want{inPackets: sender[outPackets], inOctets: sender[outOctets], outPackets: atLeast(2 * size / 1500)}
				if err := w.check(b.pe.read(b.tunnel(a))); err != nil || test.link != lab.Relayed {
					return err
				}
				frames, octets := a.pe.Out.Recorded(lab.Frame.IsCustomer), 0
				for _, f := range frames {
					octets += len(f.Inner)
				}
				if err := (want{outPackets: len(frames), outOctets: octets}).check(sender); err != nil {
					return fmt.Errorf("against the wire: %w", err)
				}
				return nil
			})
		})
	}
}
