package tests

import (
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

	"vtpe/internal/lab"
)

var (
	faultSeed  = flag.Uint64("fault.seed", 1, "the first seed of the fault test")
	faultSeeds = flag.Uint64("fault.seeds", 1, "how many seeds it tries")
	faultSteps = flag.Int("fault.steps", 40, "how many faults each has")
)

// A stormy network is two PEs with two customers that have the same addresses, and ports for more.
type stormy struct {
	*network
	random    *rand.Rand
	customers [2][2]*vrf // by customer and PE
}

func newStormy(n *network, seed uint64) *stormy {
	n.Helper()
	s := &stormy{network: n, random: rand.New(rand.NewPCG(seed, 0))}
	n.twoPEs(lab.Relayed)
	for i, pe := range n.nodes {
		s.customers[0][i], s.customers[1][i] = pe.addVRF("red", "65000:11"), pe.addVRF("blue", "65000:12")
		for _, port := range ports {
			_, err := pe.AddSite(port, 0)
			n.must(err)
		}
	}
	return s
}

// strike does one thing to one PE, and returns its name.
func (s *stormy) strike() string {
	s.Helper()
	i := s.random.IntN(2)
	pe, customer := s.nodes[i], s.customers[s.random.IntN(2)][i]
	if pe.daemon == nil {
		pe.start()
		return "start"
	}
	switch s.random.IntN(12) {
	case 0:
		pe.kill()
		return "kill"
	case 1:
		pe.stop()
		return "stop"
	case 2:
		pe.stop()
		s.must(pe.Cleanup())
		return "cleanup"
	case 3:
		pe.run("ip", "link", "set", customer.Name, "down")
		pe.run("ip", "link", "set", customer.Name, "up")
		return "flap"
	case 4:
		s.partition(s.random.IntN(3) == 0)
		return "partition"
	case 5:
		pe.set(lab.Delete(customer.path()))
		pe.apply()
		return "recreate"
	case 6:
		mode := []string{"PER_PREFIX", "PER_NEXTHOP", "INSTANCE_LABEL"}[s.random.IntN(3)]
		pe.set(lab.Update(customer.path()+"/encapsulation/config/label-allocation-mode", mode))
		return "relabel"
	case 7:
		pe.set(lab.Update(lab.NeighborPath(s.nodes[1-i].Address)+"/config/enabled", s.random.IntN(2) == 0))
		return "neighbor"
	}
	pe.editAtRandom(s.random)
	return "edit"
}

// partition drops all between the PEs for a moment or, if long, until a hold timer has ended the session.
func (s *stormy) partition(long bool) {
	s.Helper()
	near, far := s.nodes[0], s.nodes[1]
	if long = long && near.daemon != nil && far.daemon != nil; long {
		far.apply()
		near.set(lab.Replace("/", near.config()), lab.Update(lab.NeighborPath(far.Address)+"/timers/config/hold-time", 3))
		near.await(lab.NeighborPath(far.Address), want{"timers/state/negotiated-hold-time": 3})
	}
	all := func(lab.Frame) bool { return true }
	near.In.Drop(all)
	near.Out.Drop(all)
	if time.Sleep(100 * time.Millisecond); long {
		near.awaitSession(far, false)
	}
	near.In.Drop(nil)
	near.Out.Drop(nil)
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
		if len(frames) > 0 && !strings.Contains(stack, "time.goFunc") && !strings.Contains(stack, "vtpe/server") {
			began = append(began, frames[len(frames)-1])
		}
	}
	slices.Sort(began)
	return began
}

func TestFaultsEndLikeAFreshStart(t *testing.T) {
	for i := range *faultSeeds {
		t.Run(fmt.Sprint("seed ", *faultSeed+i), func(t *testing.T) { weather(newStormy(newRacingNetwork(t), *faultSeed+i)) })
	}
}

func weather(s *stormy) {
	s.start()
	sent := map[*vrf]lab.Flows{}
	for _, c := range s.customers {
		connect(c[0], c[1])
		for i, v := range c {
			sent[v] = v.flows(2, c[1-i].addresses()...)
		}
	}
	s.steady(slices.Concat(slices.Collect(maps.Values(sent))...))
	struck := map[string]int{}
	for range *faultSteps {
		struck[s.strike()]++
		time.Sleep(time.Duration(s.random.IntN(150)) * time.Millisecond) // so that the next may strike half-way
	}
	for _, pe := range s.nodes {
		if pe.daemon == nil {
			pe.start()
		}
		pe.apply()
	}
	for _, c := range s.customers {
		connect(c[0], c[1])
	}
	s.stopTraffic()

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
	s.Logf("survived %v", struck)
}

func (s *stormy) compareWithFreshStart() {
	s.Helper()
	fresh := newStormy(networkOf(s.T, vtpe), 0)
	for i, pe := range fresh.nodes {
		pe.vrfs = s.nodes[i].vrfs
		pe.start("--config", fresh.file(pe.Name+".json", pe.config()))
	}
	for _, c := range fresh.customers {
		connect(c[0], c[1])
	}
	s.eventually(func() error {
		return errors.Join(differ("the first PE", fresh.describe(0), s.describe(0)), differ("the second PE", fresh.describe(1), s.describe(1)))
	})
	for _, pe := range s.nodes {
		s.eventually(func() error {
			_, since, _ := strings.Cut(lastRun(pe.Log()), "restarting gracefully")
			return differ("whether a restart is under way", false, since != "" && !strings.Contains(since, "graceful restart is complete"))
		})
	}
	// One of each pair: the other begins to dial as soon as the first is gone.
	i := s.random.IntN(2)
	wanted := fresh.nodes[i].goroutines()
	if s.must(differ("the goroutines", wanted, s.nodes[i].goroutines())); len(wanted) == 0 {
		s.Error("no goroutine has been seen")
	}
}

// lastRun returns the part of a log that follows the last daemon but one's start.
func lastRun(log string) string {
	const started = "vtpe is running"
	earlier := log[:strings.LastIndex(log, started)]
	return log[max(strings.LastIndex(earlier, started), 0):]
}
