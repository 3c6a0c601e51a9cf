package tests

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"vtpe/bgp/l3vpn"
	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

var (
	faultSeed  = flag.Uint64("fault.seed", 1, "the first seed of the fault test")
	faultSeeds = flag.Uint64("fault.seeds", 1, "how many seeds it tries")
	faultSteps = flag.Int("fault.steps", 40, "how many faults each has")
)

// A stormy network is two PEs and their reflector. The PEs have two customers with the same
// addresses, and ports for more. With an even seed they are each other's neighbors too.
type stormy struct {
	*network
	seed      uint64
	random    *rand.Rand
	pes       []*node
	reflector *node
	customers [2][2]*vrf // by customer and PE
	ce        *ce        // the first customer's, on the first PE
	audit     *auditor
}

func newStormy(n *network, seed uint64) *stormy {
	n.Helper()
	s := &stormy{network: n, seed: seed, random: rand.New(rand.NewPCG(seed, 0))}
	s.pes = []*node{n.addNode(1, lab.Relayed), n.addNode(2, lab.Relayed)}
	if seed%2 == 0 {
		peer(s.pes[0], s.pes[1])
	}
	s.reflector = n.addReflector(s.pes...)
	for i, pe := range s.pes {
		s.customers[0][i], s.customers[1][i] = pe.addVRF("red", "65000:11"), pe.addVRF("blue", "65000:12")
		pe.usualVT = lab.Object{"retention-seconds": 2} // since a reboot can hide that an edit removed a tunnel
		for _, port := range ports {
			_, err := pe.AddSite(port, 0)
			n.must(err)
		}
	}
	s.ce = s.customers[0][0].addCE()
	return s
}

// connect waits until every site reaches its customer's other, and the LANs behind the CE.
func (s *stormy) connect() {
	s.Helper()
	for _, c := range s.customers {
		connect(c[0], c[1])
	}
	for _, host := range s.ce.hosts {
		s.must(s.customers[0][1].site.Reach(s.ctx(), s.ce.site, host))
	}
}

// strike does one thing to one router, and returns its name.
func (s *stormy) strike() string {
	s.Helper()
	switch s.random.IntN(8) {
	case 0:
		return s.strikeCE()
	case 1:
		return "reflector " + s.strikeDaemon(s.reflector)
	}
	i := s.random.IntN(2)
	pe, which := s.pes[i], s.random.IntN(2)
	customer, events := s.customers[which][i], &s.audit.events[which]
	kind := s.random.IntN(17)
	if pe.daemon == nil || kind < 3 {
		return s.strikeDaemon(pe)
	}
	switch kind {
	case 3:
		pe.stop()
		s.must(pe.Cleanup())
		s.audit.rebooted[i] = true
		return "cleanup"
	case 4:
		pe.run("ip", "link", "set", customer.Name, "down")
		pe.run("ip", "link", "set", customer.Name, "up")
		events.flapped = true
		return "flap"
	case 5:
		s.partition(s.random.IntN(3) == 0)
		return "partition"
	case 6:
		events.recreated = true
		pe.set(lab.Delete(customer.path()))
		pe.apply()
		return "recreate"
	case 7:
		mode := []string{"PER_PREFIX", "PER_NEXTHOP", "INSTANCE_LABEL"}[s.random.IntN(3)]
		marking := s.random.IntN(2) == 0
		events.direct = events.direct || !marking
		pe.set(lab.Update(customer.path()+"/encapsulation/config/label-allocation-mode", mode),
			lab.Update(customer.path()+"/vt/pm/config/alternate-marking", marking))
		return "relabel"
	case 8:
		pe.setUnderlay(false)
		s.pause()
		pe.setUnderlay(true)
		return "underlay"
	case 9:
		pe.Out.Drop(everyNth(2 + s.random.IntN(20)))
		s.pause()
		pe.Out.Drop(nil)
		return "loss"
	case 10:
		pe.In.Duplicate(everyNth(2 + s.random.IntN(20)))
		s.pause()
		pe.In.Duplicate(nil)
		return "duplication"
	}
	pe.editAtRandom(s.random)
	return "edit"
}

// everyNth picks among customers' packets and measurement messages alike.
func everyNth(n int) func(lab.Frame) bool {
	seen := 0
	return func(f lab.Frame) bool {
		seen++
		return f.Labels != nil && seen%n == 0
	}
}

func (s *stormy) pause() { time.Sleep(time.Duration(s.random.IntN(150)) * time.Millisecond) }

// strikeDaemon does what can be done to a PE and a reflector alike.
func (s *stormy) strikeDaemon(p *node) string {
	s.Helper()
	if p.daemon == nil {
		p.start()
		return "start"
	}
	switch s.random.IntN(3) {
	case 0:
		p.kill()
		return "kill"
	case 1:
		p.stop()
		return "stop"
	}
	neighbor := p.neighbors[s.random.IntN(len(p.neighbors))]
	p.set(lab.Update(lab.NeighborPath(neighbor.Address)+"/config/enabled", s.random.IntN(2) == 0))
	return "neighbor"
}

func (s *stormy) strikeCE() string {
	s.Helper()
	if s.ce.bird == nil {
		s.ce.start()
		return "CE start"
	}
	s.ce.kill()
	return "CE kill"
}

// partition cuts the first PE off for a moment or, if long, until a hold timer has ended its session with the
// reflector.
func (s *stormy) partition(long bool) {
	s.Helper()
	near, far := s.pes[0], s.reflector
	long = long && near.daemon != nil && far.daemon != nil
	if long {
		far.apply()
		near.set(lab.Replace("/", near.config()),
			lab.Update(lab.NeighborPath(far.Address)+"/timers/config/hold-time", 3))
		near.await(lab.NeighborPath(far.Address), want{"timers/state/negotiated-hold-time": 3})
	}
	near.cutOff(true)
	time.Sleep(100 * time.Millisecond)
	if long {
		near.awaitSession(far, false)
	}
	near.cutOff(false)
}

var goroutineOwner = regexp.MustCompile(`(?m)^vtpe/(bgp|fib|pm|internal)\S*\(`)

// goroutines ends the daemon, and lists where its lasting goroutines began, but for the gNMI server's.
func (p *node) goroutines() (began []string) {
	p.net.Helper()
	before := len(p.Log())
	p.net.must(p.daemon.Signal(syscall.SIGQUIT))
	<-p.daemon.Done()
	p.daemon = nil
	for stack := range strings.SplitSeq(p.Log()[before:], "\n\n") {
		frames := goroutineOwner.FindAllString(stack, -1)
		timer := strings.Contains(stack, "time.goFunc") || strings.Contains(stack, "router.(*Router).pause")
		if len(frames) > 0 && !timer && !strings.Contains(stack, "vtpe/server") {
			began = append(began, frames[len(frames)-1])
		}
	}
	slices.Sort(began)
	return began
}

func TestFaultsEndLikeAFreshStart(t *testing.T) {
	for i := range *faultSeeds {
		t.Run(fmt.Sprint("seed ", *faultSeed+i), func(t *testing.T) {
			weather(newStormy(newRacingNetwork(t), *faultSeed+i))
		})
	}
}

// faultsInARound come between two audits. Most rounds then have no reboot, and must be exact.
const faultsInARound = 10

// mend starts all that is not running, on the configuration that it should have, and waits for the tunnels.
func (s *stormy) mend() {
	s.Helper()
	if s.ce.bird == nil {
		s.ce.start()
	}
	for _, p := range s.nodes {
		if p.daemon == nil {
			p.start()
		}
		p.apply()
	}
	for _, c := range s.customers {
		measured := want{operStatus: "UP", responding: true, method: marked}
		c[0].await(c[1], measured)
		c[1].await(c[0], measured)
	}
}

func weather(s *stormy) {
	s.start()
	s.ce.start()
	s.connect()
	sent := map[*vrf]lab.Flows{}
	for _, c := range s.customers {
		sent[c[0]] = c[0].flows(2, c[1].addresses()...)
		sent[c[1]] = c[1].flows(4, append(c[0].addresses(), s.ce.hosts...)...) // though only one customer has those
	}
	s.audit = s.newAuditor(sent)
	struck := map[string]int{}
	for round := range slices.Chunk(make([]struct{}, *faultSteps), faultsInARound) {
		s.steady(slices.Concat(slices.Collect(maps.Values(sent))...))
		var faults []string
		for range round {
			faults = append(faults, s.strike())
			struck[faults[len(faults)-1]]++
			s.pause() // so that the next may strike half-way
			s.audit.checkGrowth(faults)
		}
		s.mend()
		s.stopTraffic()
		s.audit.checkBooks(faults)
	}

	for customer, c := range s.customers {
		for i, v := range c {
			for _, wrong := range []*vrf{v, s.customers[1-customer][0], s.customers[1-customer][1]} {
				if n := sent[v].Arrived(wrong.site); n != 0 {
					s.Errorf("%d packets from %s have reached %s", n, v.site.Name, wrong.site.Name)
				}
			}
			if sent[v].Arrived(c[1-i].site) == 0 {
				s.Errorf("nothing from %s has arrived", v.site.Name)
			}
		}
	}
	s.compareWithFreshStart()
	s.Logf("survived %v; audited %v", struck, s.audit.kinds)
}

func (s *stormy) compareWithFreshStart() {
	s.Helper()
	fresh := newStormy(networkOf(s.T, vtpe), s.seed)
	for i, p := range fresh.nodes {
		p.vrfs = s.nodes[i].vrfs
		p.start("--config", fresh.file(p.Name+".json", p.config()))
	}
	fresh.ce.start()
	fresh.connect()
	// a label that has been replaced may still forward
	ctx, cancel := context.WithTimeout(s.Context(), l3vpn.Linger+rig.Patience)
	defer cancel()
	s.must(lab.Until(ctx, func() error {
		err := differ("what the CE has heard", fresh.ce.heard(), s.ce.heard())
		for i, p := range s.nodes {
			err = errors.Join(err, differ(p.Name, fresh.describe(i), s.describe(i)))
		}
		if fresh.ce.heard() == "" {
			return errors.New("the CE has heard nothing")
		}
		return err
	}))
	for _, p := range s.nodes {
		s.eventually(func() error {
			_, since, _ := strings.Cut(lastRun(p.Log()), "restarting gracefully")
			return differ("whether a restart is under way", false,
				since != "" && !strings.Contains(since, "graceful restart is complete"))
		})
	}
	// One of each network: the others begin to dial as soon as it is gone.
	i := s.random.IntN(len(s.nodes))
	wanted := fresh.nodes[i].goroutines()
	s.must(differ("the goroutines", wanted, s.nodes[i].goroutines()))
	if len(wanted) == 0 {
		s.Error("no goroutine has been seen")
	}
}

// lastRun returns the part of a log that follows the last daemon but one's start.
func lastRun(log string) string {
	const started = "vtpe is running"
	earlier := log[:strings.LastIndex(log, started)]
	return log[max(strings.LastIndex(earlier, started), 0):]
}
