package l3vpn_test

import (
	"net/netip"
	"slices"
	"testing"

	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/l3vpn"
	"vtpe/internal/policy"
)

// unusedChanges lists the calls of UnusedChanged.
type unusedChanges []string

func (u *unusedChanges) UnusedChanged(vrf string, p netip.Prefix) {
	*u = append(*u, vrf+" "+p.String())
}
func (*unusedChanges) EntryChanged(string, netip.Prefix) {}
func (*unusedChanges) GroupChanged(string, l3vpn.Group)  {}
func (*unusedChanges) LabelChanged(string, uint32)       {}

func TestUnusedRoutesAreSeenToGoWithTheirVRF(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		rejecting := red
		rejecting.ImportPolicy = &policy.Chain{}
		pe, a, _ := start(n, rejecting)
		a.Announce(bt.VPN("2:1", "10.2.0.0/16"), bt.Tagged(100, "7:7"))
		got := slices.Collect(pe.VPN.Unused("red", netip.Prefix{}))
		if len(got) != 1 || got[0].Obstacle != "REJECTED_VRF_POLICY" {
			t.Fatalf("unused: %+v", got)
		}
		var news unusedChanges
		pe.VPN.Watch(&news)
		pe.SetVRFs()
		bt.Want(t, news, "red 10.2.0.0/16")
	})
}
