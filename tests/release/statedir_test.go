package release

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

const user, password = "operator", "only for this test"

// labelModes has a VRF for each. They are added in this order, which is not that of their names.
var labelModes = []struct{ vrf, mode string }{
	{"red", "PER_PREFIX"}, {"green", "INSTANCE_LABEL"}, {"blue", "PER_NEXTHOP"},
}

// A border is a PE that fills every file of its state directory.
type border struct {
	*node
	link       lab.BorderEnd
	reflector  *node
	far        *node          // the other AS's border
	vlans      map[string]any // by VRF
	configFile string
	hasUser    bool
	hostBefore string // its namespace before any daemon
}

// Each file shows in what today's daemon does, so the test does not depend on today's formats.
func TestTheReleasedStateDirectoryOpensWhole(t *testing.T) {
	released, today := versions(t)
	for _, reboot := range []bool{false, true} {
		t.Run(fmt.Sprint("after a reboot: ", reboot), func(t *testing.T) {
			t.Parallel()
			b := startBorder(t, released)
			state, files := b.state(), b.publicFiles()
			given := b.labelsGiven()
			certificate := rig.WriteFile(t, "gnmi.crt", b.file("gnmi.crt"))
			b.stop()
			for _, name := range []string{"labels.json", "labels.log", "neighbors.log", "vlans.log", "kernel.json"} {
				if b.file(name) == "" {
					t.Fatalf("the release has left %s empty", name)
				}
			}
			if reboot { // the kernel can then tell nothing
				_, err := b.Run(released.binary, "cleanup", "--state-dir", b.StateDir())
				rig.Must(t, err)
				// The other AS drops our routes then. Its own may come and go, and so get a new label.
				maps.DeleteFunc(state, func(name string, _ any) bool {
					return strings.Contains(name, b.far.ownPrefix().String())
				})
			}

			logged := len(b.Log())
			b.upgradeAlone(today, reboot)
			rig.Eventually(t, func() error { return state.keptIn(b.state()) })
			rig.Must(t, files.keptIn(b.publicFiles()))
			b.checkLogin(certificate, released, today)
			b.checkNextLabel(given)
			if complaint := regexp.MustCompile(`.*(ERROR|cannot).*`).FindString(b.Log()[logged:]); complaint != "" {
				t.Errorf("the new daemon logs: %s", complaint)
			}
		})
	}
}

// upgradeAlone starts another version while its neighbors are paused, so that it can learn nothing from them.
func (b *border) upgradeAlone(to version, rebooted bool) {
	b.t.Helper()
	sessions := b.reflector.router().Number(b.t, lab.NeighborPath(b.Address), "state/established-transitions")
	resumeFar, resumeReflector := b.far.pause(), b.reflector.pause()
	awaitRestart := rig.ExpectRestart(b.t, b.Node)
	b.Binary = to.binary
	b.run(b.login(), "--config", b.configFile) // which is unchanged, and so not applied again
	for vrf, vlan := range b.vlans {
		b.awaitLeaves(b.link.AttachmentPath(vrf), rig.Want{"state/vlan": vlan})
	}
	resumeFar()
	b.awaitLeaves(lab.NeighborPath(b.link.Peer), rig.Want{"state/established": true}) // by the stored MD5 key

	// A restart that has kept its forwarding waits for the neighbors that the release has noted.
	b.awaitLeaves(lab.NeighborPath(b.reflector.Address), rig.Want{"graceful-restart/state/local-restarting": !rebooted})
	resumeReflector()
	if !rebooted {
		awaitRestart()
	}
	b.reflector.await(lab.NeighborPath(b.Address), rig.Want{
		"state/established": true, "state/established-transitions": rig.AtLeast(sessions + 1),
		"graceful-restart/state/peer-restarting": false,
	})
}

func (n *node) pause() (resume func()) {
	n.t.Helper()
	rig.Must(n.t, n.daemon.Pause())
	resume = sync.OnceFunc(func() { rig.Must(n.t, n.daemon.Resume()) })
	n.t.Cleanup(resume)
	return resume
}

func TestTodaysCleanupUndoesWhatTheReleaseDid(t *testing.T) {
	released, _ := versions(t)
	b := startBorder(t, released)
	b.stop()
	if b.host() == b.hostBefore {
		t.Fatal("the release has changed nothing")
	}
	rig.Must(t, b.Cleanup())
	if after := b.host(); after != b.hostBefore {
		t.Errorf("the namespace was:\n%s\nand is:\n%s", b.hostBefore, after)
	}
}

// startBorder runs the border, its reflector and the other AS's border, and waits until they agree.
func startBorder(t *testing.T, v version) *border {
	l := rig.NewLab(t, vtpe)
	b := &border{node: addNode(t, l, 1, lab.Veth, v), reflector: addNode(t, l, 100, lab.Veth, v)}
	b.far, b.vlans = addNode(t, l, 2, lab.Veth, v), map[string]any{}
	ends, err := lab.JoinBorders(b.Host, b.far.Host, 0, lab.Veth)
	rig.Must(t, err)
	b.link, b.configFile = ends[0], filepath.Join(l.Dir, "border.json")
	for _, m := range labelModes {
		_, err := b.AddSite(m.vrf, 1)
		rig.Must(t, err)
	}
	b.hostBefore = b.host()

	b.reflector.start()
	b.reflector.router().Set(t, lab.Replace("/", lab.Config{
		Address: b.reflector.Address, Reflector: true, Neighbors: []lab.Neighbor{{Address: b.Address, Client: true}},
	}))
	b.far.run(rig.Context(t))
	b.far.router().Set(t, lab.Config{Address: b.far.Address}.InAS(lab.AS+1), ends[1].Declare(lab.AS, lab.Object{}))

	// A file that replaces a configuration leaves a backup.
	b.run(rig.Context(t))
	b.set(lab.Replace("/", lab.Config{Address: b.Address}))
	b.stop()
	file, err := json.Marshal(lab.Config{Address: b.Address, Neighbors: []lab.Neighbor{{Address: b.reflector.Address}}})
	rig.Must(t, err, os.WriteFile(b.configFile, file, 0o600))
	b.run(rig.Context(t), "--config", b.configFile)
	b.set(b.link.Declare(lab.AS+1, lab.Object{"role": "ACTIVE"}))

	// A VRF that comes and goes takes the first label and VLAN, so that a fresh start would give others.
	b.attach("gone", 9, "INSTANCE_LABEL")
	for i, m := range labelModes {
		b.vlans[m.vrf] = b.attach(m.vrf, i+1, m.mode)
		own := b.vrf(m.vrf, i+1)
		own.Interfaces = []lab.Interface{{Name: m.vrf, Subnet: 1}}
		for _, family := range lab.Families {
			own.Static[lab.Subnet(101).Prefix(family)] = lab.Subnet(1).Host(family).Addr().String()
		}
		b.set(own.Add())
	}
	b.set(lab.Delete(lab.InstancePath("gone")))
	b.set(lab.Update("/system/aaa/authentication/users/user[username="+user+"]/config",
		lab.Object{"role": "SYSTEM_ROLE_ADMIN", "password": password}))
	b.hasUser = true

	// Each VRF has a connected and a static route in each family, and a route to drop from each border.
	const routesEach, leastLabels = 6, 1 + 3 + 4 // by instance, by next hop and by prefix
	rig.Eventually(t, func() error {
		given := b.labelsGiven()
		if len(given) != routesEach*len(labelModes) || len(slices.Compact(given)) < leastLabels {
			return fmt.Errorf("the reflector has %v", b.advertised())
		}
		return nil
	})
	return b
}

func (n *node) ownPrefix() netip.Prefix { return lab.Subnet(200 + n.Number()).Prefix(lab.IPv4) }

func (n *node) vrf(name string, number int) lab.VRF {
	target := []string{fmt.Sprint("65000:", number)}
	static := map[netip.Prefix]string{n.ownPrefix(): "DROP"} // a VLAN needs a route from each end
	return lab.VRF{Name: name, RD: fmt.Sprint(n.Address, ":", number), Import: target, Export: target, Static: static}
}

// attach adds a VRF at both borders, and waits for its VLAN.
func (b *border) attach(name string, number int, labelMode string) (vlan any) {
	b.t.Helper()
	b.far.router().Set(b.t, b.far.vrf(name, number).Add(), lab.Interconnect(name, true))
	b.set(b.vrf(name, number).Add(), lab.Interconnect(name, true),
		lab.Update(lab.InstancePath(name)+"/encapsulation/config/label-allocation-mode", labelMode))
	path := b.link.AttachmentPath(name)
	b.awaitLeaves(path, rig.Want{"state/up": true, "state/vlan": rig.AtLeast(1)})
	return b.leaves(path).Below(path)["state/vlan"]
}

func (b *border) login() context.Context {
	if !b.hasUser {
		return rig.Context(b.t)
	}
	return metadata.AppendToOutgoingContext(rig.Context(b.t), "username", user, "password", password)
}

func (b *border) file(name string) string {
	b.t.Helper()
	return readFile(b.t, filepath.Join(b.StateDir(), name))
}

func (b *border) set(edits ...lab.Edit) {
	b.t.Helper()
	rig.Must(b.t, b.daemon.Set(b.login(), edits...))
}

func (b *border) leaves(path string) lab.Leaves {
	b.t.Helper()
	leaves, err := b.daemon.Read(b.login(), path)
	rig.Must(b.t, err)
	return leaves
}

func (b *border) awaitLeaves(path string, w rig.Want) {
	b.t.Helper()
	rig.Eventually(b.t, func() error { return w.Check(b.leaves(path).Below(path)) })
}

// advertised has the label of each route that the reflector has.
func (b *border) advertised() facts { return labels([]*node{b.reflector}) }

var storedLeaf = regexp.MustCompile(`/config/|/state/vpn-label$|/attachments/.*/state/(vlan|up)$`)

// state has the configuration, the labels and the VLANs.
func (b *border) state() facts {
	f := b.advertised()
	for path, value := range b.leaves("/") {
		if storedLeaf.MatchString(path) {
			f[path] = value
		}
	}
	return f
}

// publicFiles has what other programs may read in the state directory.
func (b *border) publicFiles() facts {
	var running struct{ Config any }
	rig.Must(b.t, json.Unmarshal([]byte(b.file("running.json")), &running))
	f := facts{"the config of running.json": running.Config}
	for _, name := range []string{"backup.json", "gnmi.crt"} {
		f[name] = b.file(name)
	}
	return f
}

// checkLogin wants the old password to be needed, and the old certificate to be served, to each version's client.
func (b *border) checkLogin(certificate string, clients ...version) {
	b.t.Helper()
	_, err := b.daemon.Document(rig.Context(b.t), gnmi.GetRequest_CONFIG)
	if status.Code(err) != codes.Unauthenticated {
		b.t.Errorf("without a password, a read ends with %v", err)
	}
	for _, v := range clients {
		env := []string{"VTPE_USERNAME=" + user, "VTPE_PASSWORD=" + password}
		shell := rig.Shell{T: b.t, Host: b.Host, Binary: v.binary, Env: env}
		shell.Lists("show vrfs --tls-ca "+certificate, "blue .*", "green .*", "red .*")
	}
}

func (b *border) labelsGiven() (given []uint64) {
	for _, label := range b.advertised() {
		given = append(given, label.(uint64))
	}
	slices.Sort(given)
	return given
}

// checkNextLabel wants allocation to go on from where it was, and not to reuse the deleted VRF's label.
func (b *border) checkNextLabel(given []uint64) {
	b.t.Helper()
	b.set(b.vrf("new", 10).Add())
	b.awaitLeaves(lab.InstancePath("new"), rig.Want{"state/vpn-label": rig.AtLeast(slices.Max(given) + 1)})
}

// host describes what a daemon changes in the node's namespace.
func (b *border) host() (text string) {
	b.t.Helper()
	labtest.NeedTool(b.t, "ip")
	for _, command := range []string{
		"ip -4 -brief address", "ip -4 rule", "ip -6 rule", "ip nexthop", "ip -4 route show table all",
		"tc filter show dev core ingress", "tc filter show dev red ingress",
		"grep -r . /proc/sys/net/ipv4/conf /proc/sys/net/ipv6/conf/all/forwarding",
	} {
		words := strings.Fields(command)
		out, err := b.Run(words[0], words[1:]...)
		rig.Must(b.t, err)
		text += out
	}
	return text
}
