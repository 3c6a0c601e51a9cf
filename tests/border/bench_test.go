package border

import (
	"fmt"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// BenchmarkOneMoreVPN brings up 1,000 VPNs over one link. Each iteration then adds one more at
// both ends, and lasts from the Set to the first ping between its sites.
func BenchmarkOneMoreVPN(b *testing.B) {
	const vpns = 1000
	x, y := newPair(b, rig.NewLab(b, vtpe), lab.Veth)
	startPair(x, y, role("ACTIVE", 2, 4094), role("PASSIVE", 2, 4094))
	x.awaitLink(want{"up": true})
	atBoth := func(edit func(*border) lab.Edit) {
		var both errgroup.Group
		for _, end := range []*border{x, y} {
			both.Go(func() error { return end.Client.Set(rig.Context(b), edit(end)) })
		}
		rig.Must(b, both.Wait())
	}

	start := time.Now()
	atBoth(func(end *border) lab.Edit { return end.manyVPNs(vpns) })
	x.awaitVPNs(vpns)
	y.awaitVPNs(vpns)
	allUp := time.Since(start)
	for i := range vpns {
		x.awaitRoute(fmt.Sprint("vpn", i), lab.Subnet(2).Prefix(lab.IPv4), true)
	}

	var slowest time.Duration
	for i := 0; b.Loop(); i++ {
		b.StopTimer()
		name := fmt.Sprint("more", i)
		for _, end := range []*border{x, y} {
			site, err := end.node.AddSite(name, lab.Subnet(end.node.Number()))
			rig.Must(b, err)
			end.sites[name] = site
		}
		b.StartTimer()
		start := time.Now()
		atBoth(func(end *border) lab.Edit {
			return lab.Edits(end.vrf(name, 5000+i).Add(), lab.Interconnect(name, true))
		})
		rig.Must(b, x.sites[name].Ping(rig.Context(b), y.sites[name].Addr(lab.IPv4)))
		slowest = max(slowest, time.Since(start))
	}
	b.ReportMetric(allUp.Seconds(), "s-for-1000")
	b.ReportMetric(slowest.Seconds(), "s-slowest")
}
