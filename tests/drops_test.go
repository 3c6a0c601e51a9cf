package tests

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"vtpe/internal/lab"
)

// linkChatter bounds a site's ARP, neighbor discovery and MLD in one step of a test.
const linkChatter = 40

func (v *vrf) forwardingPath() string { return v.path() + "/forwarding/state" }

// vrfCounts is a VRF's counters while no packet is in flight.
type vrfCounts struct {
	v      *vrf
	leaves lab.Leaves
}

// balanced waits until what came in is what went out plus what was dropped.
func (v *vrf) balanced() vrfCounts {
	v.net.Helper()
	c := vrfCounts{v: v}
	v.net.eventually(func() error {
		c.leaves = v.pe.read(v.forwardingPath())
		return want{"in-pkts": c.get("out-pkts") + c.get("dropped-pkts")}.Check(c.leaves)
	})
	return c
}

func (c vrfCounts) get(leaf string) uint64 {
	n, _ := c.leaves.Uint(leaf)
	return n
}

// check tells whether the VRF has since forwarded so many packets, and dropped just these.
func (c vrfCounts) check(forwarded uint64, drops map[string]uint64) error {
	c.v.net.Helper()
	now := c.v.balanced()
	if got := now.get("out-pkts") - c.get("out-pkts"); got < forwarded || got > forwarded+linkChatter {
		return fmt.Errorf("%s on %s forwarded %d packets, want %d", c.v.Name, c.v.pe.Name, got, forwarded)
	}
	w := want{}
	for leaf := range c.leaves {
		reason, isDrop := strings.CutPrefix(leaf, "drops/")
		if isDrop && reason != "not-permitted" { // as some of the chatter is
			w[leaf] = c.get(leaf) + drops[reason]
		}
	}
	return w.Check(now.leaves)
}

func (c vrfCounts) await(forwarded uint64, drops map[string]uint64) {
	c.v.net.Helper()
	c.v.net.eventually(func() error { return c.check(forwarded, drops) })
}

// segmentsSent is the site's own count of TCP packets, as they would be without offloads.
func (v *vrf) segmentsSent() (total uint64) {
	v.net.Helper()
	snmp, err := v.site.Run("grep", "^Tcp:", "/proc/net/snmp")
	v.net.must(err)
	names, values, _ := strings.Cut(snmp, "\n")
	for i, name := range strings.Fields(names) {
		if name == "OutSegs" || name == "RetransSegs" {
			n, err := strconv.ParseUint(strings.Fields(values)[i], 10, 64)
			v.net.must(err)
			total += n
		}
	}
	return total
}

// Some transports carry an offloaded buffer whole, and the others segment it first.
func TestAVRFCountsOffloadedTCPAsTheSitesDo(t *testing.T) {
	overEachTransport(t, lab.Veth, func(_ transport, a, b *vrf) {
		a.offload("on")
		b.offload("on")
		near, far := a.balanced(), b.balanced()
		a.transfer(b, 1<<20)
		a.net.eventually(func() error {
			sent := a.segmentsSent() + b.segmentsSent()
			if sent < 2<<20/siteMTU {
				a.net.Fatalf("the sites count only %d segments", sent)
			}
			if err := near.check(sent, nil); err != nil {
				return err
			}
			return far.check(sent, nil)
		})
	})
}

func TestDropsAreCountedForTheirCustomer(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Veth)
	blue1, blue2 := blue(a, b)
	n.start()
	connect(a, b)
	connect(blue1, blue2)
	a.pe.run("ip", "link", "set", lab.CoreInterface, "mtu", fmt.Sprint(narrowMTU))
	a.pe.await(peerPath(b.pe), want{"mtu": narrowMTU - transports[0].overhead})
	send := func(from *vrf, family lab.Family, count int, shape lab.Shape) {
		n.must(from.stream(b.site.Addr(family), shape).Send(count))
	}
	nearBlue, farBlue := blue1.balanced(), blue2.balanced()

	// A packet goes out to the host, and two fragments come back.
	near, far := a.balanced(), b.balanced()
	a.deliver(b, lab.IPv4, 100, lab.Shape{Payload: payload(lab.IPv4, siteMTU), Fragmentable: true})
	near.await(300, nil)
	far.await(200, nil)

	near, far = a.balanced(), b.balanced()
	a.deliver(b, lab.IPv6, 100, lab.Shape{})
	send(a, lab.IPv4, 5, lab.Shape{TTL: 1})
	send(a, lab.IPv6, 7, lab.Shape{TTL: 2})
	send(a, lab.IPv4, 1, lab.Shape{Payload: payload(lab.IPv4, siteMTU), Probe: true})
	near.await(107, map[string]uint64{"ttl-expired": 5, "too-big": 1})
	far.await(100, map[string]uint64{"ttl-expired": 7})
	awaitLoss(a, b, 0, 0)

	// The counters outlive a daemon, and count while there is none.
	far = b.balanced()
	b.pe.kill()
	a.net.must(b.stream(a.site.Addr(lab.IPv4), lab.Shape{TTL: 1}).Send(9))
	b.pe.start()
	far.await(0, map[string]uint64{"ttl-expired": 9})

	b.pe.set(lab.Delete(lab.NeighborPath(a.pe.Address)))
	for _, v := range []*vrf{a, blue1} {
		v.awaitRoute(b.site.Subnet.Prefix(lab.IPv4), false)
	}
	near = a.balanced()
	send(a, lab.IPv4, 125, lab.Shape{})
	send(blue1, lab.IPv4, 3, lab.Shape{})
	near.await(0, map[string]uint64{"no-route": 125})
	nearBlue.await(0, map[string]uint64{"no-route": 3})
	farBlue.await(0, nil)
}
