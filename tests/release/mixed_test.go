package release

import (
	"fmt"
	"slices"
	"testing"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

func TestOldAndNewPEsForwardAndMeasureExactly(t *testing.T) {
	released, today := versions(t)
	// The third PE makes a pair of one version whose routes pass a reflector of the other.
	for name, v := range map[string]struct{ reflector, third version }{
		"old reflector": {released, today},
		"new reflector": {today, released},
	} {
		for _, marking := range []bool{true, false} {
			t.Run(fmt.Sprintf("%s, marking %t", name, marking), func(t *testing.T) {
				t.Parallel()
				reflector, pes := startNetwork(t, marking, v.reflector, released, today, v.third)
				all, from := pairs(pes), map[account]baseline{}
				check := func() {
					t.Helper()
					transfer(all)
					loseSome(all)
					awaitExact(all, from)
				}
				check()
				for _, pe := range pes[:2] {
					interruptSession(reflector, pe, all, marking, from)
					check()
				}
			})
		}
	}
}

// interruptSession ends a PE's session until its tunnels are down at both ends, and brings it back. A released
// PE then starts its totals again, so those tunnels get new baselines. No packet is sent meanwhile.
func interruptSession(reflector, pe *node, all []pair, marking bool, from map[account]baseline) {
	t := pe.t
	t.Helper()
	released, _ := buildRelease() // which has succeeded by now
	affected := slices.DeleteFunc(slices.Clone(all), func(p pair) bool { return p.from != pe && p.to != pe })
	before := map[account]counts{}
	for _, a := range accounts(affected) {
		before[a], _ = a.totals()
	}

	enabled := lab.NeighborPath(pe.Address) + "/config/enabled"
	reflector.router().Set(t, lab.Update(enabled, false))
	for _, p := range affected {
		rig.Eventually(t, func() error {
			status := p.from.read(p.tunnel())["state/oper-status"]
			if status != nil && status != "DOWN" {
				return fmt.Errorf("%v: the tunnel is %v without a session", p, status)
			}
			return nil
		})
	}
	reflector.router().Set(t, lab.Update(enabled, true))
	awaitMeasuring(affected, marking)

	for _, a := range accounts(affected) {
		rig.Eventually(t, func() error {
			totals, shown := a.totals()
			restarted := totals == counts{} && a.end().from.Binary == released.binary
			if !shown || totals != before[a] && !restarted {
				return fmt.Errorf("%v: the totals were %+v, and are %+v with no packet sent", a, before[a], totals)
			}
			from[a] = baseline{totals, a.onTheWire()}
			return nil
		})
	}
}
