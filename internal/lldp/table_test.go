package lldp

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

func at(seconds int) time.Time { return time.Unix(int64(1000+seconds), 0) }

func hello(chassis any, ttl uint16) []byte {
	return message{Chassis: ID{locallyAssigned, fmt.Sprint(chassis)}, Port: ID{interfaceName, "e1"}, TTL: ttl}.marshal()
}

func TestNeighborsComeAndGo(t *testing.T) {
	var p table
	if !p.receive(at(0), hello("a", 10)) || p.receive(at(5), hello("a", 10)) {
		t.Error("only the first of two equal frames is a change")
	}
	if p.expire(at(14)) || !p.expire(at(15)) || p.counters.AgedOut != 1 {
		t.Error("a neighbor must last for its time to live from its last frame")
	}
	p.receive(at(20), hello("a", 10))
	if p.receive(at(21), hello("b", 0)) || !p.receive(at(21), hello("a", 0)) || len(p.neighbors) != 0 {
		t.Errorf("a shutdown frame must remove its sender alone: %v", p.neighbors)
	}
}

func TestAFloodIsBounded(t *testing.T) {
	var p table
	sent := 0
	for i := range 100 {
		p.receive(at(0), hello(i, 10))
		if p.shouldSend(at(0), 30*time.Second) {
			sent++
		}
	}
	p.receive(at(0), []byte{0xff})
	want := Counters{In: 101, Malformed: 1, Discarded: 101 - maxNeighbors}
	if len(p.neighbors) != maxNeighbors || sent != maxCredit || p.counters != want {
		t.Errorf("kept %d neighbors, sent %d frames, counted %+v", len(p.neighbors), sent, p.counters)
	}
}

func TestANewNeighborIsAnsweredQuickly(t *testing.T) {
	var (
		p    table
		sent []int
	)
	p.startFastTx(at(0))
	for second := range 80 {
		if second == 40 {
			p.receive(at(second), hello("a", 120))
		}
		if !p.next().After(at(second)) && p.shouldSend(at(second), 30*time.Second) {
			sent = append(sent, second)
		}
	}
	if want := []int{0, 1, 2, 3, 33, 40, 41, 42, 43, 73}; !slices.Equal(sent, want) {
		t.Errorf("sent at %v, want %v", sent, want)
	}
}
