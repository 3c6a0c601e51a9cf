package rib

import (
	"testing"

	"vtpe/bgp/wire"
)

// dumpCounter counts the walks of a table.
type dumpCounter struct {
	table
	dumps int
}

func (c *dumpCounter) dump(a *adjRIB) {
	c.dumps++
	c.table.dump(a)
}

func TestABurstOfRefreshesWalksTheTableOnce(t *testing.T) {
	r := newRIB()
	source, code := client(r, 2), wire.VPNv4.Code(vtSAFI)
	for i := range 3 * batchSize {
		receive(t, source, announcement(wire.VPNv4, 0, vpn(i).Append(nil, 16)))
	}
	p := client(r, 3)
	whole := len(drain(t, p)) - len(p.adjRIBs) // without the End-of-RIBs
	counter := &dumpCounter{table: p.adjRIB(code).table}
	p.adjRIB(code).table = counter

	sent := 0
	for range 3 { // the first answer takes as many turns
		for range 100 {
			p.Refresh(code)
		}
		_, updates := send(p)
		sent += updates
	}
	if counter.dumps != 1 || sent != whole {
		t.Errorf("%d walks and %d UPDATEs, want 1 and %d", counter.dumps, sent, whole)
	}
	// Those that came meanwhile may be about routes that had already gone out.
	sent = len(drain(t, p))
	if counter.dumps != 2 || sent != whole {
		t.Errorf("%d walks and %d more UPDATEs, want 2 and %d", counter.dumps, sent, whole)
	}
}
