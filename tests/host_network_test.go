package tests

import (
	"context"
	"fmt"
	"net/netip"
	"strings"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

// An untidy network has one PE whose host gets the settings of ordinary hosts. Each of its three
// PEs has a site of red and one of blue, on the same addresses.
//
//	far ── core ── pe ── neighbor, in another AS
//	               │
//	           management
type untidy struct {
	*network
	core              lab.Family
	pe, far, neighbor *node
	border            [2]lab.BorderEnd // at pe, and at its neighbor
	paths             []path
	watch             *watch

	encapsulation string
	coreMTU       int
	port          int // the last that traffic has used
}

// borderMTU is less than any tunnel's, so that the PE must also cut or refuse what comes out of one.
const borderMTU = 1380

// A path leads from one PE's sites to another's.
type path struct{ from, to *node }

func (p path) String() string     { return p.from.Name + " to " + p.to.Name }
func (p path) has(end *node) bool { return p.from == end || p.to == end }

// newUntidy returns one whose daemons are running, but for that of its PE.
func newUntidy(n *network, core lab.Family) *untidy {
	n.Helper()
	for _, tool := range []string{"ip", "tc", "nft", "ethtool", "ufw", "unshare"} {
		labtest.NeedTool(n, tool)
	}
	if core == lab.IPv6 {
		n.lab.UseIPv6()
	}
	u := &untidy{network: n, core: core, coreMTU: narrowMTU, encapsulation: "GRE", port: 10000}
	u.pe, u.far = n.twoPEs(lab.Veth)
	u.neighbor = n.addNode(3, lab.Veth)
	for _, from := range n.nodes {
		from.addVRF("red", redTarget)
		from.addVRF("blue", blueTarget)
		for _, to := range n.nodes {
			if to != from {
				u.paths = append(u.paths, path{from, to})
			}
		}
	}
	management, err := u.pe.AddManagement()
	n.must(err, n.lab.PassLabels(u.pe.Node, u.far.Node))
	u.border, err = lab.JoinBorders(u.pe.Host, u.neighbor.Host, 0, lab.Veth)
	n.must(err)
	for _, p := range []*node{u.pe, u.far} {
		p.run("ip", "link", "set", lab.CoreInterface, "mtu", fmt.Sprint(narrowMTU))
	}
	for _, p := range []*node{u.pe, u.neighbor} {
		p.run("ip", "link", "set", lab.BorderInterface, "mtu", fmt.Sprint(borderMTU))
	}
	for _, v := range u.pe.vrfs {
		for _, f := range lab.Families {
			v.Customers = append(v.Customers, rig.Neighbor(v.site.Addr(f), ceAS, fmt.Sprintf("IPV%d_UNICAST", f)))
		}
	}
	// Once written, it no longer follows the default, which an undo would otherwise save and restore.
	n.must(u.pe.Sysctl("net/ipv4/conf/red/rp_filter", "0"))
	u.tuneSites()
	u.watch = u.newWatch(management)
	for _, p := range []*node{u.far, u.neighbor} {
		p.start()
		u.configure(p)
	}
	return u
}

// configure gives a daemon its whole configuration.
func (u *untidy) configure(p *node) {
	u.Helper()
	attach := lab.Edits(lab.Interconnect("red", true), lab.Interconnect("blue", true))
	if p == u.neighbor {
		p.set(p.config().InAS(lab.AS+1), u.border[1].Declare(lab.AS, lab.Object{"role": "PASSIVE"}), attach)
		return
	}
	other := map[*node]*node{u.pe: u.far, u.far: u.pe}[p]
	p.transport["encapsulation"] = u.encapsulation
	p.transport["local-label"] = transportLabel + int(p.Number())
	lsp := fmt.Sprintf("/transport/lsps/lsp[endpoint=%s]/config/out-label", other.Address)
	edits := []lab.Edit{lab.Replace("/", p.config()), lab.Update(lsp, transportLabel+int(other.Number()))}
	if p == u.pe {
		edits = append(edits, u.border[0].Declare(lab.AS+1, lab.Object{"role": "ACTIVE"}), attach)
	}
	p.set(edits...)
}

// awaitTunnels waits until both ends use the encapsulation, and measure each other.
func (u *untidy) awaitTunnels() {
	u.Helper()
	for _, p := range []path{{u.pe, u.far}, {u.far, u.pe}} {
		u.await(p.from, peerPath(p.to), want{"encapsulation": u.encapsulation, "reachable": true})
		for i, v := range p.from.vrfs {
			measured := want{operStatus: "UP", responding: true, forwardLost: rig.AtLeast(0)}
			u.await(p.from, v.tunnel(p.to.vrfs[i]), measured)
		}
	}
}

// mtu returns that of a path, and the PE that refuses a packet just longer.
func (u *untidy) mtu(p path) (int, *node) {
	if p == (path{u.far, u.neighbor}) {
		return borderMTU, u.pe
	}
	if p.has(u.neighbor) {
		return borderMTU, p.from
	}
	overhead := map[string]int{"GRE": 32, "UDP": 36, "MPLS": 12}[u.encapsulation]
	if u.core == lab.IPv6 && u.encapsulation != "MPLS" {
		overhead += 20
	}
	return u.coreMTU - overhead, p.from
}

// isCustomer reports whether an address is on a site's subnet.
func (u *untidy) isCustomer(a netip.Addr) bool {
	for _, p := range u.nodes {
		for _, f := range lab.Families {
			if p.vrfs[0].site.Subnet.Prefix(f).Contains(a) {
				return true
			}
		}
	}
	return false
}

// shell runs a script inside a host, with variables for the PE's surroundings.
func (u *untidy) shell(h *lab.Host, script string) string {
	u.Helper()
	gateway4, _ := lab.Management(lab.IPv4)
	gateway6, _ := lab.Management(lab.IPv6)
	selector := map[string]string{"GRE": "proto gre", "UDP": "proto udp dport 6635"}[u.encapsulation]
	variables := fmt.Sprintf("pe=%s far=%s family=-%d gateway4=%s gateway6=%s tunnels='%s'\n",
		u.pe.Address, u.far.Address, u.core, gateway4.Addr(), gateway6.Addr(), selector)
	out, err := h.Run("sh", "-ec", variables+script)
	u.must(err)
	return strings.TrimSpace(out)
}

// patiently returns a context for one wait.
func (u *untidy) patiently() context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), *hostPatience)
	u.Cleanup(cancel)
	return ctx
}

func (u *untidy) await(p *node, path string, w want) {
	u.Helper()
	if err := lab.Until(u.patiently(), func() error { return w.Check(p.read(path)) }); err != nil {
		u.Fatalf("%s %s: %v", p.Name, path, err)
	}
}
