package steering

import (
	"fmt"
	"maps"
	"net/netip"
	"strings"
	"testing"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

func TestBothOptionsMoveTrafficUntilTheControllerDies(t *testing.T) {
	for _, mode := range []string{perRoute, perNextHop} {
		t.Run(mode, func(t *testing.T) {
			n := start(t, mode)
			n.allNormal()
			n.steerAll(mode, "EGRESS", n.Exit(1, 1), n.Exit(2, 1), n.Exit(2, 1))
			// With option 1, pe3 knows nothing: traffic for pe2 crosses two tunnels, and both count it.
			n.measured(lab.Destinations[1].Host, n.Exit(2, 1), 3, 1, 2)

			for _, pe := range n.pe[1:] {
				pe.Set(t, lab.Update(lab.InstancePath(lab.ExitsVRF)+"/vt/config/label-mode", "REPLACE"))
			}
			n.steerAll(mode, "INGRESS", n.Exit(2, 1), n.Exit(1, 1), n.Exit(1, 1))
			n.measured(lab.Destinations[0].Host, n.Exit(2, 1), 3, 2)
			n.steerAll(mode, "EGRESS", n.Exit(1, 1), n.Exit(2, 2), n.Exit(2, 1))

			n.steer("0", n.Policy(lab.Destinations[0], n.Exit(2, 1), mode, "INGRESS"))
			n.takes(lab.Destinations[0].Host, n.Exit(2, 1))
			n.Controller.Kill()
			n.allNormal()

			for _, e := range n.All {
				for _, d := range lab.Destinations {
					received := e.BGP[d.Family].Received()
					if _, leaked := received[d.Steered]; leaked || !received[n.Source.Subnet.Prefix(d.Family)] {
						t.Errorf("over %s, the CE has heard of %v", e, received)
					}
				}
			}
		})
	}
}

// steerAll sends each destination to an exit, and leaves its neighbors where they were.
func (n *network) steerAll(mode, installAt string, exits ...*lab.Exit) {
	n.t.Helper()
	for i, d := range lab.Destinations {
		n.controller.Await(n.t, n.steer(fmt.Sprint(i), n.Policy(d, exits[i], mode, installAt)), inForce)
		// Each router has its own session, so what was in force before may linger at some of them.
		n.settle(d, exits[i], installAt)
		n.takes(d.Host, exits[i])
		n.takes(d.Other, n.normal())
		rig.Must(n.t, n.Source.Transfer(rig.Context(n.t), exits[i].Site, d.Host, 256<<10))
	}
}

// settle waits until just the PEs that should have a steering route have the right one.
func (n *network) settle(d lab.Destination, exit *lab.Exit, installAt string) {
	n.t.Helper()
	for i := 1; i <= 3; i++ {
		var want any
		switch {
		case (i == 3) != (installAt == "INGRESS"):
		case i == exit.PE:
			want = exit.Addr(d.Family).String()
		default:
			want = n.pe[exit.PE].Address.String()
		}
		rig.Eventually(n.t, func() error {
			if got := n.nextHops(n.pe[i])[d.Steered]; got != want {
				return fmt.Errorf("pe%d routes %s to %v, want %v", i, d.Steered, got, want)
			}
			return nil
		})
	}
}

// nextHops returns a PE's forwarding table, with the address of a next hop where there is one.
func (n *network) nextHops(pe rig.Router) map[netip.Prefix]any {
	aft, table := pe.Read(n.t, lab.InstancePath(lab.ExitsVRF)+"/afts"), map[netip.Prefix]any{}
	for path, group := range aft {
		entry, ok := strings.CutSuffix(path, "/state/next-hop-group")
		if !ok {
			continue
		}
		prefix := netip.MustParsePrefix(aft[entry+"/prefix"].(string))
		for path, index := range aft.Below(fmt.Sprintf("next-hop-groups/next-hop-group[id=%d]/next-hops", group)) {
			if strings.HasSuffix(path, "/state/index") {
				table[prefix] = aft[fmt.Sprintf("next-hops/next-hop[index=%d]/state/ip-address", index)]
			}
		}
	}
	return table
}

// measured checks that each tunnel along a path of PEs measures the packets sent to an address.
func (n *network) measured(to netip.Addr, exit *lab.Exit, path ...int) {
	n.t.Helper()
	const packets = 500
	var before []uint64
	for i, far := range path[1:] {
		before = append(before, n.pe[path[i]].Number(n.t, tunnel(n, far), "state/counters/out-pkts"))
	}
	counts, err := n.Count(rig.Context(n.t), to, packets)
	rig.Must(n.t, err)
	if counts[exit] != packets {
		n.t.Fatalf("the packets left by %v", counts)
	}
	for i, far := range path[1:] {
		all := rig.AtLeast(before[i] + packets)
		n.pe[far].Await(n.t, tunnel(n, path[i]), rig.Want{"state/counters/in-pkts": all})
		n.pe[path[i]].Await(n.t, tunnel(n, far), rig.Want{
			"state/counters/out-pkts":      all,
			"loss/state/forward-sent-pkts": rig.AtLeast(packets),
			"loss/state/forward-lost-pkts": 0,
		})
	}
}

func TestAPolicyFollowsItsLabelAndSaysWhyItIsNotInForce(t *testing.T) {
	n := start(t, perRoute)
	d, exit := lab.Destinations[0], n.Exit(2, 1)
	mirror, err := n.controller.Client.Watch(t.Context(), "/bmp/collector/routers/router/labels", 0)
	rig.Must(t, err)
	streamed := func(label uint64, want lab.Leaves) {
		t.Helper()
		rig.Eventually(t, func() error {
			all, err := mirror.Leaves()
			got := all.Below(fmt.Sprintf("%s/labels/label[value=%d]/state", collected(n.pe[2]), label))
			if err == nil && !maps.Equal(got, want) {
				return fmt.Errorf("label %d is streamed as %v, want %v", label, got, want)
			}
			return err
		})
	}
	state := n.steer("a", n.Policy(d, exit, perRoute, "INGRESS"))
	first, _ := n.controller.Await(t, state, inForce).Uint("label")
	streamed(first, lab.Leaves{"value": first, "rd": "65000:2", "mode": perRoute, "prefix": d.Whole.String()})
	n.takes(d.Host, exit)
	controller := rig.Shell{T: t, Host: n.Controller.Host, Binary: vtpe}
	controller.Lists("show steering",
		fmt.Sprintf("a %s 192.0.2.2 65000:2 %s INGRESS 192.0.2.3 %d ACTIVE", d.Steered, d.Whole, first))
	controller.Lists(fmt.Sprint("show labels --collected --pe 192.0.2.2 --label ", first),
		fmt.Sprintf("192.0.2.2 %d PER_PREFIX 65000:2 %s", first, d.Whole))
	// A steered packet keeps its VPN label in this mode too.
	n.pe[3].Set(t, lab.Update(lab.InstancePath(lab.ExitsVRF)+"/vt/config/label-mode", "REPLACE"))
	rig.Shell{T: t, Host: n.PEs[2].Host, Binary: vtpe}.Prints(fmt.Sprint("explain transit ", d.Host),
		".* is steered to PE 192.0.2.2.", fmt.Sprint("Labels VT .* over VPN ", first))
	idle := func(reason string) {
		t.Helper()
		n.controller.Await(t, state, rig.Want{"active": false, "label": nil, "reason": reason})
		n.takes(d.Host, n.normal())
	}

	rig.Must(t, exit.BGP[d.Family].Withdraw(d.Whole))
	idle("192.0.2.2 reports no label for prefix 10.2.0.0/16 in 65000:2")
	controller.Lists("show steering --unhealthy", "a .* - INACTIVE 192.0.2.2 reports no label for prefix .*")
	streamed(first, nil)
	rig.Must(t, exit.BGP[d.Family].Announce(d.Whole))
	if second, _ := n.controller.Await(t, state, inForce).Uint("label"); second == first {
		t.Errorf("label %d has not rested", first)
	}
	n.takes(d.Host, exit)

	n.pe[2].Set(t, lab.LabelMode(perNextHop))
	idle("192.0.2.2 reports no label for prefix 10.2.0.0/16 in 65000:2")
	n.steer("a", n.Policy(d, exit, perNextHop, "INGRESS"))
	label, _ := n.controller.Await(t, state, inForce).Uint("label")
	streamed(label, lab.Leaves{
		"value": label, "rd": "65000:2", "mode": perNextHop, "next-hop": exit.Addr(d.Family).String(),
	})
	n.takes(d.Host, exit)

	enabled := lab.NeighborPath(n.controller.Address) + "/config/enabled"
	n.pe[3].Set(t, lab.Update(enabled, false))
	n.controller.Await(t, state, rig.Want{
		"active": false, "reason": "no internal BGP session for VPNv4 with 192.0.2.3",
	})
	n.takes(d.Host, n.normal())
	n.pe[3].Set(t, lab.Update(enabled, true))
	n.takes(d.Host, exit)

	n.pe[2].Set(t, lab.Delete("/bmp"))
	idle("no BMP session from 192.0.2.2")
	streamed(label, nil)
}

func TestTheSteeringDemoShowsTrafficMove(t *testing.T) {
	// Not parallel: the demo has a time limit, and is a whole network by itself.
	out, err := rig.AddNode(t, rig.NewLab(t, vtpe), 1, lab.Veth).Run(vtpe, "demo", "steering")
	t.Log(out)
	rig.Must(t, err)
	var got []string
	for line := range strings.Lines(out) {
		if cells := strings.Fields(line); len(cells) == 5 && strings.HasSuffix(cells[0], ".0.1") {
			got = append(got, strings.Join(cells[1:], " "))
		}
	}
	const normal, first, second = "0 0 1000 0", "1000 0 0 0", "0 1000 0 0"
	want := []string{normal, normal, first, second, second, first, normal, normal}
	if fmt.Sprintf("%q", got) != fmt.Sprintf("%q", want) {
		t.Errorf("the CEs counted %q, want %q", got, want)
	}
}
