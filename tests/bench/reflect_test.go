package bench

import (
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"vtpe/bgp/wire"
	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// A reflection is one client's routes, passed to some others.
type reflection struct {
	routes, perUpdate, sinks int
	withdraw                 bool // afterwards
}

// reflected is what a reflection took: seconds, and megabytes.
type reflected struct{ announce, withdraw, cpu, memory samples }

func BenchmarkReflect(b *testing.B) {
	atBothSizes(b, million, func(b *testing.B, routes int) {
		r := reflection{routes: routes, perUpdate: routesPerSet, sinks: 1, withdraw: true}
		size := thousands(routes) + " routes"
		ours, bird := r.compare(b)
		compare := func(name string, theirs reflected) {
			results.add(row{"Reflect to one client", size, "s", ours.announce.median(), name, theirs.announce.median()})
			results.add(row{"… peak memory", size, "MB", ours.memory.median(), name, theirs.memory.median()})
		}
		compare("BIRD", bird)
		results.add(row{"… CPU time", size, "s", ours.cpu.median(), "BIRD", bird.cpu.median()})
		results.add(row{"Withdraw them", size, "s", ours.withdraw.median(), "BIRD", bird.withdraw.median()})
		r.withdraw = false
		if routes < million || *slow {
			var frr, gobgp reflected
			r.run(b, startFRR, &frr)
			r.run(b, spawnGoBGP, &gobgp)
			compare("FRR", frr)
			compare("GoBGP", gobgp)
		}
	})
}

func BenchmarkTwentyClients(b *testing.B) {
	atBothSizes(b, million, func(b *testing.B, routes int) {
		reflection{routes: routes, perUpdate: routesPerSet, sinks: 20}.report(b, "Reflect to 20 clients")
	})
}

func BenchmarkOnePerUpdate(b *testing.B) {
	atBothSizes(b, million, func(b *testing.B, routes int) {
		reflection{routes: routes, perUpdate: 1, sinks: 1}.report(b, "Reflect one route per UPDATE")
	})
}

func (r reflection) report(b *testing.B, work string) {
	ours, bird := r.compare(b)
	size := thousands(r.routes) + " routes"
	results.add(row{work, size, "s", ours.announce.median(), "BIRD", bird.announce.median()})
	results.add(row{"… CPU time", size, "s", ours.cpu.median(), "BIRD", bird.cpu.median()})
	results.add(row{"… peak memory", size, "MB", ours.memory.median(), "BIRD", bird.memory.median()})
}

func (r reflection) compare(b *testing.B) (ours, bird reflected) {
	for range *rounds {
		r.run(b, startVTPE, &ours)
		r.run(b, startBIRD, &bird)
	}
	return ours, bird
}

// run starts a fresh reflector, and times it from the source's first byte to the last sink's last route.
func (r reflection) run(b *testing.B, startReflector reflector, into *reflected) {
	l := newLab(b)
	defer l.Close()
	var nodes []*lab.Node
	var addresses []netip.Addr
	for i := range r.sinks + 1 {
		n := rig.AddNode(b, l, uint8(1+i), lab.Veth)
		nodes, addresses = append(nodes, n), append(addresses, n.Address)
	}
	process := startReflector(b, rig.AddNode(b, l, reflectorNumber, lab.Veth), addresses)

	f := fullTable(r.routes, addresses[0])
	source, sinks := dial(b, nodes[0], lab.Address(reflectorNumber), vpn4), map[*client]*tally{}
	source.ignore()
	for _, n := range nodes[1:] {
		c := dial(b, n, lab.Address(reflectorNumber), vpn4)
		rig.Must(b, c.send(wire.AppendUpdate(nil, vpn4, nil, nil, nil)))
		sinks[c] = &tally{feed: f, has: make([]bool, r.routes)}
	}
	pass := func(stream []byte, count int) float64 {
		settle(b, process)
		var all errgroup.Group
		began := time.Now()
		all.Go(func() error { return source.send(stream) })
		for c, t := range sinks {
			all.Go(func() error { return c.receive(t, count) })
		}
		rig.Must(b, all.Wait())
		return time.Since(began).Seconds()
	}
	before := cpuTime(b, process)
	into.announce.add(pass(f.announcements(r.perUpdate), r.routes))
	into.cpu.add((cpuTime(b, process) - before).Seconds())
	into.memory.add(peakMemory(b, process))
	if r.withdraw {
		into.withdraw.add(pass(f.withdrawals(), 0))
	}
}
