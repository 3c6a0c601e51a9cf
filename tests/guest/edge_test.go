package guest

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

// relayPort leads to a daemon's gNMI, which the examples leave on loopback.
const relayPort = 57401

// An edge is two hosts in the guest, on which the manual's recipes run, and the router between them.
type edge struct {
	guest  *machine
	router *lab.Node
	hosts  [2]*edgeHost
	// The sites behind the trunk's switch, which all have the same addresses.
	singleTagged, doubleTagged, untagged *lab.Site
}

// An edgeHost is a namespace of the guest, with a cable on eth1 and a site on eth2.
type edgeHost struct {
	*edge
	name    string
	outside netip.Addr // on eth1
	cable   *lab.Cable
	site    *lab.Site
}

// newEdge returns the taps that wire expects, in order.
func newEdge(t *testing.T, l *lab.Lab, rack *lab.Node) (e *edge, taps []*os.File) {
	t.Helper()
	e = &edge{router: rig.AddNode(t, l, 9, lab.Veth)}
	site := func(name string, subnet lab.Subnet) *lab.Site {
		s, tap := addSite(t, rack, name, subnet)
		taps = append(taps, tap)
		return s
	}
	for i, outside := range []string{"203.0.113.11", "203.0.113.13"} {
		h := &edgeHost{edge: e, name: fmt.Sprint("pe", i+1), outside: netip.MustParseAddr(outside)}
		h.cable = addCable(t, e.router, h.name, h.outside)
		taps = append(taps, h.cable.Tap)
		h.site, e.hosts[i] = site(h.name, lab.Subnet(i+1)), h
	}
	e.singleTagged, e.doubleTagged, e.untagged = site("single", 1), site("double", 1), site("untagged", 1)
	rig.Must(t, e.router.Sysctl("net/ipv4/ip_forward", "1"))
	return e, taps
}

// edgeWiring makes hosts that would route whatever reached their stack.
const edgeWiring = `
host() {
	ip netns add $1
	ip link set $2 netns $1 name eth1 up
	ip link set $3 netns $1 name eth2
	mkdir /run/$1
	ln -s /examples /run/$1/examples
	nsenter --net=/run/netns/$1 sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.default.accept_dad=0
	nsenter --net=/run/netns/$1 nc -ll -p 57401 -e nc 127.0.0.1 57400 >/dev/null 2>&1 &
	ip -n $1 -batch - <<-END
	link set lo up
	address add $4/31 dev eth1
	route add default via $5
	END
}
host pe1 eth4 eth5 203.0.113.11 203.0.113.10
host pe2 eth6 eth7 203.0.113.13 203.0.113.12
ip netns add access
nsenter --net=/run/netns/access sysctl -qw net.ipv6.conf.default.disable_ipv6=1
ip -batch - <<END
link set eth8 netns access name single up
link set eth9 netns access name double up
link set eth10 netns access name untagged up
END
`

// run runs a script in the host's own directory.
func (h *edgeHost) run(t *testing.T, script string) string {
	t.Helper()
	return h.guest.run(t, h.name, fmt.Sprintf("cd /run/%s\n%s", h.name, script))
}

// start runs a `vtpe run` command in the background, with a state directory of the host's own.
func (h *edgeHost) start(t *testing.T, command string) {
	t.Helper()
	h.run(t, ": >log\n"+strings.TrimSpace(command)+" --state-dir state >log 2>&1 &\necho $! >pid")
}

// awaitLog looks seldom, since each look takes the guest's one CPU from the daemon.
func (h *edgeHost) awaitLog(t *testing.T, text string) {
	t.Helper()
	h.run(t, fmt.Sprintf(`
read pid <pid
until grep -qs '%s' log; do
	kill -0 $pid || { cat log; exit 1; }
	sleep 1
done`, text))
}

// kill ends the daemon, and waits until it has let go of the namespace.
func (h *edgeHost) kill(t *testing.T) {
	t.Helper()
	h.run(t, `kill -KILL $(cat pid); while kill -0 $(cat pid) 2>/dev/null; do sleep 0.1; done`)
}

// connect returns a client of whichever daemon runs on the host.
func (h *edgeHost) connect(t *testing.T, address netip.Addr) rig.Router {
	t.Helper()
	relay := netip.AddrPortFrom(h.outside, relayPort)
	conn, err := grpc.NewClient("passthrough:///"+relay.String(),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
			return h.router.Dial(ctx, relay)
		}),
		// The daemon makes its own certificate, and only it can listen in there.
		grpc.WithTransportCredentials(credentials.NewTLS(&tls.Config{InsecureSkipVerify: true})),
		grpc.WithDefaultCallOptions(grpc.WaitForReady(true)))
	rig.Must(t, err)
	t.Cleanup(func() {
		conn.Close()
		if t.Failed() {
			t.Logf("%s has:\n%s", h.name, h.run(t, "cat log; ip -s link; ip route"))
		}
	})
	return rig.Router{Address: address, Client: &lab.Client{GNMI: gnmi.NewGNMIClient(conn)}}
}

// prints waits for lines from a command that asks the host's daemon.
func (h *edgeHost) prints(t *testing.T, command string, lines ...string) {
	t.Helper()
	shell := rig.Shell{T: t, Host: h.router.Host, Binary: vtpe}
	shell.Prints(fmt.Sprintf("%s --address %s:%d --skip-verify", command, h.outside, relayPort), lines...)
}

// section returns the text under a heading of the manual's page on hosts.
func section(t *testing.T, heading string) string {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(labtest.Root(t), "docs", "hosts.md"))
	rig.Must(t, err)
	_, text, found := strings.Cut(string(page), "\n## "+heading+"\n")
	if !found {
		t.Fatalf("the manual has no section %q", heading)
	}
	text, _, _ = strings.Cut(text, "\n## ")
	return text
}

// recipe returns the blocks of commands in a section, which must have that many.
func recipe(t *testing.T, heading string, count int) []string {
	t.Helper()
	blocks := regexp.MustCompile(`(?m)(^    .*\n)+`).FindAllString(section(t, heading), -1)
	if len(blocks) != count {
		t.Fatalf("the manual's %q has %d blocks of commands, and the test runs %d", heading, len(blocks), count)
	}
	return blocks
}

// A step is a subtest that builds on the one before.
type step struct {
	name string
	test func(*testing.T)
}

func runSteps(t *testing.T, steps ...step) {
	for _, s := range steps {
		if !t.Run(s.name, s.test) {
			return
		}
	}
}

func newStream(t *testing.T, from *lab.Site, to netip.Addr, shape lab.Shape) *lab.Stream {
	t.Helper()
	s, err := from.Stream(to, shape)
	rig.Must(t, err)
	return s
}

func awaitArrivals(t *testing.T, at *lab.Site, s *lab.Stream, count uint64) {
	t.Helper()
	rig.Eventually(t, func() error {
		if got := at.Arrived(s).Packets; got != count {
			return fmt.Errorf("%d of %d packets reached %s, want %d", got, s.Sent(), at.Name, count)
		}
		return nil
	})
}

// reach waits until two sites reach each other in both families.
func reach(t *testing.T, a, b *lab.Site) {
	t.Helper()
	for _, f := range lab.Families {
		rig.Must(t, a.Reach(rig.Context(t), b, b.Addr(f)))
		rig.Must(t, b.Reach(rig.Context(t), a, a.Addr(f)))
	}
}
