package bgp_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
)

// plan is a random network that is soundly designed: every route can get to every router. So what
// a PE should have follows from the VRFs alone, and the model knows nothing of sessions.
type plan struct {
	rand  *rand.Rand
	nodes []*node
	links []*link

	// How often a session has RT constraint, and an end of one lacks graceful restart or only helps.
	constrained, ungraceful float64
	retention               time.Duration
}

type node struct {
	id      int
	as      uint32
	cluster int   // the ID of its cluster, if it is a reflector
	twin    *node // the other reflector for the same clients
	border  bool  // it has an eBGP session
	vrfs    []l3vpn.VRF
	down    bool
}

// transit reports whether the node passes on routes of others.
func (n *node) transit() bool { return n.cluster != 0 || n.border }

type restartMode string

const (
	noRestart   restartMode = "none"
	helperOnly  restartMode = "helper-only"
	bothRoles   restartMode = "graceful"
	targetCount             = 4
)

type link struct {
	ends   [2]linkEnd
	client bool // the second end is the first's
	delay  time.Duration
}

type linkEnd struct {
	*node
	mode                  restartMode
	constrained, disabled bool
}

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

func newPlan(seed uint64) *plan {
	r := rand.New(rand.NewPCG(seed, 0))
	p := &plan{
		rand: r, constrained: pick(r, 0.5, 0.85, 1), ungraceful: pick(r, 0, 0, 0.1, 0.4),
		retention: pick(r, 0, time.Minute),
	}
	var systems [][]*node
	for i := range pick(r, 1, 1, 2, 3) {
		first := len(p.nodes)
		pick(r, p.addMesh, p.addOneLevel, p.addTwoLevels)(bt.AS + uint32(i))
		systems = append(systems, slices.Clone(p.nodes[first:]))
	}
	for i := 1; i < len(systems); i++ {
		p.joinSystems(systems[i-1], systems[i])
	}
	if len(systems) == 3 && r.IntN(2) == 0 {
		p.joinSystems(systems[0], systems[2])
	}
	for _, n := range p.nodes {
		if n.cluster == 0 || r.IntN(4) == 0 {
			p.chooseVRFs(n)
		}
	}
	return p
}

func (p *plan) addNodes(as uint32, count int) (added []*node) {
	for range count {
		n := &node{id: len(p.nodes) + 1, as: as}
		p.nodes, added = append(p.nodes, n), append(added, n)
	}
	return added
}

func (p *plan) addMesh(as uint32) { p.mesh(p.addNodes(as, 2+p.rand.IntN(2))) }

func (p *plan) addOneLevel(as uint32) {
	var reflectors []*node
	for range 1 + p.rand.IntN(2) {
		reflectors = append(reflectors, p.addCluster(as, p.addNodes(as, 1+p.rand.IntN(3)))...)
	}
	p.mesh(reflectors)
}

func (p *plan) addTwoLevels(as uint32) {
	clients := p.addNodes(as, p.rand.IntN(2))
	for range 2 {
		lower := p.addCluster(as, p.addNodes(as, 1+p.rand.IntN(2)))
		if p.rand.IntN(2) == 0 {
			p.mesh(lower)
		}
		clients = append(clients, lower...)
	}
	p.mesh(p.addCluster(as, clients))
}

// addCluster adds one reflector for the clients, or two, which may share a cluster ID.
func (p *plan) addCluster(as uint32, clients []*node) []*node {
	reflectors, shared := p.addNodes(as, 1+p.rand.IntN(2)), p.rand.IntN(3) > 0
	for _, r := range reflectors {
		r.cluster = r.id
		if shared {
			r.cluster = 200 + reflectors[0].id
		}
		for _, c := range clients {
			p.connect(r, c).client = true
		}
	}
	if len(reflectors) == 2 {
		reflectors[0].twin, reflectors[1].twin = reflectors[1], reflectors[0]
	}
	return reflectors
}

func (p *plan) mesh(nodes []*node) {
	for i, a := range nodes {
		for _, b := range nodes[:i] {
			p.connect(a, b)
		}
	}
}

// joinSystems adds one or two eBGP sessions, between routers of any kind.
func (p *plan) joinSystems(one, other []*node) {
	var last [2]*node
	for range 1 + p.rand.IntN(2) {
		a, b := pick(p.rand, one...), pick(p.rand, other...)
		if last != [2]*node{a, b} {
			p.connect(a, b)
		}
		last, a.border, b.border = [2]*node{a, b}, true, true
	}
}

func (p *plan) connect(a, b *node) *link {
	l := &link{delay: pick(p.rand, 0, time.Millisecond, 7*time.Millisecond, 40*time.Millisecond)}
	for i, n := range []*node{a, b} {
		l.ends[i] = linkEnd{node: n, mode: bothRoles, constrained: true}
		if p.rand.Float64() < p.ungraceful {
			l.ends[i].mode = pick(p.rand, noRestart, helperOnly, helperOnly)
		}
	}
	l.ends[p.rand.IntN(2)].constrained = p.rand.Float64() < p.constrained
	p.links = append(p.links, l)
	return l
}

var vrfNames = []string{"red", "blue"}

// chooseVRFs gives a node new ones: of full meshes, and with targets that differ each way.
func (p *plan) chooseVRFs(n *node) {
	target := func() string { return fmt.Sprint("7:", p.rand.IntN(targetCount)) }
	n.vrfs = nil
	for i, name := range vrfNames[:1+p.rand.IntN(2)] {
		both := target()
		imports, exports := pick(p.rand, both, both, target(), both+" 7:9"), pick(p.rand, both, both, target())
		if p.rand.IntN(8) == 0 {
			imports, exports = "", exports+" 7:9"
		}
		v := bt.VRF(name, fmt.Sprintf("%d:%d", n.id, i), imports, exports)
		v.Retention = p.retention
		n.vrfs = append(n.vrfs, v)
	}
}

// prefixes are those of a node's i'th VRF.
func (n *node) prefixes(i int) []string {
	return []string{fmt.Sprintf("10.%d.%d.0/24", n.id, i), fmt.Sprintf("fd00:%d:%d::/48", n.id, i+1)}
}

func (p *plan) neighbors(n *node) (neighbors []bgp.Neighbor) {
	for _, l := range p.links {
		for i, near := range l.ends {
			if near.node != n {
				continue
			}
			far := l.ends[1-i]
			c := bt.Neighbor(far.id)
			c.PeerAS, c.Enabled, c.ConnectRetry = far.as, !near.disabled, 4*time.Second
			c.HoldTime = 0 // KEEPALIVEs would be most of the test's work
			if near.constrained {
				c.Families = append(c.Families, wire.RTConstraint)
			}
			if l.client && i == 0 {
				c.ReflectorClient, c.ClusterID = true, bt.Addr(n.cluster)
			}
			c.Graceful = bgp.Graceful{
				Enabled: near.mode != noRestart, HelperOnly: near.mode == helperOnly, RestartTime: 90 * time.Second,
			}
			neighbors = append(neighbors, c)
		}
	}
	return neighbors
}

// model returns the routes and tunnels that a node should have, as bgptest writes them.
func (p *plan) model(near *node) (routes, tunnels []string) {
	imports := func(to, from l3vpn.VRF) bool {
		exported := func(rt wire.RouteTarget) bool { return slices.Contains(from.Export, rt) }
		return slices.ContainsFunc(to.Import, exported)
	}
	label := func(name string, carriesTraffic bool) string {
		if carriesTraffic {
			return name
		}
		return "(" + name + ")"
	}
	for _, far := range p.nodes {
		for i, theirs := range far.vrfs {
			for _, ours := range near.vrfs {
				if far.down || ours.RD == theirs.RD {
					continue
				}
				in, out := imports(theirs, ours), imports(ours, theirs)
				via := fmt.Sprintf("%v@%v", theirs.RD, bt.Addr(far.id))
				if far == near {
					via = "in " + theirs.Name
				} else if in || out {
					labels := label("in", in) + " " + label("out", out)
					tunnels = append(tunnels, fmt.Sprint(ours.Name, " ", via, " ", labels))
				}
				for _, prefix := range far.prefixes(i) {
					if out {
						routes = append(routes, fmt.Sprint(ours.Name, " ", prefix, " ", via))
					}
				}
			}
		}
	}
	slices.Sort(routes)
	slices.Sort(tunnels)
	return routes, tunnels
}

func (l *link) String() string {
	a, b := l.ends[0], l.ends[1]
	return fmt.Sprintf("session %d (%s) to %d (%s): client %v, RT constraint %v, delay %v",
		a.id, a.mode, b.id, b.mode, l.client, a.constrained && b.constrained, l.delay)
}

func (p *plan) String() string {
	var text strings.Builder
	for _, n := range p.nodes {
		fmt.Fprintf(&text, "router %d: AS %d, cluster %d, down %v", n.id, n.as, n.cluster, n.down)
		for _, v := range n.vrfs {
			fmt.Fprintf(&text, "; %s imports %v, exports %v", v.Name, v.Import, v.Export)
		}
		text.WriteString("\n")
	}
	for _, l := range p.links {
		fmt.Fprintln(&text, l)
	}
	return text.String()
}
