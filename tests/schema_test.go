package tests

import (
	"bytes"
	"maps"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/value"
	"github.com/openconfig/goyang/pkg/yang"
	"github.com/openconfig/ygot/ygot"
	"github.com/openconfig/ygot/ytypes"
	"google.golang.org/grpc/metadata"

	"vtpe/gen"
	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

// busyPE returns a PE on which much is configured and everything has happened.
func busyPE(n *network) *node {
	n.Helper()
	a, b := n.red(lab.Relayed)
	network := behind[lab.IPv4].network
	a.Static = map[netip.Prefix]string{network: a.site.Addr(lab.IPv4).String(), behind[lab.IPv6].hole: "DROP"}
	// Another VRF lends it a subnet, for which the other PE is the backup.
	lent := a.pe.addVRFOn("lender", redTarget, 9).site.Subnet
	b.Static = map[netip.Prefix]string{lent.Prefix(lab.IPv4): "DROP", steeringExit: b.site.Addr(lab.IPv4).String()}
	// A third PE asks for native MPLS. Its IPv6 routes are rejected, as are all that the lender imports.
	third := n.addNode(3, lab.Veth)
	third.addVRF("red", redTarget).VT["enabled"] = false
	third.transport["encapsulation"], third.neighbors = "MPLS", []lab.Neighbor{{Address: a.pe.Address}}
	a.pe.neighbors = append(a.pe.neighbors, lab.Neighbor{Address: third.Address})
	maps.Copy(a.PM, lab.Object{
		"loss-threshold-ppm": 1000, "delay-threshold-ns": 1 << 33, "disabled-channel-types": []string{"DM", "DLM"},
	})
	n.start()

	neighbor := lab.NeighborPath(b.pe.Address)
	static := a.path() + "/protocols/protocol[identifier=STATIC][name=STATIC]" +
		"/static-routes/static[prefix=" + network.String() + "]"
	a.pe.set(
		lab.Update("/interfaces/interface[name=red]/config/description", "to the customer"),
		lab.Update(a.path()+"/config", lab.Object{"description": "a customer", "table-id": 700}),
		lab.Update(a.path()+"/interfaces/interface[id=red]/config/subinterface", 0),
		lab.Update(static+"/config/description", "behind the site"),
		lab.Update(static+"/next-hops/next-hop[index=0]/config/preference", 5),
		lab.Update(static+"/next-hops/next-hop[index=0]/interface-ref/config",
			lab.Object{"interface": "red", "subinterface": 0}),
		lab.Update(lab.BGPPath+"/global/config/listen-addresses", []netip.Addr{a.pe.Address}),
		lab.Update(neighbor+"/config/description", "the other PE"),
		lab.Update(neighbor+"/transport/config/local-address", a.pe.Address),
		lab.Update(neighbor+"/route-reflector/config/route-reflector-cluster-id", "192.0.2.99"),
		lab.Update(lab.InstancePath("lender")+"/inter-instance-policies/apply-policy/config/default-import-policy",
			"REJECT_ROUTE"),
		lab.Update(lab.NeighborPath(third.Address)+"/afi-safis/afi-safi[afi-safi-name=L3VPN_IPV6_UNICAST]"+
			"/apply-policy/config/default-import-policy", "REJECT_ROUTE"),
		lab.Update(lab.InstancePath("lender")+"/encapsulation/config/label-allocation-mode", "PER_PREFIX"),
	)
	a.pe.setLSP(third, transportLabel)
	// The core routes these addresses as it does the loopback's.
	spread := netip.MustParsePrefix("192.0.2.128/25")
	n.must(n.lab.Core().Route(spread, netip.MustParseAddr("198.51.100.5"), netip.Addr{}))
	b.pe.set(lab.Update(lab.TunnelPrefixPath(spread)+"/config/signal", "COMMUNITY"))
	// Each end shuts the session down once, for a NOTIFICATION each way.
	for _, ends := range [][2]*node{{a.pe, b.pe}, {b.pe, a.pe}} {
		near, far := ends[0], ends[1]
		enabled := lab.NeighborPath(far.Address) + "/config/enabled"
		connect(a, b)
		near.set(lab.Update(enabled, false))
		far.awaitSession(near, false)
		near.set(lab.Update(enabled, true))
	}
	connect(a, b)
	a.lose(b, a.pe.Out, lab.IPv4, 20, 5)
	awaitLoss(a, b, 5, 0)
	a.pe.await(peerPath(b.pe), want{"tunnel-address-prefixes": []any{spread.String()}})
	a.pe.await(peerPath(third), want{"encapsulation": "MPLS", "reachable": true})
	a.pe.await(lab.NeighborPath(third.Address)+"/afi-safis/afi-safi[afi-safi-name=L3VPN_IPV6_UNICAST]/state",
		want{"prefixes/received-pre-policy": rig.AtLeast(1)})
	a.await(b, want{available: true})
	loseATunnel(a)
	// Two host problems that touch no traffic here: the PE that has gone is behind a small link, and someone
	// else has a route in the VRF's table.
	a.pe.run("ip", "route", "add", lab.Address(4).String(), "via", "198.51.100.2", "mtu", "1300")
	a.pe.run("ip", "route", "add", "blackhole", "203.0.113.99", "table", "700")
	a.pe.await(problemPath("path-mtu", lab.Address(4).String()), want{"cuts-off": true})
	a.pe.await(problemPath("foreign-route", a.Name), want{"cuts-off": true})
	collectLabels(a, b)
	busyBorder(a.pe)
	return a.pe
}

// loseATunnel leaves v with one to a PE that has gone.
func loseATunnel(v *vrf) {
	v.net.Helper()
	pe := v.net.addNode(4, lab.Veth)
	far := pe.addVRF("red", redTarget)
	pe.neighbors = []lab.Neighbor{{Address: v.pe.Address}}
	pe.start()
	pe.apply()
	v.pe.set(lab.Replace(lab.NeighborPath(pe.Address), lab.Neighbor{Address: pe.Address}))
	v.await(far, want{operStatus: "UP"})
	v.pe.set(lab.Delete(lab.NeighborPath(pe.Address)))
	v.await(far, want{reason: "SESSION_DOWN"})
	pe.stop()
}

func TestEveryStreamedLeafIsInTheSchemaAndEveryStateLeafIsFilled(t *testing.T) {
	n := newRacingNetwork(t)
	pe := busyPE(n)
	pe.set(lab.Update("/system/aaa/authentication/users/user[username=ops]/config",
		lab.Object{"role": "SYSTEM_ROLE_ADMIN", "password": "for this test"}))
	ctx := metadata.AppendToOutgoingContext(n.Context(), "username", "ops", "password", "for this test")

	for mode, interval := range map[string]time.Duration{"ON_CHANGE": 0, "SAMPLE": time.Second} {
		mirror, err := pe.daemon.Watch(ctx, "/", interval)
		n.must(err)
		leaves, err := mirror.Leaves()
		n.must(err)

		// ygot refuses a path that the schema lacks, and a value of another type.
		schema, err := gen.Schema()
		n.must(err)
		empty := stateLeaves(schema.RootSchema(), "")
		all := len(empty)
		for text, v := range leaves {
			path, errPath := ygot.StringToStructuredPath(text)
			typed, errValue := value.FromScalar(v)
			n.must(errPath, errValue)
			err := ytypes.SetNode(schema.RootSchema(), schema.Root, path, typed, &ytypes.InitMissingElements{})
			if err != nil {
				t.Errorf("%s: %s is %T %v: %v", mode, text, v, v, err)
			}
			filled, err := ygot.PathToSchemaPath(path)
			n.must(err)
			empty = slices.DeleteFunc(empty, func(leaf string) bool { return leaf == filled })
		}
		if err := schema.Validate(); err != nil {
			t.Errorf("%s: %v", mode, err)
		}
		for _, leaf := range empty {
			t.Errorf("%s: nothing fills %s", mode, leaf)
		}
		t.Logf("%s: %d leaves fill %d of the schema's %d state leaves", mode, len(leaves), all-len(empty), all)
		if all == 0 {
			t.Error("the schema has no state")
		}
	}
}

// stateLeaves returns the schema paths of the read-only leaves under an entry,
// but for copies of the configuration, which the server makes all alike.
func stateLeaves(e *yang.Entry, path string) (paths []string) {
	if !e.IsDir() && e.ReadOnly() {
		if config := e.Parent.Parent.Dir["config"]; config != nil && config.Dir[e.Name] != nil {
			return nil
		}
		return []string{path}
	}
	for name, child := range e.Dir {
		paths = append(paths, stateLeaves(child, path+"/"+name)...)
	}
	return paths
}

func TestYanglintAcceptsAFullGet(t *testing.T) {
	labtest.NeedTool(t, "yanglint")
	n := newNetwork(t)
	document, err := busyPE(n).daemon.Document(n.ctx(), gnmi.GetRequest_ALL)
	n.must(err)
	dir := filepath.Join(labtest.Root(t), "yang")
	modules, err := filepath.Glob(filepath.Join(dir, "*.yang"))
	n.must(err)
	lint := func(document []byte) (string, error) {
		file := filepath.Join(t.TempDir(), "get.json")
		n.must(os.WriteFile(file, document, 0o600))
		args := slices.Concat([]string{"-p", dir, "-t", "data"}, modules, []string{file})
		out, err := exec.CommandContext(n.ctx(), "yanglint", args...).CombinedOutput()
		return string(out), err
	}
	if out, err := lint(document); err != nil || out != "" {
		t.Errorf("yanglint: %v\n%s\nin %s", err, out, document)
	}
	// This shows both that the measurements are there and that yanglint reads them.
	if _, err := lint(bytes.Replace(document, []byte(`"ALTERNATE_MARKING"`), []byte(`"GUESSED"`), 1)); err == nil {
		t.Error("yanglint accepts a loss method that does not exist")
	}
}
