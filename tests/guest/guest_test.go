package guest

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

// vtpe is the path of the program that runs outside the guest.
var vtpe string

func TestMain(m *testing.M) { labtest.Main(m, &vtpe) }

var (
	stockAddress, lsrAddress = lab.Address(2), lab.Address(3)

	// The far ends of our PE's two links.
	lsrOnTransit  = netip.MustParseAddr("203.0.113.1")
	stockOnDirect = netip.MustParseAddr("203.0.113.3")
)

// Transport labels.
const (
	explicitNull = 0
	implicitNull = 3
	lsrToOurs    = 1001
	lsrToStock   = 1002
	ourLabel     = 2001
	stockLabel   = 2002
)

const wiring = `
for name in lsr stock switch; do
	ip netns add $name
	ip -n $name link set lo up
	nsenter --net=/run/netns/$name sysctl -qw net.ipv6.conf.default.accept_dad=0
done
ip link set eth0 netns lsr name transit mtu 1600 up
ip link set eth1 netns stock name direct mtu 1600 up
ip link set eth2 netns stock name site up
ip link set eth3 netns switch name site up
# With no ARP and one address at both ends, a veth pair is a point-to-point link.
end="mtu 1600 arp off address 02:00:00:00:00:01"
ip link add inner netns lsr $end up type veth peer inner netns stock $end
`

const lsrScript = `
sysctl -qw net.ipv4.ip_forward=1 net.mpls.platform_labels=4096 net.mpls.conf.transit.input=1 net.mpls.conf.inner.input=1
ip -batch - <<END
address add 192.0.2.3/32 dev lo
address add 203.0.113.1/31 dev transit
address add 203.0.113.4/31 dev inner
route add 192.0.2.1 via 203.0.113.0 src 192.0.2.3
route add 192.0.2.2 via 203.0.113.5
END
`

// A network is the guest, and all around it.
type network struct {
	guest              *machine
	node               *lab.Node
	ours               rig.PE
	transit, direct    *lab.Cable
	stockSite, lsrSite *lab.Site
	edge               *edge
}

func TestGuest(t *testing.T) {
	n := newNetwork(t)
	if release := n.guest.run(t, "", "uname -r"); !strings.HasPrefix(release, "6.12.") {
		t.Fatalf("the guest runs Linux %s", release)
	}
	t.Run("StockPE", n.testStockPE)
	t.Run("OurDatapath", n.testOurDatapath)
	t.Run("Trunk", n.edge.testTrunk)
	t.Run("EncryptedCore", n.edge.testEncryptedCore)
}

func newNetwork(t *testing.T) *network {
	t.Helper()
	if runtime.GOARCH != "amd64" {
		labtest.Missing(t, "needs an amd64 host, whose programs the guest runs")
	}
	for _, tool := range append(programs, emulator, "ldd") {
		labtest.NeedTool(t, tool)
	}
	kernel := findKernel(t)
	l := rig.NewLab(t, vtpe)
	n := &network{node: rig.AddNode(t, l, 1, lab.Veth)}
	rig.Must(t,
		n.node.Sysctl("net/ipv4/conf/all/rp_filter", "0"),
		n.node.Sysctl("net/ipv4/conf/default/rp_filter", "0"),
	)
	n.transit, n.direct = addCable(t, n.node, "transit", lsrOnTransit), addCable(t, n.node, "direct", stockOnDirect)
	n.route(t, stockAddress, lsrOnTransit)
	n.route(t, lsrAddress, lsrOnTransit)

	rack := rig.AddNode(t, l, 100, lab.Veth)
	taps := []*os.File{n.transit.Tap, n.direct.Tap, nil, nil}
	n.stockSite, taps[2] = addSite(t, rack, "stock", 2)
	n.lsrSite, taps[3] = addSite(t, rack, "lsr", 3)
	edge, edgeTaps := newEdge(t, l, rack)

	n.ours = rig.StartPE(t, n.node)
	transport := lab.Object{"core-interfaces": []string{"transit", "direct"}, "local-label": ourLabel}
	n.ours.Set(t, lab.Replace("/transport/config", transport))
	n.guest = boot(t, rack.Host, kernel, slices.Concat(taps, edgeTaps)...)
	n.edge, edge.guest = edge, n.guest
	n.guest.run(t, "", wiring+edgeWiring)
	n.guest.run(t, "lsr", lsrScript)
	return n
}

// addCable gives a node a link to the guest, whose end has the odd address of a /31.
func addCable(t *testing.T, n *lab.Node, name string, far netip.Addr) *lab.Cable {
	t.Helper()
	c, err := n.AddCable(name)
	rig.Must(t, err)
	rig.Must(t, n.Up(name, netip.PrefixFrom(far.Prev(), 31)))
	return c
}

// addSite returns a site, and the tap that joins it to the guest.
func addSite(t *testing.T, rack *lab.Node, name string, subnet lab.Subnet) (*lab.Site, *os.File) {
	t.Helper()
	s, err := rack.AddSite(name, subnet)
	rig.Must(t, err)
	tap, err := rack.Tap(name)
	rig.Must(t, err)
	return s, tap
}

// route sets our PE's route to a loopback address.
func (n *network) route(t *testing.T, to, via netip.Addr) {
	t.Helper()
	host := &net.IPNet{IP: to.AsSlice(), Mask: net.CIDRMask(32, 32)}
	route := &netlink.Route{Dst: host, Gw: via.AsSlice(), Src: n.node.Address.AsSlice()}
	rig.Must(t, n.node.Netlink.RouteReplace(route))
}

// A stack is how a customer's packets look on a wire.
type stack struct {
	Encapsulation string
	Labels        []uint64
}

func native(labels ...uint64) stack { return stack{"MPLS", labels} }
func inGRE(labels ...uint64) stack  { return stack{"GRE", labels} }

// awaitStack waits until packets of both families cross the wire in that way and arrive.
func awaitStack(t *testing.T, from, to *lab.Site, wire *lab.Wire, want stack) {
	t.Helper()
	wire.Record()
	for _, family := range lab.Families {
		stream, err := from.Stream(to.Addr(family), lab.Shape{})
		rig.Must(t, err)
		rig.Eventually(t, func() error {
			rig.Must(t, stream.Send(1))
			frames := wire.Recorded(stream.Carries)
			if len(frames) == 0 {
				return fmt.Errorf("no labeled %s from %s crosses the wire", family, from.Name)
			}
			got := stackOf(frames[len(frames)-1])
			if got.Encapsulation != want.Encapsulation || !slices.Equal(got.Labels, want.Labels) {
				return fmt.Errorf("%s from %s crosses as %+v, want %+v", family, from.Name, got, want)
			}
			if to.Arrived(stream).Packets == 0 {
				return fmt.Errorf("%s from %s crosses as %+v, but does not arrive", family, from.Name, want)
			}
			return nil
		})
	}
}

func stackOf(f lab.Frame) (s stack) {
	s.Encapsulation = f.Encapsulation
	for _, l := range f.Labels {
		s.Labels = append(s.Labels, uint64(l.Value))
	}
	return s
}
