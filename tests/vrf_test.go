package tests

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// A vrf is a customer on one PE, with one site.
type vrf struct {
	lab.VRF
	pe   *node
	net  *network
	site *lab.Site
}

// addVRF adds a VRF that imports and exports one target, and is measured twenty
// times a second. Its interface has its name, and its subnet the node's number:
// all customers use the same addresses.
func (p *node) addVRF(name, target string) *vrf {
	p.net.Helper()
	return p.addVRFOn(name, target, lab.Subnet(p.Number()))
}

func (p *node) addVRFOn(name, target string, subnet lab.Subnet) *vrf {
	p.net.Helper()
	site, err := p.AddSite(name, subnet)
	p.net.must(err)
	v := &vrf{pe: p, net: p.net, site: site, VRF: lab.VRF{
		Name:       name,
		RD:         fmt.Sprintf("%s:%d", lab.Address(p.Number()), len(p.vrfs)+1),
		Import:     []string{target},
		Export:     []string{target},
		Interfaces: []lab.Interface{{Name: name, Subnet: subnet}},
		VT:         lab.Object{},
		PM:         lab.Object{"interval-ms": 50},
	}}
	p.vrfs = append(p.vrfs, v)
	return v
}

// The route targets of the two usual customers.
const (
	redTarget  = "65000:1"
	blueTarget = "65000:2"
)

// red returns the VRFs of one customer on two PEs that are not yet running.
func (n *network) red(link lab.Link) (red1, red2 *vrf) {
	n.Helper()
	pe1, pe2 := n.twoPEs(link)
	return pe1.addVRF("red", redTarget), pe2.addVRF("red", redTarget)
}

// redOn is red on two nodes that are joined already.
func (n *network) redOn(nodes [2]*lab.Node) (red1, red2 *vrf) {
	n.Helper()
	pe1, pe2 := peer(n.wrapNode(nodes[0]), n.wrapNode(nodes[1]))
	return pe1.addVRF("red", redTarget), pe2.addVRF("red", redTarget)
}

// blue adds a second customer beside the first.
func blue(red1, red2 *vrf) (blue1, blue2 *vrf) {
	red1.net.Helper()
	return red1.pe.addVRF("blue", blueTarget), red2.pe.addVRF("blue", blueTarget)
}

func (v *vrf) path() string { return lab.InstancePath(v.Name) }

func (v *vrf) tunnel(far *vrf) string { return lab.TunnelPath(v.Name, far.pe.Address, far.RD) }

func (v *vrf) await(far *vrf, w want) lab.Leaves {
	v.net.Helper()
	return v.pe.await(v.tunnel(far), w)
}

func (v *vrf) number(far *vrf, leaf string) uint64 {
	v.net.Helper()
	return v.pe.number(v.tunnel(far), leaf)
}

func (v *vrf) vpnLabel() uint32 {
	v.net.Helper()
	return uint32(v.pe.number(v.path()+"/state", "vpn-label"))
}

// vtLabels is how many labels a tunnel takes, for alternate marking.
const vtLabels = 2

// vtLabel returns the first label that v has given to far.
func (v *vrf) vtLabel(far *vrf) uint32 {
	v.net.Helper()
	return uint32(v.number(far, localLabel))
}

// awaitTunnels waits until v has tunnels to just these VRFs.
func (v *vrf) awaitTunnels(far ...*vrf) {
	v.net.Helper()
	list := v.path() + "/vt/tunnels"
	wanted := map[string]bool{}
	for _, f := range far {
		wanted[v.tunnel(f)] = true
	}
	v.net.eventually(func() error {
		got := map[string]bool{}
		for leaf := range v.pe.read(list) {
			entry, _, _ := strings.Cut(leaf, "/")
			got[list+"/"+entry] = true
		}
		if !maps.Equal(got, wanted) {
			return fmt.Errorf("%s has %v, want %v",
				v.pe.Name, slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(wanted)))
		}
		return nil
	})
}

// connect waits until two VRFs measure each other, and their sites reach each other.
func connect(a, b *vrf) {
	a.net.Helper()
	measured := want{
		operStatus: "UP", "state/up": true, responding: true, forwardLost: rig.AtLeast(0), backwardLost: rig.AtLeast(0),
	}
	a.await(b, measured)
	b.await(a, measured)
	a.reach(b)
	b.reach(a)
}

// settle waits until each end has had answers to queries sent from now on, and
// has accounted for all that was sent before.
func settle(a, b *vrf) {
	a.net.Helper()
	fromA, fromB := a.pe.read(a.tunnel(b)), b.pe.read(b.tunnel(a))
	sentByA, sentByB := a.number(b, queries), b.number(a, queries)
	gotByA, gotByB := a.number(b, responses), b.number(a, responses)
	a.await(b, want{queries: rig.AtLeast(sentByA + 3), responses: rig.AtLeast(gotByA + 3)})
	b.await(a, want{queries: rig.AtLeast(sentByB + 3), responses: rig.AtLeast(gotByB + 3)})
	// With marking, not every answer tells of loss.
	a.awaitSettled(b, fromA)
	b.awaitSettled(a, fromB)
}

// awaitSettled waits until both ends have placed all that v had sent when its tunnel was as before.
func (v *vrf) awaitSettled(far *vrf, before lab.Leaves) {
	v.net.Helper()
	was := totalsOf(before, "forward")
	sent := was.sent + was.unaccounted + was.unsettled
	v.net.eventually(func() error {
		for _, t := range []totals{v.totals(far, "forward"), far.totals(v, "backward")} {
			if t.sent+t.unaccounted < sent {
				return fmt.Errorf("of %d packets from %s, one end has %+v", sent, v.site.Name, t)
			}
		}
		return nil
	})
}

// totals are what one end of a tunnel says of one direction.
type totals struct{ sent, lost, surplus, unaccounted, unsettled uint64 }

func totalsOf(tunnel lab.Leaves, direction string) totals {
	get := func(name string) uint64 {
		n, _ := tunnel.Uint("loss/state/" + direction + "-" + name + "-pkts")
		return n
	}
	return totals{get("sent"), get("lost"), get("surplus"), get("unaccounted"), get("unsettled")}
}

func (v *vrf) totals(far *vrf, direction string) totals {
	v.net.Helper()
	return totalsOf(v.pe.read(v.tunnel(far)), direction)
}

// awaitLoss waits until both ends report just this loss from a to b and from b to a.
func awaitLoss(a, b *vrf, ab, ba uint64) {
	a.net.Helper()
	settle(a, b)
	a.await(b, want{forwardLost: ab, backwardLost: ba})
	b.await(a, want{forwardLost: ba, backwardLost: ab})
}
