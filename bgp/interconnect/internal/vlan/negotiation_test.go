package vlan

import (
	"fmt"
	"testing"
	"time"
)

func active(lowest, highest uint16) Config  { return Config{Active: true, Min: lowest, Max: highest} }
func passive(lowest, highest uint16) Config { return Config{Min: lowest, Max: highest} }

func TestThePassiveEndFollows(t *testing.T) {
	p := newPair(t, 1, active(100, 199), passive(2, 4094))
	p.set(1, "red", true)
	p.set(0, "red", false)
	p.drain()
	p.wantReason(0, "red", NoRoutes)
	p.wantReason(1, "red", NoOffer)
	p.add("red", "blue")
	p.drain()
	if red, blue := p.wantUp("red"), p.wantUp("blue"); red != 100 || blue != 101 || p.resets != 0 {
		t.Errorf("red has %d and blue %d after %d resets", red, blue, p.resets)
	}
}

func TestARefusalMovesOneVRFAlone(t *testing.T) {
	p := newPair(t, 1, active(2, 4094), passive(100, 199))
	p.add("red")
	p.drain()
	p.wantUp("red")
	p.steady, p.resets = "red", 0
	for i := range 99 {
		p.add(fmt.Sprint(i))
		p.drain()
		p.wantUp(fmt.Sprint(i))
	}
	if p.resets > 1 {
		t.Errorf("%d resets to fill the neighbor's range, once it was found", p.resets)
	}
	p.add("extra", "another")
	p.settle()
	p.wantReason(0, "extra", Exhausted)
	p.wantReason(0, "another", Exhausted)
	if p.resets > 2*maxRefusals+2 {
		t.Errorf("%d resets before giving up", p.resets)
	}
	p.resets = 0
	p.remove(0, "0")
	p.remove(0, "1")
	p.settle()
	p.wantUp("extra")
	if p.resets != 0 {
		t.Errorf("%d resets to reuse a VLAN", p.resets)
	}
}

func TestDisjointRangesEndInSilenceUntilOneIsMended(t *testing.T) {
	p := newPair(t, 1, active(100, 103), passive(200, 203))
	p.add("red")
	p.settle()
	p.wantReason(0, "red", Exhausted)
	if p.resets != 4 {
		t.Errorf("%d refusals, want one for each VLAN", p.resets)
	}
	p.ends[1].Configure(passive(103, 203))
	p.ends[0].Retry()
	p.step(0)
	p.settle()
	p.wantUp("red")
}

func TestAReleasedVLANIsHeldDown(t *testing.T) {
	p := newPair(t, 1, active(7, 7), passive(7, 7))
	p.add("red", "blue")
	p.drain()
	p.wantReason(0, "blue", Exhausted)
	p.set(0, "red", false)
	p.drain()
	p.wantReason(0, "red", NoRoutes)
	p.set(0, "red", true)
	p.drain()
	p.wantUp("red") // its own VLAN needs no hold-down

	p.remove(0, "red")
	p.drain()
	p.now = p.now.Add(29 * time.Second)
	p.step(0)
	p.wantReason(0, "blue", Exhausted)
	p.now = p.now.Add(time.Second)
	p.step(0)
	p.drain()
	p.wantUp("blue")
	if p.resets != 0 {
		t.Errorf("%d resets", p.resets)
	}
}

func TestTheHigherIdentifierWins(t *testing.T) {
	for seed := range uint64(50) {
		p := newPair(t, seed, active(100, 199), active(100, 199))
		for _, name := range []string{"a", "b", "c"} {
			p.set(0, name, true)
		}
		for _, name := range []string{"c", "a", "b"} {
			p.set(1, name, true)
		}
		p.drain()
		if c, a, b := p.wantUp("c"), p.wantUp("a"), p.wantUp("b"); c != 100 || a != 101 || b != 102 || p.resets != 0 {
			t.Fatalf("seed %d: VLANs %d, %d, %d after %d resets", seed, c, a, b, p.resets)
		}
	}
}

func TestAStubbornNeighborIsRefusedAFewTimes(t *testing.T) {
	l, now, refusals := New(passive(100, 199)), time.Unix(0, 0), 0
	l.SetPaired(true)
	l.SessionUp(false)
	l.SetOffers("red", []Tags{{Inner: 100}})
	l.Step(now)
	for range 10 {
		l.SetOffers("blue", []Tags{{Inner: 100}})
		l.EndOfRIBReceived()
		if r := l.Step(now).Refuse; r != nil {
			if want := (Refusal{"blue", Tags{Inner: 100}, inUse}); *r != want {
				t.Fatalf("refused %+v, want %+v", *r, want)
			}
			refusals++
			l.SessionDown(true)
			l.SessionUp(false)
			l.Step(now)
		}
		if s, _ := l.Status("red"); !s.up() {
			t.Fatalf("red is %+v", s)
		}
	}
	if refusals != maxRefusalsSent {
		t.Errorf("%d refusals, want %d", refusals, maxRefusalsSent)
	}
}

func TestAnotherOuterTagIsRefused(t *testing.T) {
	p := newPair(t, 1, Config{Active: true, Min: 5, Max: 5, Outer: 10}, Config{Min: 5, Max: 5, Outer: 11})
	p.add("red")
	p.settle()
	p.wantReason(0, "red", Exhausted)
}

func TestRestoredVLANsAreKeptUntilClaimed(t *testing.T) {
	l, now := New(active(100, 199)), time.Unix(0, 0)
	for name, id := range map[string]uint16{"red": 150, "idle": 100, "outside": 7} {
		l.Restore(now, name, Tags{Inner: id})
	}
	want := func(when string, ids map[string]uint16) {
		t.Helper()
		l.Step(now)
		for name, id := range ids {
			if s, _ := l.Status(name); s.Tags.Inner != id || s.Attached != (id != 0) {
				t.Errorf("%s, %s is %+v, want VLAN %d", when, name, s, id)
			}
		}
	}
	want("at once", map[string]uint16{"red": 150, "idle": 100, "outside": 0})
	l.SetPaired(true)
	l.SessionUp(true)
	l.SetRoutes("new", true)
	l.SetRoutes("red", true)
	want("with a session", map[string]uint16{"red": 150, "idle": 100, "new": 101})
	now = now.Add(restoreTime)
	want("later", map[string]uint16{"red": 150, "idle": 0, "new": 101})
}

func TestAnyHistoryConverges(t *testing.T) {
	vrfs := []string{"a", "b", "c", "d", "e"}
	for seed := range uint64(400) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			roles := [][2]bool{{true, false}, {false, true}, {true, true}}[seed%3]
			first := Config{Active: roles[0], Min: 1, Max: 30}
			second := Config{Active: roles[1], Min: uint16(1 + seed%4), Max: 30}
			p := newPair(t, seed, first, second)
			for range 80 {
				switch i, name := p.random.IntN(2), vrfs[p.random.IntN(len(vrfs))]; p.random.IntN(12) {
				case 0:
					p.remove(i, name)
				case 1, 2, 3:
					p.set(i, name, p.random.IntN(3) > 0)
				case 4:
					p.drain() // no message is as slow as the hold-down
					p.now = p.now.Add(20 * time.Second)
				default:
					p.deliver()
				}
			}
			p.add(vrfs...)
			p.settle()
			for _, name := range vrfs {
				p.wantUp(name)
				p.set(0, name, false)
				p.set(1, name, false)
			}
			p.settle()
			if held := len(p.ends[0].pool.owners) + len(p.ends[1].pool.owners); held != 0 {
				t.Errorf("%d VLANs are kept with no routes", held)
			}
		})
	}
}
