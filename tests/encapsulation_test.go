package tests

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

// A transport is one way across the core.
type transport struct {
	encapsulation string
	core          lab.Family
	overhead      int // outer headers, and all labels
}

var transports = []transport{
	{"GRE", lab.IPv4, 32}, {"UDP", lab.IPv4, 36}, {"MPLS", lab.IPv4, 12}, {"GRE", lab.IPv6, 52}, {"UDP", lab.IPv6, 56},
}

// transportLabel is the local label of node 0, and of node n less n.
const transportLabel = 16000

// overEachTransport runs a test on a customer whose PEs are running, and connected.
func overEachTransport(t *testing.T, link lab.Link, test func(tr transport, a, b *vrf)) {
	t.Parallel()
	for _, tr := range transports {
		t.Run(fmt.Sprint(tr.encapsulation, " over ", tr.core), func(t *testing.T) {
			a, b := tr.start(newNetwork(t), link)
			test(tr, a, b)
		})
	}
}

func (tr transport) start(n *network, link lab.Link) (a, b *vrf) {
	n.Helper()
	if tr.core == lab.IPv6 {
		n.lab.UseIPv6()
	}
	if tr.encapsulation == "MPLS" {
		nodes, err := n.lab.AddAdjacent(link)
		n.must(err)
		a, b = n.redOn(nodes)
	} else {
		a, b = n.red(link)
	}
	for _, pe := range n.nodes {
		pe.transport["encapsulation"] = tr.encapsulation
	}
	n.start()
	if tr.encapsulation == "MPLS" {
		for i, pe := range n.nodes {
			pe.set(lab.Update("/transport/config/local-label", transportLabel+int(pe.Number())))
			n.nodes[1-i].setLSP(pe, transportLabel+int(pe.Number()))
		}
	}
	connect(a, b)
	a.pe.await(peerPath(b.pe), want{"encapsulation": tr.encapsulation, "reachable": true})
	return a, b
}

func peerPath(far *node) string {
	return fmt.Sprintf("/transport/peers/peer[address=%s]/state", far.Address)
}

func (p *node) setLSP(to *node, label int) {
	p.net.Helper()
	p.set(lab.Update(fmt.Sprintf("/transport/lsps/lsp[endpoint=%s]/config/out-label", to.Address), label))
}

// offload switches checksum and segmentation offloads on or off, at the site and its PE.
func (v *vrf) offload(state string) {
	v.net.Helper()
	labtest.NeedTool(v.net, "ethtool")
	hosts := map[string]*lab.Host{lab.SiteInterface: v.site.Host, lab.CoreInterface: v.pe.Host, v.Name: v.pe.Host}
	for iface, host := range hosts {
		_, err := host.Run("ethtool", "-K", iface, "tx", state, "tso", state, "gso", state)
		v.net.must(err)
	}
}

// bulk sends TCP both ways, and checks that the PEs count the same and report no loss.
func bulk(a, b *vrf, size int64) {
	a.net.Helper()
	before := map[*vrf]uint64{a: a.number(b, outPackets), b: b.number(a, outPackets)}
	a.transfer(b, size)
	b.transfer(a, size)
	awaitLoss(a, b, 0, 0)
	for from, to := range map[*vrf]*vrf{a: b, b: a} {
		from.await(to, want{outPackets: rig.AtLeast(before[from] + uint64(2*size/1500))})
		a.net.eventually(func() error {
			sender := from.pe.read(from.tunnel(to))
			return want{inPackets: sender[outPackets], inOctets: sender[outOctets]}.Check(to.pe.read(to.tunnel(from)))
		})
	}
}

// With offloads a PE handles up to 64 KiB at once.
func TestBulkTCPShowsNoFalseLoss(t *testing.T) {
	overEachTransport(t, lab.Veth, func(_ transport, a, b *vrf) {
		for _, state := range []string{"on", "off"} {
			a.net.Log("offloads are", state)
			a.offload(state)
			b.offload(state)
			bulk(a, b, 8<<20)
		}
	})
}

// A wire segments what it is given, so the two PEs see the same data cut differently.
func TestTheWireCarriesWhatIsCounted(t *testing.T) {
	overEachTransport(t, lab.Relayed, func(tr transport, a, b *vrf) {
		n := a.net
		awaitLoss(a, b, 0, 0)
		grew := a.growth(b)
		a.pe.Out.Record()
		bulk(a, b, 2<<20)
		n.eventually(func() error {
			frames, octets := a.pe.Out.Recorded(lab.Frame.IsCustomer), 0
			for _, f := range frames {
				octets += len(f.Inner)
				if f.Encapsulation != tr.encapsulation {
					n.Fatalf("a packet went in %s: %x", f.Encapsulation, f.Bytes)
				}
			}
			return grew.check(map[string]uint64{outPackets: uint64(len(frames)), outOctets: uint64(octets)})
		})

		a.lose(b, a.pe.Out, lab.IPv4, 100, 13)
		b.lose(a, a.pe.In, lab.IPv6, 100, 7)
		awaitLoss(a, b, 13, 7)
		tr.checkWithTshark(a, b)
	})
}

func TestATransportLabelMayBePoppedBeforeTheLastHop(t *testing.T) {
	const explicitNull, implicitNull = 0, 3
	a, b := transport{encapsulation: "MPLS"}.start(newNetwork(t), lab.Relayed)
	for _, c := range []struct {
		label int
		above []uint32
	}{{explicitNull, []uint32{0}}, {implicitNull, nil}} {
		a.pe.setLSP(b.pe, c.label)
		a.awaitStack(b, append(c.above, b.vtLabel(a), b.vpnLabel())...)
		bulk(a, b, 1<<20)
	}
}

func TestTheEncapsulationCommunityPicksTheTunnelPerPeer(t *testing.T) {
	n := newNetwork(t)
	var vrfs []*vrf
	for _, pe := range n.reflected(3) {
		pe.transport["encapsulation"] = "GRE"
		vrfs = append(vrfs, pe.addVRF("red", redTarget))
	}
	a, b, c := vrfs[0], vrfs[1], vrfs[2]
	b.pe.transport["encapsulation"] = "UDP"
	n.start()
	check := func() {
		t.Helper()
		for _, pair := range [][2]*vrf{{a, b}, {b, a}, {a, c}, {c, a}} {
			from, to := pair[0], pair[1]
			asked := to.pe.transport["encapsulation"]
			connect(from, to)
			from.pe.await(peerPath(to.pe), want{"encapsulation": asked})
			from.awaitLeaving(to, func(f lab.Frame) error {
				return differ("the encapsulation", asked, f.Encapsulation)
			})
			from.transfer(to, 256<<10)
		}
		awaitLoss(a, b, 0, 0)
		awaitLoss(a, c, 0, 0)
	}
	check()
	b.pe.transport["encapsulation"], c.pe.transport["encapsulation"] = "GRE", "UDP"
	b.pe.apply()
	c.pe.apply()
	check()
}

func TestFlowsHaveTheirOwnUDPSourcePorts(t *testing.T) {
	n := newNetwork(t)
	a, b := transport{encapsulation: "UDP"}.start(n, lab.Relayed)
	flows := a.flows(64, b.addresses()...)
	a.pe.Out.Record()
	n.must(flows.Deliver(n.ctx(), b.site, 3))
	all := map[string]bool{}
	for _, flow := range flows {
		var ports []string
		for _, f := range a.pe.Out.Recorded(flow.Carries) {
			ports = append(ports, fmt.Sprintf("%x", f.Bytes[34:36]))
		}
		all[ports[0]] = true
		if len(slices.Compact(ports)) != 1 || ports[0] < "c000" {
			t.Errorf("a flow has the source ports %v, want one from c000", ports)
		}
	}
	if len(all) < 56 {
		t.Errorf("64 flows have %d source ports", len(all))
	}
}

func TestTheFirstPacketToAnUnresolvedNeighborArrives(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Veth)
	// Neither a host on the site's subnet nor a router there has ever spoken.
	unheard := func(family lab.Family, i int) netip.Addr {
		address := b.site.Addr(family)
		for range i {
			address = address.Next()
		}
		n.must(b.site.Up(lab.SiteInterface, netip.PrefixFrom(address, address.BitLen())))
		return address
	}
	var targets []netip.Addr
	b.Static = map[netip.Prefix]string{}
	for family, far := range behind {
		b.Static[far.network] = unheard(family, 1).String()
		n.must(b.site.Up("lo", far.host))
		targets = append(targets, far.host.Addr(), unheard(family, 2))
	}
	a.PM["enabled"], b.PM["enabled"] = false, false // queries would resolve the core's neighbors
	n.start()
	a.await(b, want{operStatus: "UP"})
	a.reach(b)
	for _, far := range behind {
		a.awaitRoute(far.network, true)
	}
	for _, target := range targets {
		a.pe.run("ip", "neighbor", "flush", "dev", lab.CoreInterface)
		s := a.stream(target, lab.Shape{})
		n.must(s.Send(1))
		b.awaitArrivals(s, 1)
	}
}
