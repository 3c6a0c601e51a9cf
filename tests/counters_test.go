package tests

import (
	"testing"

	"vtpe/internal/lab"
)

const (
	outPackets = "state/counters/out-pkts"
	outOctets  = "state/counters/out-octets"
	inPackets  = "state/counters/in-pkts"
	inOctets   = "state/counters/in-octets"
)

// A growth is a snapshot of a tunnel's counters, against which their increase is checked.
type growth struct {
	v, far *vrf
	before lab.Leaves
}

func (v *vrf) growth(far *vrf) growth {
	v.net.Helper()
	return growth{v, far, v.pe.read(v.tunnel(far))}
}

// check tells whether they have grown by just so much.
func (g growth) check(by map[string]uint64) error {
	g.v.net.Helper()
	w := want{}
	for leaf, more := range by {
		was, _ := g.before.Uint(leaf)
		w[leaf] = was + more
	}
	return w.Check(g.v.pe.read(g.v.tunnel(g.far)))
}

func (g growth) await(by map[string]uint64) {
	g.v.net.Helper()
	g.v.net.eventually(func() error { return g.check(by) })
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
	grewA.await(map[string]uint64{
		outPackets: 110, outOctets: 25_000, inPackets: 7, inOctets: 420, forwardSent: 110, backwardSent: 7,
	})
	grewB.await(map[string]uint64{
		outPackets: 7, outOctets: 420, inPackets: 110, inOctets: 25_000, forwardSent: 7, backwardSent: 110,
	})
	grewBlue.await(map[string]uint64{outPackets: 0, outOctets: 0, inPackets: 0, inOctets: 0})
}
