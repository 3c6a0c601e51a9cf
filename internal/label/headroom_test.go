package label

import (
	"testing"
)

func TestSpareLabelsLeaveTheHeadroom(t *testing.T) {
	p := NewPool(Options{})
	p.Inherit("heir", Max, false)
	for ok := true; ok; _, ok = p.AllocateSpare("route") {
		continue
	}
	if used, all := p.Usage(); all-used != headroom {
		t.Errorf("%d labels are left, want %d", all-used, headroom)
	}
	if l, _ := p.AllocateSpare("heir"); l != Max {
		t.Errorf("an heir got label %d", l)
	}
	_, forVRF := p.AllocateFor("vrf")
	if _, forTunnel := p.AllocatePair(); !forVRF || !forTunnel {
		t.Errorf("a label for a VRF: %v, and for a tunnel: %v", forVRF, forTunnel)
	}
}
