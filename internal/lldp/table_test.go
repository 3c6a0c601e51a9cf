package lldp

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

func at(seconds int) time.Time { return time.Unix(int64(1000+seconds), 0) }

var mac = linkAddress{2, 0, 0, 0, 0, 1}

func hello(chassis any, ttl uint16) []byte {
	return message{Chassis: ID{locallyAssigned, fmt.Sprint(chassis)}, Port: ID{interfaceName, "e1"}, TTL: ttl}.marshal()
}

func TestNeighborsComeAndGo(t *testing.T) {
	var p table
	if !p.receive(at(0), mac, hello("a", 10)) || p.receive(at(5), mac, hello("a", 10)) {
		t.Error("only the first of two equal frames is a change")
	}
	if p.expire(at(14)) || !p.expire(at(15)) || p.counters.AgedOut != 1 {
		t.Error("a neighbor must last for its time to live from its last frame")
	}
	p.receive(at(20), mac, hello("a", 10))
	if p.receive(at(21), mac, hello("b", 0)) || !p.receive(at(21), mac, hello("a", 0)) || len(p.neighbors) != 0 {
		t.Errorf("a shutdown frame must remove its sender alone: %v", p.neighbors)
	}
}

func TestAFloodIsBounded(t *testing.T) {
	var p table
	sent := 0
	for i := range 100 {
		p.receive(at(0), linkAddress{byte(i)}, hello(i, 10))
		if p.shouldSend(at(0), 30*time.Second) {
			sent++
		}
	}
	p.receive(at(0), mac, []byte{0xff})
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
			p.receive(at(second), mac, hello("a", 120))
		}
		if !p.next().After(at(second)) && p.shouldSend(at(second), 30*time.Second) {
			sent = append(sent, second)
		}
	}
	if want := []int{0, 1, 2, 3, 33, 40, 41, 42, 43, 73}; !slices.Equal(sent, want) {
		t.Errorf("sent at %v, want %v", sent, want)
	}
}

func TestARenamedNeighborReplacesItsOldEntry(t *testing.T) {
	var p table
	p.receive(at(0), mac, hello("a", 120))
	if !p.receive(at(1), mac, hello("b", 120)) || len(p.neighbors) != 1 || p.neighbors[0].Chassis.Value != "b" {
		t.Fatalf("the neighbors are %v", p.neighbors)
	}
	otherPort := message{Chassis: ID{locallyAssigned, "c"}, Port: ID{interfaceName, "e2"}, TTL: 120}
	otherAgent := message{
		Chassis: ID{locallyAssigned, "d"}, Port: ID{interfaceName, "e1"}, TTL: 120, SystemDescription: "lldpd",
	}
	p.receive(at(2), mac, otherPort.marshal())
	p.receive(at(2), mac, otherAgent.marshal())
	p.receive(at(2), linkAddress{2}, hello("e", 120))
	if len(p.neighbors) != 4 {
		t.Errorf("another port, agent or address must be another neighbor: %v", p.neighbors)
	}
}
