package tests

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

var (
	hostSeed     = flag.Uint64("host.seed", 1, "the first seed of the test of host settings")
	hostSeeds    = flag.Uint64("host.seeds", 1, "how many seeds it tries")
	hostOnly     = flag.String("host.only", "", "a pattern for the only settings that it applies")
	hostSkip     = flag.String("host.skip", "^$", "a pattern for settings that it leaves out")
	hostPatience = flag.Duration("host.patience", rig.Patience, "how long it waits for anything")
)

// A moment is when a round's first settings are applied.
type moment string

const (
	beforeStart  moment = "before the first start"
	whileStopped moment = "while the daemon is stopped"
	whileRunning moment = "while the daemon runs"
)

// A round is some settings that a host has at once, and obstacles that it has beside them, one at a time.
type round struct {
	core          lab.Family
	encapsulation string
	moment        moment
	first, later  []setting // applied at the moment, and once the network works
	obstacles     []setting

	filtersReversePath bool // whether it may
}

func (r *round) String() string {
	names := func(settings []setting) string {
		var all []string
		for _, s := range settings {
			all = append(all, s.name)
		}
		return strings.Join(all, "; ")
	}
	return fmt.Sprintf("%s over %s\n%s: %s\nlater: %s\nobstacles: %s",
		r.encapsulation, r.core, r.moment, names(r.first), names(r.later), names(r.obstacles))
}

// deal spreads the settings over a round for each encapsulation and core. Each is in at least one.
func deal(seed uint64, settings []setting) (rounds []*round) {
	random := rand.New(rand.NewPCG(seed, 0))
	for _, core := range lab.Families {
		moments := []moment{beforeStart, whileStopped, whileRunning}
		if random.IntN(2) == 0 {
			slices.Reverse(moments[1:])
		}
		for i, k := range random.Perm(len(moments)) {
			encapsulation := []string{"GRE", "UDP", "MPLS"}[k]
			rounds = append(rounds, &round{core: core, encapsulation: encapsulation, moment: moments[i]})
		}
	}
	for i, k := range random.Perm(len(rounds)) {
		rounds[k].filtersReversePath = i%2 == 0
	}
	var free, dependent []setting // what the latter need depends on the former
	for _, k := range random.Perm(len(settings)) {
		if settings[k].needs == nil {
			free = append(free, settings[k])
		} else {
			dependent = append(dependent, settings[k])
		}
	}
	for _, s := range slices.Concat(free, dependent) {
		fitting := slices.DeleteFunc(slices.Clone(rounds), func(r *round) bool { return !r.fits(s) })
		sure := fitting[random.IntN(len(fitting))]
		for _, r := range fitting {
			chance, first := random.IntN(12), random.IntN(2) == 0
			dealt := r == sure || s.often && chance < 6 || s.problem == "" && chance == 0
			if dealt {
				r.add(s, first)
			}
		}
	}
	return rounds
}

// narrow leaves out the settings that the flags exclude. The others stay where they were dealt.
func (r *round) narrow() {
	only, skip := regexp.MustCompile(*hostOnly), regexp.MustCompile(*hostSkip)
	excluded := func(s setting) bool { return !only.MatchString(s.name) || skip.MatchString(s.name) }
	for _, settings := range []*[]setting{&r.first, &r.later, &r.obstacles} {
		*settings = slices.DeleteFunc(*settings, excluded)
	}
}

func (r *round) has(name string) bool {
	return slices.ContainsFunc(slices.Concat(r.first, r.later), func(s setting) bool { return s.name == name })
}

func (r *round) fits(s setting) bool {
	return (s.needs == nil || s.needs(r)) && (!s.early || r.moment != whileRunning)
}

func (r *round) add(s setting, first bool) {
	first = first && r.moment != whileRunning && (!s.internal || r.moment != beforeStart)
	switch {
	case s.problem != "":
		r.obstacles = append(r.obstacles, s)
	case first || s.early:
		r.first = append(r.first, s)
	default:
		r.later = append(r.later, s)
	}
}

// play applies a round's settings under traffic, checks the network with them all, and undoes them.
func (u *untidy) play(r *round) {
	u.Log(r)
	var undos []func()
	apply := func(settings []setting, chosen func(setting) bool) {
		for _, s := range settings {
			if chosen(s) {
				undos = append(undos, s.apply(u))
			}
		}
	}

	u.encapsulation = r.encapsulation
	u.configure(u.far)
	if r.moment != beforeStart {
		u.configure(u.pe)
		u.awaitTunnels()
	}
	if r.moment == whileStopped {
		u.pe.stop()
	}
	obstacles := r.obstacles
	if r.moment != whileRunning {
		u.underTraffic(func() { apply(r.first, func(setting) bool { return true }) })
		if len(obstacles) > 0 {
			u.obstruct(obstacles[0])
			obstacles = obstacles[1:]
		} else {
			u.underTraffic(u.startPE)
		}
	}
	u.awaitService()

	twins := u.underTraffic(func() { apply(r.later, func(s setting) bool { return !s.jolts }) })
	u.must(lab.Until(u.patiently(), func() error { return arrived(twins...) }))
	u.underTraffic(func() { apply(r.later, func(s setting) bool { return s.jolts }) })
	u.awaitService()
	u.demandDelivery()
	for _, s := range obstacles {
		u.obstruct(s)
	}
	u.underTraffic(func() {
		for _, undo := range slices.Backward(undos) {
			undo()
		}
	})
	if u.Failed() {
		u.FailNow()
	}
}

func (u *untidy) startPE() {
	u.Helper()
	u.pe.start()
	u.configure(u.pe)
}

// obstruct applies an obstacle, starts the daemon if there is none, and undoes the obstacle once it is named.
func (u *untidy) obstruct(s setting) {
	u.Log("the obstacle is", s.name)
	neverRan, tunneled := u.pe.Log() == "", u.watch.tunneled
	var undo func()
	u.underTraffic(func() {
		undo = s.apply(u)
		if u.pe.daemon == nil {
			u.startPE()
		}
	})
	u.demandNaming(s)
	if s.problem == "ipsec-policy" {
		u.demandEncryption()
		if neverRan && u.watch.tunneled > tunneled {
			u.Errorf("the daemon has sent %d frames in clear since it started", u.watch.tunneled-tunneled)
		}
	}
	u.underTraffic(undo)
	u.awaitProblems()
}

// Whatever its host has, a PE leaks nothing, and each packet arrives, is counted, or has its problem named.
func TestOrdinaryHostsLeakAndLoseNothing(t *testing.T) {
	t.Parallel()
	for i := range *hostSeeds {
		for _, core := range lab.Families {
			seed := *hostSeed + i
			t.Run(fmt.Sprint("seed ", seed, " over ", core), func(t *testing.T) {
				u := newUntidy(newNetwork(t), core)
				settings := u.settings()
				for _, r := range deal(seed, settings) {
					if r.core == core {
						r.narrow()
						u.play(r)
					}
				}
				if i == 0 && *hostOnly == "" {
					u.playCases(settings)
				}
			})
		}
	}
}
