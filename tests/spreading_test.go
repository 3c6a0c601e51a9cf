package tests

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// A spreadVPN is one customer across a fabric.
type spreadVPN struct {
	*network
	fabric *lab.Fabric
	a, b   *vrf
}

// newSpreadVPN returns one whose PEs are not yet running.
func (n *network) newSpreadVPN() *spreadVPN {
	n.Helper()
	fabric, err := n.lab.AddFabric()
	n.must(err)
	a, b := n.redOn(fabric.Nodes)
	return &spreadVPN{n, fabric, a, b}
}

// announce has both PEs announce their tunnel address prefixes, and waits until they are used.
func (v *spreadVPN) announce(signal string) {
	v.Helper()
	for _, pe := range v.nodes {
		pe.set(lab.Update(lab.TunnelPrefixPath(pe.TunnelAddresses())+"/config/signal", signal))
	}
	v.awaitSpreading()
}

func (v *spreadVPN) awaitSpreading() {
	v.Helper()
	for i, pe := range v.nodes {
		far := v.nodes[1-i]
		pe.await(peerPath(far), want{"tunnel-address-prefixes": []any{far.TunnelAddresses().String()}})
	}
	v.awaitTunnelsTo(v.b.pe.TunnelAddresses())
}

func (v *spreadVPN) awaitTunnelsTo(prefix netip.Prefix) {
	v.Helper()
	v.must(v.fabric.AwaitTunnelsTo(v.ctx(), prefix, v.a.site, v.b.site))
}

// checkShares sends the flows, and checks that they take either one link or all alike.
func (v *spreadVPN) checkShares(flows lab.Flows, spread bool) {
	v.Helper()
	s, err := v.fabric.Survey(v.ctx(), flows, v.b.site)
	v.must(err)
	v.Logf("%+v", s)
	if s.Split+s.Reordered > 0 {
		v.Errorf("%d flows had several destinations, and %d were reordered", s.Split, s.Reordered)
	}
	if !spread && (s.Destinations != 1 || slices.Max(s.Flows[:]) != len(flows)) {
		v.Errorf("want all flows in one tunnel, on one link: %+v", s)
	}
	for link, count := range s.Flows {
		if share := 100 * float64(count) / float64(len(flows)); spread && math.Abs(share-25) > 8 {
			v.Errorf("link %d has %.1f%% of the flows, want 25%% ± 8 points", link+1, share)
		}
	}
}

func TestATunnelAddressPrefixSpreadsFlowsOverAllLinks(t *testing.T) {
	t.Parallel()
	for _, core := range lab.Families {
		t.Run(fmt.Sprint("over ", core), func(t *testing.T) {
			n := newNetwork(t)
			if core == lab.IPv6 {
				n.lab.UseIPv6()
			}
			v := n.newSpreadVPN()
			a, b := v.a, v.b
			a.PM["interval-ms"], b.PM["interval-ms"] = 100, 100
			n.start()
			connect(a, b)
			flows := a.flows(4096, b.addresses()...)
			v.checkShares(flows, false)
			v.announce("COMMUNITY")
			v.checkShares(flows, true)

			v.checkFragments()
			a.transfer(b, 1<<20)
			v.checkDelayCoversAllLinks()
		})
	}
}

func (v *spreadVPN) checkFragments() {
	v.Helper()
	const fragments = 4
	for _, family := range lab.Families {
		for _, w := range v.fabric.Wires[0] {
			w.Record()
		}
		v.a.deliver(v.b, family, 1, lab.Shape{Payload: (fragments-1)*siteMTU + 100})
		destinations := map[netip.Addr]int{}
		for _, w := range v.fabric.Wires[0] {
			for _, f := range w.Recorded(func(f lab.Frame) bool { return f.IsCustomer() && len(f.Inner) > 100 }) {
				destinations[f.To]++
			}
		}
		for to, count := range destinations {
			if count != fragments {
				v.Errorf("%d of %d %s fragments went to %s", count, fragments, family, to)
			}
		}
		if len(destinations) != 1 {
			v.Errorf("the %s fragments went to %v", family, destinations)
		}
	}
}

// checkDelayCoversAllLinks makes each direction's quickest and slowest link show in the results.
func (v *spreadVPN) checkDelayCoversAllLinks() {
	v.Helper()
	// One link becomes slower than the scheduler could make any other seem.
	const slow = 600 * time.Millisecond
	wire := v.fabric.Wires[0][2]
	wire.Record()
	wire.SetDelay(slow)
	v.eventually(func() error {
		got := v.a.pe.read(v.a.tunnel(v.b))
		slowest := got["delay/state/slowest-tunnel-address"]
		if len(wire.Recorded(func(f lab.Frame) bool { return f.IsMeasurement() && f.To.String() == slowest })) == 0 {
			return fmt.Errorf("the slowest tunnel address is %v, which is not on the slow link", slowest)
		}
		return want{twoWayMin: span{1, int64(2 * lab.FabricDelays[1])}, twoWayMax: rig.AtLeast(int(slow))}.Check(got)
	})
}

func TestTunnelsFallBackToTheNextHop(t *testing.T) {
	n := newNetwork(t)
	v := n.newSpreadVPN()
	a, b := v.a, v.b
	n.start()
	connect(a, b)
	prefix, flows := b.pe.TunnelAddresses(), a.flows(256, b.addresses()...)
	fallsBack := func() {
		t.Helper()
		v.awaitTunnelsTo(hostPrefix(b.pe.Address))
		v.checkShares(flows, false)
	}

	v.announce("COMMUNITY")
	got := b.pe.run("ip", "route", "show", "exact", prefix.String())
	if !strings.HasPrefix(got, "blackhole "+prefix.String()+" proto 244") {
		t.Errorf("the IGP would see %q", got)
	}
	route := strings.Fields(a.pe.run("ip", "route", "show", "exact", prefix.String()))
	a.pe.run("ip", "route", "delete", prefix.String())
	fallsBack()
	a.pe.run("ip", append([]string{"route", "add"}, route...)...)
	v.awaitSpreading()

	b.pe.set(lab.Delete(lab.TunnelPrefixPath(prefix)))
	fallsBack()

	// The other signal needs its own family.
	for i, pe := range n.nodes {
		neighborPath := lab.NeighborPath(n.nodes[1-i].Address)
		pe.set(lab.Update(neighborPath+"/afi-safis/afi-safi[afi-safi-name=ENCAP_IPV4]/config/enabled", true))
	}
	v.announce("ENCAP_SAFI")
	connect(a, b)
	a.transfer(b, 1<<20)
}
