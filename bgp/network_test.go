package bgp_test

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/wire"
)

// A seed fixes the network and its faults. The order in which goroutines run, and the
// jitter of timers, differ from run to run, so a failure may need -count to come again.
var (
	networkSeed  = flag.Uint64("network.seed", 1, "the seed of the first random network")
	networkSeeds = flag.Uint64("network.seeds", 10, "how many random networks to build")
	networkSteps = flag.Int("network.steps", 10, "how many steps each random network goes through")
)

// quiet is longer than all timers in a row: restart-time, deferral, VT convergence and retention.
const quiet = 7 * time.Minute

func TestRandomNetworksLoseNoRoute(t *testing.T) {
	var total tally
	for seed := *networkSeed; seed < *networkSeed+*networkSeeds; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			bt.Run(t, func(t *testing.T, net *bt.Network) {
				w := startWorld(t, net, newPlan(seed), &total)
				w.check()
				for range *networkSteps {
					pick(w.rand, w.restartOne, w.restartSeveral, w.resetSessions, w.storm)()
					w.check()
				}
				w.removeVRFs()
			})
		})
	}
	t.Logf("%+v", total)
	if *networkSeeds >= 10 && (total.routes == 0 || total.tunnels == 0 || total.protected == 0) {
		t.Errorf("there was nothing to compare: %+v", total)
	}
}

// tally counts what was compared with the model, and the routes that were held to stay through a restart or reset.
type tally struct{ routes, tunnels, protected int }

// world is a plan that runs.
type world struct {
	*plan
	t       *testing.T
	net     *bt.Network
	routers map[*node]*bt.Router
	total   *tally
	history []string
}

func startWorld(t *testing.T, net *bt.Network, p *plan, total *tally) *world {
	w := &world{plan: p, t: t, net: net, routers: map[*node]*bt.Router{}, total: total}
	for _, l := range p.links {
		net.Delay(l.ends[0].id, l.ends[1].id, l.delay)
	}
	for _, n := range p.nodes {
		w.routers[n] = bt.NewRouter(t, n.id, net.Host(n.id))
		w.configure(n).Apply()
	}
	return w
}

func (w *world) note(format string, args ...any) {
	w.history = append(w.history, time.Now().Format("15:04:05.000 ")+fmt.Sprintf(format, args...))
}

// configure gives a router what the plan says, and leaves it to be applied.
func (w *world) configure(n *node) *bt.Router {
	r := w.routers[n]
	r.Config.AS, r.Config.Neighbors, r.VRFs = n.as, w.neighbors(n), n.vrfs
	for i, name := range vrfNames {
		r.SetLocal(name, n.prefixes(i)...)
	}
	return r
}

func (w *world) apply(n *node) {
	if !n.down {
		w.configure(n).Apply()
	}
}

func (w *world) stop(n *node) {
	w.note("stop %d", n.id)
	w.routers[n].Close()
	n.down = true
}

func (w *world) start(n *node, rebooted bool) (swept <-chan bt.State) {
	w.note("start %d, rebooted %v", n.id, rebooted)
	kept := new(w.routers[n].State())
	if rebooted {
		kept = nil
	}
	w.routers[n], n.down = w.net.Successor(w.routers[n]), false
	return w.configure(n).TakeOver(kept)
}

func (w *world) up() []*node {
	return slices.DeleteFunc(slices.Clone(w.nodes), func(n *node) bool { return n.down })
}

func (w *world) restartOne() { w.restart(pick(w.rand, w.up()...)) }

func (w *world) restartSeveral() {
	nodes := w.up()
	w.rand.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	w.restart(nodes[:min(len(nodes), pick(w.rand, 2, 3, 5, len(nodes)))]...)
}

// action is something to do, some time into a step.
type action struct {
	at time.Duration
	do func()
}

func (w *world) moment() time.Duration {
	return time.Duration(w.rand.Int64N(int64(pick(w.rand, 100*time.Millisecond, 5*time.Second))))
}

func (w *world) perform(actions []action) {
	slices.SortStableFunc(actions, func(a, b action) int { return cmp.Compare(a.at, b.at) })
	began := time.Now()
	for _, a := range actions {
		time.Sleep(time.Until(began.Add(a.at)))
		a.do()
	}
	bt.Pass(quiet)
}

// restart restarts routers at about the same time, with their forwarding kept.
func (w *world) restart(nodes ...*node) {
	exposed, borders := exposure{}, 0
	for _, l := range w.links {
		for i, near := range l.ends {
			if slices.Contains(nodes, near.node) && (near.mode != bothRoles || l.ends[1-i].mode == noRestart) {
				exposed.add(l)
			}
		}
		a, b := l.ends[0], l.ends[1]
		if a.as != b.as && slices.Contains(nodes, a.node) && slices.Contains(nodes, b.node) {
			borders++
		}
	}
	if borders > 1 { // they may form a ring, in which someone has to go first
		exposed[everyone] = true
	}

	var actions []action
	before, swept := map[*node]bt.State{}, map[*node]<-chan bt.State{}
	for _, n := range nodes {
		before[n] = w.routers[n].State()
		at := w.moment()
		actions = append(actions,
			action{at, func() { w.stop(n) }},
			action{at + w.moment(), func() { swept[n] = w.start(n, false) }})
	}
	w.perform(actions)
	for _, n := range nodes {
		w.checkTakeover(n, exposed, before[n], <-swept[n])
	}
	w.checkUndisturbed(exposed, nodes)
}

// resetSessions breaks some connections for a while.
func (w *world) resetSessions() {
	exposed := exposure{}
	var actions []action
	for range pick(w.rand, 1, 2, 6) {
		l, at := pick(w.rand, w.links...), w.moment()
		a, b := l.ends[0], l.ends[1]
		if a.mode != bothRoles || b.mode != bothRoles {
			exposed.add(l)
		}
		actions = append(actions,
			action{at, func() { w.cut(l) }},
			action{at + w.moment(), func() { w.net.Mend(a.id, b.id) }})
	}
	w.perform(actions)
	w.checkUndisturbed(exposed, nil)
}

func (w *world) cut(l *link) {
	w.note("cut %v", l)
	w.net.Cut(l.ends[0].id, l.ends[1].id)
}

// storm is faults and edits that may cost routes, each before the last has settled.
// It may leave a router down that the others can do without.
func (w *world) storm() {
	for range 1 + w.rand.IntN(6) {
		n, l := pick(w.rand, w.nodes...), pick(w.rand, w.links...)
		end := &l.ends[w.rand.IntN(2)]
		switch fault := w.rand.IntN(6); {
		case n.down:
			w.start(n, w.rand.IntN(2) == 0)
		case fault == 0:
			w.stop(n)
		case fault == 1:
			w.stop(n)
			w.start(n, true)
		case fault == 2:
			w.chooseVRFs(n)
			w.note("new VRFs on %d", n.id)
			w.apply(n)
		case fault == 3:
			end.constrained = !end.constrained
			w.note("edit %v", l)
			w.apply(end.node)
		case fault == 4:
			w.note("hard reset of %v", l)
			end.disabled = true
			w.apply(end.node)
			end.disabled = false
			w.apply(end.node)
		default:
			w.cut(l)
			time.Sleep(pick(w.rand, time.Second, 2*time.Minute))
			w.net.Mend(l.ends[0].id, l.ends[1].id)
		}
		time.Sleep(pick(w.rand, 0, w.moment(), 2*time.Minute))
	}
	for _, n := range w.nodes {
		spare := !n.transit() || !n.border && n.twin != nil && !n.twin.down
		if n.down && (!spare || len(w.up()) < 2 || w.rand.IntN(2) == 0) {
			w.start(n, w.rand.IntN(2) == 0)
		}
	}
	bt.Pass(quiet)
}

// exposure is the routers whose routes may go for a while, there and elsewhere, because they
// depend on a session that is not graceful.
type exposure map[int]bool

const everyone = 0

func (e exposure) add(l *link) {
	switch a, b := l.ends[0], l.ends[1]; {
	case a.down || b.down:
	case !a.transit():
		e[a.id] = true
	case !b.transit():
		e[b.id] = true
	default:
		e[everyone] = true
	}
}

var farRouter = regexp.MustCompile(`(?: 10\.| fd00:|@192\.0\.2\.)(\d+)`)

// covers reports whether a line about a route or tunnel of a router is about one that is exposed.
func (e exposure) covers(n *node, line string) bool {
	far := n.id
	if m := farRouter.FindStringSubmatch(line); m != nil {
		far, _ = strconv.Atoi(m[1])
	}
	return e[everyone] || e[n.id] || e[far]
}

// checkUndisturbed fails the test if a datapath has been told anything. One that has
// restarted is told everything again, but must lose none of it.
func (w *world) checkUndisturbed(exposed exposure, restarted []*node) {
	for _, n := range w.up() {
		for _, event := range w.routers[n].Events() {
			relearned := slices.Contains(restarted, n) && strings.HasPrefix(event, "+")
			if !relearned && !exposed.covers(n, event) {
				w.t.Errorf("router %d was disturbed: %s", n.id, event)
			}
		}
		for _, route := range w.routers[n].Routes() {
			if !exposed.covers(n, route) {
				w.total.protected++
			}
		}
	}
}

// checkTakeover fails the test unless a router had all back, with the same labels, when it swept.
func (w *world) checkTakeover(n *node, exposed exposure, before, swept bt.State) {
	for key, vias := range before.Routes {
		if line := fmt.Sprint(key); !slices.Equal(swept.Routes[key], vias) && !exposed.covers(n, line) {
			w.t.Errorf("router %d swept with route %s by %v, not %v", n.id, line, swept.Routes[key], vias)
		}
	}
	for key, was := range before.Tunnels {
		is, line := swept.Tunnels[key], fmt.Sprintf("%s %v@%v", key.VRF, key.RemoteRD, key.RemotePE)
		if (is.LocalLabel != was.LocalLabel || is.RemoteLabel != was.RemoteLabel) && !exposed.covers(n, line) {
			w.t.Errorf("router %d swept with tunnel %+v, not %+v", n.id, is, was)
		}
	}
}

// check holds every router to the model, and each label to the router that gave it.
func (w *world) check() {
	if len(w.history) == 0 {
		bt.Pass(quiet)
	}
	states := map[int]bt.State{}
	for _, n := range w.up() {
		states[n.id] = w.routers[n].State()
	}
	for _, n := range w.up() {
		r := w.routers[n]
		r.Events()
		routes, tunnels := w.model(n)
		w.total.routes += len(routes)
		w.total.tunnels += len(tunnels)
		w.compare(n, "route", r.Routes(), routes)
		w.compare(n, "tunnel", r.Tunnels(), tunnels)
		if !w.t.Failed() {
			w.checkLabels(n, states)
		}
	}
	w.stopIfFailed()
	w.note("all is well")
}

func (w *world) compare(n *node, what string, got, want []string) {
	for _, line := range slices.Concat(got, want) {
		if !slices.Contains(got, line) {
			w.t.Errorf("router %d lacks %s %s", n.id, what, line)
		} else if !slices.Contains(want, line) {
			w.t.Errorf("router %d should not have %s %s", n.id, what, line)
		}
	}
}

func (w *world) checkLabels(n *node, states map[int]bt.State) {
	vrfOf := func(rd wire.RD) string { return vrfNames[rd&1] }
	for key, vias := range states[n.id].Routes {
		if via := vias[0]; via.PE.IsValid() && states[int(via.PE.As4()[3])].Labels[via.Label] != vrfOf(via.RD) {
			w.t.Errorf("router %d has %v by %+v, which is not that VRF's label", n.id, key, via)
		}
	}
	for near := range maps.Values(states[n.id].Tunnels) {
		back := near.Key
		back.VRF, back.RemotePE, back.RemoteRD = vrfOf(near.RemoteRD), bt.Addr(n.id), near.Local.RD
		if far := states[int(near.RemotePE.As4()[3])].Tunnels[back]; far.LocalLabel != near.RemoteLabel {
			w.t.Errorf("router %d has %+v, but the far end is %+v", n.id, near, far)
		}
	}
}

// removeVRFs checks that no membership outlives all who wanted it. The default is
// wanted while a session lacks RT constraint.
func (w *world) removeVRFs() {
	for _, n := range w.nodes {
		n.vrfs = nil
		w.apply(n)
	}
	bt.Pass(quiet)
	defaults := 0
	if slices.ContainsFunc(w.links, func(l *link) bool { return !l.ends[0].constrained || !l.ends[1].constrained }) {
		defaults = 1
	}
	for _, n := range w.up() {
		for _, neighbor := range w.routers[n].Neighbors() {
			left := func(f bgp.FamilyState) bool {
				return f.Family.IsVPN() && f.Received > 0 || f.Family == wire.RTConstraint && f.Received > defaults
			}
			if slices.ContainsFunc(neighbor.Families, left) {
				w.t.Errorf("with no VRF left, router %d has from %v: %+v", n.id, neighbor.Address, neighbor.Families)
			}
		}
	}
	w.stopIfFailed()
}

func (w *world) stopIfFailed() {
	if w.t.Failed() {
		w.t.Fatalf("in this network:\n%vafter:\n%s", w.plan, strings.Join(w.history, "\n"))
	}
}
