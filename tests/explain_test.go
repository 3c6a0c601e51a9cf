package tests

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// explanation is part of what `vtpe explain --json` prints.
type explanation struct {
	Outcome, Reason string
	NextHops        []struct {
		Stack []struct {
			Label     uint32
			Alternate uint32 `json:"alternate-label"`
		} `json:"label-stack"`
		Tunnel struct {
			Encapsulation    string
			Source, Endpoint netip.Addr
			Spread           netip.Prefix `json:"spread-over"`
		}
	} `json:"next-hops"`
}

// explains waits for lines of the explanation, and for the verdict in its JSON.
func explains(sh rig.Shell, question, verdict string, lines ...string) {
	sh.T.Helper()
	sh.Prints("explain "+question, lines...)
	rig.Eventually(sh.T, func() error {
		var e explanation
		sh.JSON("explain "+question, &e)
		return differ("the verdict on "+question, verdict, cmp.Or(e.Reason, e.Outcome))
	})
}

func TestExplainNamesTheLabelsThatAreOnTheWire(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	n.start()
	connect(a, b)
	sh := a.pe.shell()
	agrees := func(lines ...string) {
		t.Helper()
		sh.Prints("explain red 198.18.2.2", lines...)
		a.pe.Out.Record()
		for _, family := range lab.Families {
			s := a.stream(b.site.Addr(family), lab.Shape{})
			n.eventually(func() error {
				var e explanation
				sh.JSON("explain red "+b.site.Addr(family).String(), &e)
				n.must(s.Send(1))
				return e.differs(a.pe.Out.Recorded(s.Carries))
			})
		}
	}
	vt := fmt.Sprintf(`VT %d \(or %d, by alternate marking\)`, b.vtLabel(a), b.vtLabel(a)+1)
	vpn := fmt.Sprint("VPN ", b.vpnLabel())

	agrees("198.18.2.2 in red goes to PE 192.0.2.2.",
		"Route 198.18.2.0/24, learned by BGP",
		"Next hop to PE 192.0.2.2, RD 192.0.2.2:1",
		"Origin neighbor 192.0.2.2; imported by route target 65000:1", "Labels "+vt+" over "+vpn,
		"Tunnel MPLS in GRE from 192.0.2.1 to 192.0.2.2; MTU 1568",
		`Path out of core to 198.51.100.\d+`,
		`VT UP for \w+; 0 of \d+ packets lost this way; round trip .*`)

	a.pe.set(lab.Update(a.path()+"/vt/config/label-mode", "REPLACE"))
	prefix := lab.TunnelPrefixPath(netip.MustParsePrefix("192.0.2.128/25"))
	b.pe.set(lab.Update("/transport/config/encapsulation", "UDP"), lab.Update(prefix+"/config/signal", "COMMUNITY"))
	agrees("Labels "+vt, "Tunnel MPLS in UDP from 192.0.2.1, spread by flow over 192.0.2.128/25; .*")

	// The core switches no labels, but the frames leave all the same.
	a.pe.setLSP(b.pe, transportLabel)
	b.pe.set(lab.Update("/transport/config/encapsulation", "MPLS"),
		lab.Update(b.path()+"/vt/pm/config/alternate-marking", false))
	agrees(`Labels transport 16000 over VT \d+`, "Tunnel native MPLS to 192.0.2.2; .*")

	targets := b.path() + "/inter-instance-policies/import-export-policy/config/import-route-target"
	b.pe.set(lab.Update(targets, []string{"65000:99"}))
	agrees(`Labels transport 16000 over VT \d+`, "VT UP for .*; that VRF imports none of this one's routes.*")

	b.pe.set(lab.Update(b.path()+"/vt/config/enabled", false))
	agrees("Labels transport 16000 over "+vpn, "VT none, .*")

	a.pe.set(lab.Update("/transport/config/core-interfaces", []string{"elsewhere"}))
	explains(sh, "red 198.18.2.2", "NO_TUNNEL", ".* is dropped: no tunnel can be sent to the PE.", "Tunnel none: .*")
}

// differs compares the explanation with the last of the frames.
func (e explanation) differs(frames []lab.Frame) error {
	if len(frames) == 0 || len(e.NextHops) != 1 {
		return fmt.Errorf("%d frames have left, and the explanation is %+v", len(frames), e)
	}
	f, way := frames[len(frames)-1], e.NextHops[0]
	same := len(f.Labels) == len(way.Stack) && f.Encapsulation == way.Tunnel.Encapsulation
	for i := 0; same && i < len(f.Labels); i++ {
		same = slices.Contains([]uint32{way.Stack[i].Label, way.Stack[i].Alternate}, f.Labels[i].Value)
	}
	if f.Encapsulation != "MPLS" {
		to := way.Tunnel
		same = same && f.From == to.Source && (to.Spread.Contains(f.To) || !to.Spread.IsValid() && f.To == to.Endpoint)
	}
	if !same {
		return fmt.Errorf("%v leaves in %s from %s to %s, and the explanation is %+v",
			f.Labels, f.Encapsulation, f.From, f.To, way)
	}
	return nil
}

func TestExplainGivesEachReason(t *testing.T) {
	n := newNetwork(t)
	pe1, pe2 := n.twoPEs(lab.Veth)
	pe3 := n.addNode(3, lab.Veth)
	pe1.neighbors = append(pe1.neighbors, lab.Neighbor{Address: pe3.Address}, lab.Neighbor{Address: lab.Address(10)})
	pe3.neighbors = pe2.neighbors
	red, none := []string{redTarget}, []string(nil)
	a := pe1.addVRF("red", redTarget)
	a.Static = map[netip.Prefix]string{
		netip.MustParsePrefix("10.1.0.0/16"): "198.18.1.2",
		netip.MustParsePrefix("10.2.0.0/16"): "DROP",
		netip.MustParsePrefix("10.3.0.0/16"): "203.0.113.9",
	}
	pe1.addVRFOn("lender", redTarget, 9).Import = []string{"65000:8"}
	pe1.addBareVRF("inner", none, []string{"65000:8"}, "198.18.9.128/25", "10.8.0.0/16")
	pe2.addBareVRF("red", red, red, "10.9.0.0/16")
	pe2.addBareVRF("twin", none, red, "10.9.0.0/16")
	pe2.addBareVRF("blue", none, []string{blueTarget, "65000:20"}, "10.4.0.0/16", "10.2.4.0/24", "2001:db8:4::/48")
	pe2.addBareVRF("listener", red, []string{"65000:5"}, "10.5.0.0/16")
	pe3.addBareVRF("red", red, red, "10.9.0.0/16", "10.6.0.0/16")
	n.start()
	sh := pe1.shell()

	explains(sh, "red 198.18.1.2", "FORWARDED", ".* goes straight out of interface red.",
		"Route 198.18.1.0/24, connected")
	explains(sh, "red 2001:db8:1::1", "LOCAL", ".* is this PE's own address on interface red.*")
	explains(sh, "red 10.1.2.3", "FORWARDED", ".* goes to CE 198.18.1.2 on interface red.", "Route 10.1.0.0/16, static")
	explains(sh, "red 198.18.9.2", "FORWARDED",
		".* goes into VRF lender, where it goes straight out of interface lender.",
		"Route 198.18.9.0/24, imported from VRF lender, where it is connected", "Route 198.18.9.0/24, connected")
	explains(sh, "red 198.18.9.200", "SECOND_VRF_LOOKUP", ".* passes from one VRF to another only once.")
	explains(sh, "red 224.0.0.5", "NOT_ROUTABLE")
	explains(sh, "red fe80::9", "NOT_ROUTABLE")
	explains(sh, "red 10.2.4.1", "DROP_ROUTE", ".* is dropped by the static route 10.2.0.0/16, .*",
		"Not used 10.2.4.0/24, from PE 192.0.2.2, .*")
	explains(sh, "red 10.3.0.1", "NEXT_HOP_NOT_CONNECTED",
		"Not used 10.3.0.0/16, a static route:", "its next hop 203.0.113.9 is in no subnet .*")
	const mismatch = "the route has route targets 65000:2, 65000:20, and red imports route target 65000:1"
	explains(sh, "red 10.4.0.1", "NO_MATCHING_TARGET", ".* is dropped: no matching route target.",
		"Not used 10.4.0.0/16, from PE 192.0.2.2, RD 192.0.2.2:3:", mismatch)
	explains(sh, "red 2001:db8:4::1", "NO_MATCHING_TARGET", mismatch)
	explains(sh, "red 10.8.0.1", "NO_MATCHING_TARGET", "Not used 10.8.0.0/16, from VRF inner of this PE:")
	explains(sh, "red 10.5.0.1", "ONE_WAY_MEMBERSHIP", ".* is dropped: one-way membership.",
		"that VRF imports red's routes, but the route has route target 65000:5, .*")
	explains(sh, "red 10.9.0.1", "FORWARDED", ".* goes to PE 192.0.2.2.",
		"Next hop to PE 192.0.2.2, RD 192.0.2.2:1", "Backup to PE 192.0.2.3, .*",
		"Not used 10.9.0.0/16, from PE 192.0.2.2, RD 192.0.2.2:2:", "a better route has the prefix")
	sh.Lists("show routes --vrf red --prefix 10.9.0.0/16", `red .* 192.0.2.2:1 \d+`, `red .* 192.0.2.3:1 \d+ backup`)
	explains(sh, "red 203.0.113.1", "NO_ROUTE", ".* there is no route to it, .*",
		"Hint BGP is not established with 192.0.2.10.",
		`Hint Membership is one-way with .*192.0.2.2 \(RD 192.0.2.2:4\).*`)

	pe1.set(lab.Update(lab.BGPPath+"/global/use-multiple-paths/config/enabled", true))
	explains(sh, "red 10.9.0.1", "FORWARDED", ".* goes to one of 3 equally good next hops, .*",
		"Next hop to PE 192.0.2.2, .*", "Next hop to PE 192.0.2.2, .*", "Next hop to PE 192.0.2.3, .*")

	pe3.set(lab.Update("/transport/config/source-address", "203.0.113.3"))
	explains(sh, "red 10.6.0.1", "NEXT_HOP_UNREACHABLE", ".* is dropped: next hop unreachable.",
		"the host's main table has no route to 203.0.113.3 .*")
	sh.Lists("show routes --received --unhealthy --prefix 10.6.0.0/16",
		"192.0.2.3:1 10.6.0.0/16 203.0.113.3 .* next hop unreachable")
	pe3.set(lab.Update("/transport/config/source-address", pe1.Address))
	explains(sh, "red 10.6.0.1", "OWN_NEXT_HOP", ".* is dropped: the route's next hop is this PE.")
	pe1.set(lab.Update(lab.NeighborPath(pe3.Address)+"/apply-policy/config/default-import-policy", "REJECT_ROUTE"))
	explains(sh, "red 10.6.0.1", "REJECTED_IMPORT_POLICY", "the import policy of neighbor 192.0.2.3 rejects it")

	explainsLoops(sh, pe1, pe2, pe3)
	explainsWaitForLabel(sh, pe1, pe2)
	pe1.set(lab.Update("/interfaces/interface[name=red]/config/enabled", false))
	explains(sh, "red 198.18.1.2", "INTERFACE_DOWN",
		"Not used 198.18.1.0/24, the subnet of red:", "interface red is down")
}

// explainsLoops has the far PE's route come by a reflector that is in the near PE's cluster.
func explainsLoops(sh rig.Shell, near, reflector, far *node) {
	const cluster = "/route-reflector/config/route-reflector-cluster-id"
	near.set(lab.Delete(lab.NeighborPath(far.Address)),
		lab.Replace(lab.NeighborPath(lab.Address(10)), lab.Neighbor{Address: lab.Address(10), Client: true}))
	reflector.set(lab.Replace(lab.NeighborPath(far.Address), lab.Neighbor{Address: far.Address, Client: true}),
		lab.Update(lab.NeighborPath(far.Address)+cluster, near.Address))
	far.neighbors = []lab.Neighbor{{Address: reflector.Address}}
	far.apply()
	explains(sh, "red 10.6.0.1", "INVALID_CLUSTER_LOOP", ".* is dropped: the route has been through our cluster.")

	// Allowed at the reflector, our own AS in the path comes before the cluster.
	const actions = "/routing-policy/policy-definitions/policy-definition[name=loop]" +
		"/statements/statement[name=1]/actions"
	reflector.set(lab.Update(lab.NeighborPath(far.Address)+"/as-path-options/config/allow-own-as", 1))
	far.set(lab.Update(actions+"/config/policy-result", "ACCEPT_ROUTE"),
		lab.Update(actions+"/bgp-actions/set-as-path-prepend/config/asn", lab.AS),
		lab.Update(lab.InstancePath("red")+"/inter-instance-policies/apply-policy/config/export-policy",
			[]string{"loop"}))
	explains(sh, "red 10.6.0.1", "INVALID_AS_LOOP", ".* is dropped: the route has been through our AS.")
}

// explainsWaitForLabel also checks that a subscriber hears of it.
func explainsWaitForLabel(sh rig.Shell, near, far *node) {
	n, v := near.net, near.addBareVRF("patient", []string{"65000:5"}, nil)
	list := v.path() + "/afts/unused-routes"
	mirror, err := near.daemon.Watch(n.Context(), list, 0)
	n.must(err)
	streamed := func(reason any) {
		n.Helper()
		n.eventually(func() error {
			leaves, err := mirror.Leaves()
			n.must(err)
			return want{"unused-route[index=0][prefix=10.5.0.0/16]/state/reason": reason}.Check(leaves.Below(list))
		})
	}

	v.VT = lab.Object{"wait-for-label": true}
	n.must(far.daemon.Pause()) // so that it gives the new VRF no label
	near.set(lab.Replace(v.path(), v.VRF))
	explains(sh, "patient 10.5.0.1", "WAITING_FOR_LABEL", ".* is dropped: waiting for a VT label.",
		"patient has wait-for-label, .*")
	streamed("WAITING_FOR_LABEL")
	n.must(far.daemon.Resume())
	explains(sh, "patient 10.5.0.1", "FORWARDED", ".* goes to PE 192.0.2.2.")
	streamed(nil)

	near.set(lab.Update(v.path()+"/inter-instance-policies/apply-policy/config/default-import-policy", "REJECT_ROUTE"))
	explains(sh, "patient 10.5.0.1", "REJECTED_VRF_POLICY", ".* is dropped: the VRF's import policy rejects the route.")
	streamed("REJECTED_VRF_POLICY")
}
