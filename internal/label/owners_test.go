package label

import (
	"maps"
	"testing"
	"testing/synctest"
	"time"
)

type mapStore map[uint32]string

func (s mapStore) Bind(label uint32, owner string) { s[label] = owner }
func (s mapStore) Unbind(label uint32)             { delete(s, label) }

func TestAnInheritedLabelGoesToItsOwnerOrIsHeldDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := mapStore{16: "red", 17: "gone"}
		p := NewPool(Options{Store: store})
		if !p.Inherit("red", 16, false) || !p.Inherit("gone", 17, false) || !p.Inherit("tunnel", 18, true) {
			t.Fatal("a free label is refused")
		}
		if p.Inherit("other", 19, false) || p.Inherit("other", 3, false) || p.Inherit("other", Max, true) {
			t.Error("a label that is taken, or none, is inherited")
		}
		if _, ok := p.Claim("tunnel", false); ok {
			t.Error("half a pair is claimed")
		}
		blue, _ := p.AllocateFor("blue")
		red, _ := p.AllocateFor("red")
		if tunnel, _ := p.Claim("tunnel", true); blue != 20 || red != 16 || tunnel != 18 || p.InUse() != 4 {
			t.Errorf("blue %d, red %d, tunnel %d; %d in use", blue, red, tunnel, p.InUse())
		}
		p.FreeUnclaimed()
		if !maps.Equal(store, mapStore{16: "red", 20: "blue"}) {
			t.Errorf("stored: %v", store)
		}
		for l, ok := p.Allocate(); ok; l, ok = p.Allocate() {
			if l == 17 {
				t.Fatal("the unclaimed label was not held down")
			}
		}
		if used, capacity := p.Usage(); used != capacity {
			t.Errorf("%d of %d are used, yet none is free", used, capacity)
		}
		time.Sleep(HoldDown)
		if l, _ := p.Allocate(); l != 17 {
			t.Errorf("after the hold-down: %d", l)
		}
	})
}
