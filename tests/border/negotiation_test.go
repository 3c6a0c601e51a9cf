package border

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

func TestAConflictCostsAnotherVPNNothing(t *testing.T) {
	a, b := newPair(t, newLab(t), lab.Veth)
	startPair(a, b, role("ACTIVE", 103, 199), role("PASSIVE", 103, 199), "red")
	red := agreed(a, b, "red")
	transfer(a, b, "red")
	check := steady(a, b, "red")

	b.set(b.vrfs("blue"))
	a.set(a.vrfs("blue"), lab.Update(a.link.Path()+"/config/vlan-min", 100))
	if blue := agreed(a, b, "blue"); blue < 104 {
		t.Errorf("blue has VLAN %d", blue)
	}
	transfer(a, b, "blue")
	a.awaitLink(want{"refusals-received": rig.AtLeast(1), "refusals-sent": 0})
	b.awaitLink(want{"refusals-sent": rig.AtLeast(1)})
	a.awaitAttachment("red", want{"vlan": red})
	check()
}

func TestBothEndsActiveConverge(t *testing.T) {
	a, b := newPair(t, newLab(t), lab.Relayed)
	startPair(a, b, role("ACTIVE", 100, 199), role("ACTIVE", 100, 199))
	a.awaitLink(want{"up": true})
	b.awaitLink(want{"up": true})

	// Neither hears the other until both have chosen, and chosen differently.
	a.link.Out.Drop(lab.Everything)
	b.link.Out.Drop(lab.Everything)
	for end, order := range map[*border][]string{a: {"red", "blue"}, b: {"blue", "red"}} {
		for i, vrf := range order {
			end.set(end.vrfs(vrf))
			end.awaitAttachment(vrf, want{"vlan": 100 + i, "reason": "WAITING_FOR_NEIGHBOR"})
		}
	}
	a.link.Out.Drop(nil)
	b.link.Out.Drop(nil)
	for i, vrf := range []string{"blue", "red"} {
		if got := agreed(a, b, vrf); got != uint64(100+i) {
			t.Errorf("%s has VLAN %d, which the higher identifier did not choose", vrf, got)
		}
		transfer(a, b, vrf)
	}
}

func TestExhaustionAndHoldDown(t *testing.T) {
	a, b := newPair(t, newLab(t), lab.Veth)
	startPair(a, b, role("ACTIVE", 5, 5), role("PASSIVE", 5, 5), "red")
	agreed(a, b, "red")
	for _, end := range []*border{a, b} {
		end.set(end.vrfs("blue"), lab.Update(end.link.Path()+"/config/hold-down", 2))
	}
	a.awaitAttachment("blue", want{"up": false, "vlan": nil, "reason": "RANGE_EXHAUSTED"})
	transfer(a, b, "red")

	released := time.Now()
	a.set(lab.Delete(lab.InstancePath("red")))
	b.awaitAttachment("red", want{"up": false, "vlan": nil})
	b.awaitRoute("red", lab.Subnet(1).Prefix(lab.IPv4), false)
	agreed(a, b, "blue")
	if time.Since(released) < 2*time.Second {
		t.Error("the VLAN was reused within its hold-down")
	}
	transfer(a, b, "blue")
	a.awaitAttachment("red", want{"up": nil})
	a.CheckFirstSession(t, lab.NeighborPath(a.link.Peer))
}

func TestMendingARangeOrARoleTakesEffect(t *testing.T) {
	a, b := newPair(t, newLab(t), lab.Veth)
	startPair(a, b, role("ACTIVE", 10, 12), role("PASSIVE", 20, 22), "red")
	a.awaitAttachment("red", want{"reason": "RANGE_EXHAUSTED"})
	a.awaitLink(want{"up": true, "refusals-received": 3})
	b.set(lab.Update(b.link.Path()+"/config/vlan-min", 10))
	agreed(a, b, "red")
	transfer(a, b, "red")

	// Two passive ends must not go on waiting for each other.
	a.set(lab.Update(a.link.Path()+"/config/role", "PASSIVE"))
	for _, end := range []*border{a, b} {
		end.awaitAttachment("red", want{"vlan": nil, "reason": "WAITING_FOR_NEIGHBOR"})
	}
}

func TestBadLinksAreRefused(t *testing.T) {
	a, b := newPair(t, newLab(t), lab.Veth)
	a.start(a.link.Declare(b.as(), role("ACTIVE", 100, 199)), a.vrfs("red"))
	config, neighbor := a.link.Path()+"/config", lab.NeighborPath(a.link.Peer)
	noKey := lab.Delete(neighbor + "/config/auth-password")
	const other = "/interconnect/links/link[interface=other]"
	for complaint, edit := range map[string]lab.Edit{
		"has no auth-password":     noKey,
		"is not a BGP neighbor":    lab.Update(config+"/neighbor", "203.0.113.99"),
		"is in our own AS":         lab.Update(neighbor+"/config/peer-as", a.as()),
		"above vlan-max":           lab.Update(config+"/vlan-min", 200),
		"needs an inner tag":       lab.Update(config, lab.Object{"vlan-min": 0, "outer-vlan": 5}),
		"both or neither":          lab.Update(config+"/peer-port-id", "e1"),
		"LLDP is disabled":         lab.Update("/lldp/config/enabled", false),
		"already serves the link":  lab.Update(other+"/config/neighbor", a.link.Peer),
		"already a core interface": lab.Update("/transport/config/core-interfaces", []string{a.link.Interface}),
		"is already in VRF":        lab.Update("/interconnect/links/link[interface=red]/config/neighbor", a.link.Peer),
		"has another meaning":      lab.Update("/system/code-points/config/interconnect-attribute", 16),
	} {
		if err := a.Client.Set(rig.Context(t), edit); err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("got %v, want %q", err, complaint)
		}
	}
	a.set(noKey, lab.Update(config+"/allow-unauthenticated", true))
}

// manyVPNs adds VRFs that have one route each.
func (b *border) manyVPNs(count int) lab.Edit {
	var edits []lab.Edit
	for i := range count {
		v := b.vrf(fmt.Sprint("vpn", i), 100+i)
		v.Static = map[netip.Prefix]string{b.sites["red"].Subnet.Prefix(lab.IPv4): "DROP"}
		edits = append(edits, v.Add(), lab.Interconnect(v.Name, true))
	}
	return lab.Edits(edits...)
}

// awaitVPNs waits until that many attachments are up, each on a VLAN of its own.
func (b *border) awaitVPNs(count int) {
	b.t.Helper()
	rig.Eventually(b.t, func() error {
		vlans := map[any]bool{}
		leaves := b.Read(b.t, b.link.Path()+"/attachments")
		for path, v := range leaves {
			if state, ok := strings.CutSuffix(path, "/up"); ok && v == true {
				vlans[leaves[state+"/vlan"]] = true
			}
		}
		if len(vlans) != count {
			return fmt.Errorf("%d VLANs are up on %s, want %d", len(vlans), b.node.Name, count)
		}
		return nil
	})
}

func TestManyVPNsWithBothEndsActiveFromTheStart(t *testing.T) {
	a, b := newPair(t, newLab(t), lab.Veth)
	a.start(a.link.Declare(b.as(), role("ACTIVE", 2, 4094)), a.manyVPNs(100), a.vrfs("red"))
	b.start(b.link.Declare(a.as(), role("ACTIVE", 2, 4094)), b.manyVPNs(100), b.vrfs("red", "blue"))
	a.awaitVPNs(101)
	b.awaitVPNs(101)
	transfer(a, b, "red")
}
