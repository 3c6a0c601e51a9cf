package label

import (
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func take(t *testing.T, p *Pool, n int) (labels []uint32) {
	t.Helper()
	for range n {
		l, ok := p.Allocate()
		if !ok {
			t.Fatalf("no label after %d", len(labels))
		}
		labels = append(labels, l)
	}
	return labels
}

func TestAllocationMovesForwardAndWraps(t *testing.T) {
	for start, want := range map[uint32][]uint32{
		0:       {16, 17, 18},
		15:      {16, 17, 18},
		63:      {63, 64, 65},
		Max - 1: {Max - 1, Max, 16},
		Max + 1: {16, 17, 18},
	} {
		if got := take(t, NewPool(Options{Start: start}), 3); !slices.Equal(got, want) {
			t.Errorf("from %d: got %v, want %v", start, got, want)
		}
	}
}

func TestAFreedLabelIsHeldDownAndComesLast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := NewPool(Options{})
		p.Free(take(t, p, 1)[0])
		time.Sleep(HoldDown)
		if all := take(t, p, Max-Min+1); all[0] != 17 || all[len(all)-1] != 16 {
			t.Errorf("labels ran from %d to %d, want 17 round to 16", all[0], all[len(all)-1])
		}
		p.Free(5000)
		time.Sleep(HoldDown - time.Nanosecond)
		if l, ok := p.Allocate(); ok || p.InUse() != Max-Min {
			t.Errorf("got label %d with %d in use, want none with %d", l, p.InUse(), Max-Min)
		}
		time.Sleep(time.Nanosecond)
		if l := take(t, p, 1)[0]; l != 5000 {
			t.Errorf("got label %d, want 5000", l)
		}
	})
}

func TestARestartReusesNoLabel(t *testing.T) {
	stored, writes := uint32(Max-1500), 0
	seen := map[uint32]bool{}
	for _, n := range []int{1, 1024, 3000, 0, 5} {
		p := NewPool(Options{Start: stored, Reserve: func(next uint32) { stored, writes = next, writes+1 }})
		for _, l := range take(t, p, n) {
			if seen[l] {
				t.Fatalf("label %d came twice", l)
			}
			seen[l] = true
		}
	}
	if writes != 1+1+3+0+1 {
		t.Errorf("%d reservations, want one for each of 6 blocks", writes)
	}
}

// The datapath and the log of owners may have a label whose reservation a crash has lost.
func TestAnInheritedLabelIsReservedIfItWasNot(t *testing.T) {
	for _, c := range []struct{ start, inherited, want uint32 }{
		{4096, 4000, 0},
		{4096, 4096, 5120},
		{4096, 9000, 9216},
		{Max - 1023, 20, 1024},
		{4096, 4096 + maxLag, 0}, // from the last time round
	} {
		var stored uint32
		pool := NewPool(Options{Start: c.start, Reserve: func(next uint32) { stored = next }})
		pool.Inherit("red", c.inherited, false)
		if stored != c.want {
			t.Errorf("%+v: reserved up to %d", c, stored)
		}
	}
}

func TestConcurrentUse(t *testing.T) {
	p := NewPool(Options{})
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for i := range 1000 {
				l, _ := p.Allocate()
				if i%2 == 0 {
					p.Free(l)
				}
			}
		})
	}
	wg.Wait()
	if next, _ := p.Allocate(); p.InUse() != 2001 || next != Min+4000 {
		t.Errorf("%d in use and %d next, want 2001 and %d", p.InUse(), next, Min+4000)
	}
}

func TestPairsAreAdjacentAndAvoidTheExcludedLabel(t *testing.T) {
	p := NewPool(Options{Start: 60})
	if err := p.Exclude(61); err != nil {
		t.Fatal(err)
	}
	for _, want := range []uint32{62, 64} {
		if got, ok := p.AllocatePair(); got != want || !ok {
			t.Errorf("got %d, %t, want %d", got, ok, want)
		}
	}
	if p.Exclude(65) == nil || p.Exclude(61) != nil || p.InUse() != 4 {
		t.Errorf("a label in use was excluded, or the same one was not; %d in use", p.InUse())
	}
	for l, ok := p.Allocate(); ok; l, ok = p.Allocate() {
		if l == 61 {
			t.Fatal("the excluded label is allocated")
		}
	}
	if err := p.Exclude(0); err != nil {
		t.Fatal(err)
	}
	if _, ok := p.AllocatePair(); ok {
		t.Error("one free label makes a pair")
	}
	if got, _ := p.Allocate(); got != 61 {
		t.Errorf("got %d, want the label that is no longer excluded", got)
	}
}
