package bench

import (
	"net/netip"
	"testing"

	"github.com/vishvananda/netlink"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// A path is site ── node ── node ── site, on veth links.
type path struct {
	nodes   [2]*lab.Node
	sites   [2]*lab.Site
	daemons [2]*lab.Daemon // none if the kernel forwards alone
}

func newPath(b *testing.B) *path {
	nodes, err := newLab(b).AddAdjacent(lab.Veth)
	rig.Must(b, err)
	p := &path{nodes: nodes}
	for i, n := range nodes {
		port := customer(n.Address).Interfaces[0]
		p.sites[i], err = n.AddSite(port.Name, port.Subnet)
		rig.Must(b, err)
	}
	return p
}

// open waits until every neighbor on the way is resolved.
func (p *path) open(b *testing.B) *path {
	for i, s := range p.sites {
		far := p.sites[1-i]
		rig.Must(b, s.Reach(workContext(b), far, far.Addr(lab.IPv4)))
	}
	return p
}

// kernelPath has each node route to the far site by the gateway that via gives it.
func kernelPath(b *testing.B, via func(near, far *lab.Node) netip.Addr) *path {
	p := newPath(b)
	for i, n := range p.nodes {
		rig.Must(b,
			n.Sysctl("net/ipv4/ip_forward", "1"),
			n.Up("red", p.sites[i].Subnet.Gateway(lab.IPv4)),
			n.Route(p.sites[1-i].Subnet.Prefix(lab.IPv4), via(n, p.nodes[1-i]), netip.Addr{}))
	}
	return p.open(b)
}

func plainPath(b *testing.B) *path {
	return kernelPath(b, func(near, far *lab.Node) netip.Addr {
		routes, err := near.Netlink.RouteGet(far.Address.AsSlice())
		rig.Must(b, err)
		gateway, _ := netip.AddrFromSlice(routes[0].Gw.To4())
		return gateway
	})
}

func vxlanPath(b *testing.B) *path {
	inside := func(n *lab.Node) netip.Addr { return netip.AddrFrom4([4]byte{203, 0, 113, n.Number()}) }
	return kernelPath(b, func(near, far *lab.Node) netip.Addr {
		link := &netlink.Vxlan{
			LinkAttrs: netlink.NewLinkAttrs(),
			VxlanId:   1,
			Port:      4789,
			SrcAddr:   near.Address.AsSlice(),
			Group:     far.Address.AsSlice(),
		}
		link.Name, link.MTU, link.UDPCSum = "vxlan", 1500, true // the default of ip-link(8)
		rig.Must(b, near.Netlink.LinkAdd(link), near.Up(link.Name, netip.PrefixFrom(inside(near), 24)))
		return inside(far)
	})
}

func vtpePath(b *testing.B, encapsulation string) *path {
	p := newPath(b)
	for i, n := range p.nodes {
		p.daemons[i] = start(b, n, lab.Config{
			Address: n.Address, Transport: lab.Object{"encapsulation": encapsulation},
			Neighbors: []lab.Neighbor{{Address: p.nodes[1-i].Address}}, VRFs: []lab.VRF{customer(n.Address)},
		})
	}
	p.awaitCounted(b, 0)
	return p.open(b)
}

// awaitCounted waits until the VT has measured so many packets, and no loss.
func (p *path) awaitCounted(b *testing.B, packets int) {
	far := p.nodes[1].Address
	await(b, p.daemons[0], lab.TunnelPath("red", far, customer(far).RD),
		rig.Want{"loss/state/forward-sent-pkts": rig.AtLeast(packets), "loss/state/forward-lost-pkts": 0})
}
