package border

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

// vtpe is the path of the program under test.
var vtpe string

func TestMain(m *testing.M) { labtest.Main(m, &vtpe) }

type want = rig.Want

// A border is a border PE with sites of its own.
type border struct {
	rig.Router
	t      testing.TB
	node   *lab.Node
	daemon *lab.Daemon
	link   lab.BorderEnd
	sites  map[string]*lab.Site // by VRF
}

func newLab(t *testing.T) *lab.Lab {
	t.Parallel()
	return rig.NewLab(t, labtest.Racing(t))
}

// newBorder makes node n, in AS 65000+n, with sites for red and blue.
func newBorder(t testing.TB, l *lab.Lab, n uint8) *border {
	b := &border{t: t, node: rig.AddNode(t, l, n, lab.Veth), sites: map[string]*lab.Site{}}
	for _, name := range []string{"red", "blue"} {
		site, err := b.node.AddSite(name, lab.Subnet(n))
		rig.Must(t, err)
		b.sites[name] = site
	}
	t.Cleanup(func() { rig.Finish(t, b.node, b.daemon) })
	return b
}

// newPair makes two borders with a link between them, and starts neither.
func newPair(t testing.TB, l *lab.Lab, link lab.Link) (a, b *border) {
	a, b = newBorder(t, l, 1), newBorder(t, l, 2)
	ends, err := lab.JoinBorders(a.node.Host, b.node.Host, 0, link)
	rig.Must(t, err)
	a.link, b.link = ends[0], ends[1]
	return a, b
}

func (b *border) as() uint32 { return lab.AS + uint32(b.node.Number()) }

func (b *border) run(flags ...string) {
	b.t.Helper()
	var err error
	b.daemon, err = b.node.Start(rig.Context(b.t), flags...)
	rig.Must(b.t, err)
	b.Router = rig.Router{Address: b.node.Address, Client: b.daemon.Client}
}

// start runs a daemon with no neighbors and no VRFs but those of the edits.
func (b *border) start(edits ...lab.Edit) {
	b.t.Helper()
	b.run()
	b.set(lab.Config{Address: b.Address}.InAS(b.as()), lab.Edits(edits...))
}

// startPair runs both ends with the same VRFs, each with its leaves of the link's configuration.
func startPair(a, b *border, ofA, ofB lab.Object, vrfs ...string) {
	a.t.Helper()
	a.start(a.link.Declare(b.as(), ofA), a.vrfs(vrfs...))
	b.start(b.link.Declare(a.as(), ofB), b.vrfs(vrfs...))
}

func role(name string, lowest, highest int) lab.Object {
	return lab.Object{"role": name, "vlan-min": lowest, "vlan-max": highest}
}

func (b *border) set(edits ...lab.Edit) {
	b.t.Helper()
	b.Set(b.t, edits...)
}

var numbers = map[string]int{"red": 1, "blue": 2, "green": 3}

func (b *border) vrf(name string, number int) lab.VRF {
	target := []string{fmt.Sprint("65000:", number)}
	v := lab.VRF{Name: name, RD: fmt.Sprint(b.node.Address, ":", number), Import: target, Export: target}
	if site := b.sites[name]; site != nil {
		v.Interfaces = []lab.Interface{{Name: name, Subnet: site.Subnet}}
	}
	return v
}

// vrfs adds VRFs with interconnect enabled.
func (b *border) vrfs(names ...string) lab.Edit {
	var edits []lab.Edit
	for _, name := range names {
		edits = append(edits, b.vrf(name, numbers[name]).Add(), lab.Interconnect(name, true))
	}
	return lab.Edits(edits...)
}

func (b *border) awaitLink(w want) lab.Leaves {
	b.t.Helper()
	return b.Await(b.t, b.link.Path()+"/state", w)
}

func (b *border) awaitAttachment(vrf string, w want) lab.Leaves {
	b.t.Helper()
	return b.Await(b.t, b.link.AttachmentPath(vrf)+"/state", w)
}

// agreed waits until a VRF is up on the same VLAN at both ends, and returns that.
func agreed(a, b *border, vrf string) uint64 {
	a.t.Helper()
	vlan, _ := a.awaitAttachment(vrf, want{"up": true, "reason": nil}).Uint("vlan")
	b.awaitAttachment(vrf, want{"up": true, "vlan": vlan})
	return vlan
}

func transfer(a, b *border, vrf string) {
	a.t.Helper()
	rig.Transfer(a.t, a.sites[vrf], b.sites[vrf])
}

// steady sends a VRF's traffic both ways. The function that it returns checks that none was lost.
func steady(a, b *border, vrf string) (check func()) {
	t := a.t
	var checks []func()
	for _, ends := range [][2]*lab.Site{{a.sites[vrf], b.sites[vrf]}, {b.sites[vrf], a.sites[vrf]}} {
		from, to := ends[0], ends[1]
		flows, err := from.Flows(2, to.Addr(lab.IPv4), to.Addr(lab.IPv6))
		rig.Must(t, err)
		stop := sync.OnceValue(flows.Steady())
		t.Cleanup(func() { _ = stop() })
		arrived := func(least uint64) {
			t.Helper()
			rig.Eventually(t, func() error {
				if got := flows.Arrived(to); got < least {
					return fmt.Errorf("%d packets from %s arrived, want %d", got, from.Name, least)
				}
				return nil
			})
		}
		arrived(1)
		checks = append(checks, func() {
			t.Helper()
			arrived(flows.Sent() + 50)
			rig.Must(t, stop())
			arrived(flows.Sent())
			t.Logf("all %d packets from %s arrived", flows.Sent(), from.Name)
		})
	}
	return func() {
		t.Helper()
		for _, check := range checks {
			check()
		}
	}
}

// tshark returns the distinct lines of fields that it reads in the frames that pass a filter.
func tshark(t testing.TB, frames []lab.Frame, filter string, fields ...string) []string {
	t.Helper()
	args := []string{"-n", "-r", "-", "-Y", filter, "-T", "fields"}
	for _, f := range fields {
		args = append(args, "-e", f)
	}
	out := rig.Pipe(t, rig.Capture(frames), "tshark", args...)
	var lines []string
	for line := range strings.Lines(string(out)) {
		lines = append(lines, strings.Join(strings.Fields(line), " "))
	}
	slices.Sort(lines)
	return slices.Compact(lines)
}
