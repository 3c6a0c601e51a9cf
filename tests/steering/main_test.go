package steering

import (
	"net/netip"
	"testing"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

// vtpe is the path of the program under test.
var vtpe string

func TestMain(m *testing.M) { labtest.Main(m, &vtpe) }

const (
	perRoute   = "PER_PREFIX"
	perNextHop = "PER_NEXTHOP"
)

type network struct {
	*lab.Exits
	t          *testing.T
	pe         [4]rig.Router // from 1
	controller rig.Router
}

func start(t *testing.T, mode string) *network {
	t.Parallel()
	x, err := rig.NewLab(t, labtest.Racing(t)).AddExits()
	rig.Must(t, err)
	t.Cleanup(func() {
		for _, pe := range x.PEs {
			rig.Finish(t, pe.Node, pe.Daemon)
		}
		rig.Finish(t, x.Controller.Node, nil) // which some tests kill
	})
	rig.Must(t, x.Start(rig.Context(t), mode))
	n := &network{Exits: x, t: t, controller: rig.Router{Address: x.Controller.Address, Client: x.Controller.Client}}
	for i, pe := range x.PEs {
		n.pe[i+1] = rig.Router{Address: pe.Address, Client: pe.Client}
	}
	return n
}

// takes waits until traffic to an address leaves by an exit, and checks that then all of it does.
func (n *network) takes(to netip.Addr, exit *lab.Exit) {
	n.t.Helper()
	const packets = 100
	rig.Must(n.t, n.Await(rig.Context(n.t), to, func(e *lab.Exit) bool { return e == exit }))
	counts, err := n.Count(rig.Context(n.t), to, packets)
	rig.Must(n.t, err)
	if len(counts) != 1 || counts[exit] != packets {
		n.t.Fatalf("%d packets to %s left by %v, want all by %s", packets, to, counts, exit)
	}
}

// normal is where BGP sends everything: to the longer prefix, at the PE with the lower identifier.
func (n *network) normal() *lab.Exit { return n.Exit(1, 2) }

func (n *network) allNormal() {
	n.t.Helper()
	for _, d := range lab.Destinations {
		n.takes(d.Host, n.normal())
	}
}

// steer sets a policy, and returns the path of its state.
func (n *network) steer(name string, policy lab.Object) string {
	n.t.Helper()
	n.controller.Set(n.t, lab.Replace(lab.SteeringPath(name)+"/config", policy))
	return lab.SteeringPath(name) + "/state"
}

var inForce = rig.Want{"active": true, "reason": "", "label": rig.AtLeast(16)}

func tunnel(n *network, to int) string {
	return lab.TunnelPath(lab.ExitsVRF, n.pe[to].Address, lab.ExitsRD(to))
}

func collected(pe rig.Router) string {
	return "/bmp/collector/routers/router[address=" + pe.Address.String() + "]"
}
