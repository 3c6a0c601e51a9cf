package vt_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/l3vpn"
)

var (
	pes        = []int{1, 2, 3}
	reflectors = []int{8, 9}
	vrfNames   = []string{"red", "green", "blue"}
)

// plan is all that an operator or the underlay can decide about a network of
// three PEs and two reflectors.
type plan struct {
	pes        map[int]*pePlan
	cut        map[[2]int]bool
	oneCluster bool
}

type pePlan struct {
	source  int
	vrfs    map[string]l3vpn.VRF
	noVT    map[string]bool
	local   map[string][]string
	metrics map[int]int
}

func newPlan() *plan {
	p := &plan{pes: map[int]*pePlan{}, cut: map[[2]int]bool{}}
	for _, id := range pes {
		p.pes[id] = &pePlan{id, map[string]l3vpn.VRF{}, map[string]bool{}, map[string][]string{}, map[int]int{}}
	}
	return p
}

func pick[T any](r *rand.Rand, from []T) T { return from[r.IntN(len(from))] }

// edit makes one random change. The pools are small, so that things collide.
func (p *plan) edit(r *rand.Rand) {
	id, name := pick(r, pes), pick(r, vrfNames)
	pe := p.pes[id]
	targets := []string{"", "7:1", "7:1", "7:2", "7:1 7:2", "7:2 7:3"}
	switch r.IntN(16) {
	case 0:
		delete(pe.vrfs, name)
	case 1:
		pe.noVT[name] = r.IntN(3) == 0
	case 2:
		p.cut[[2]int{id, pick(r, reflectors)}] = r.IntN(2) == 0
	case 3:
		pe.metrics[pick(r, pes)] = pick(r, []int{bt.Unreachable, 0, 10, 20})
	case 4:
		pe.source = pick(r, []int{id, id, id + 10})
	case 5:
		p.oneCluster = !p.oneCluster
	case 6, 7, 8, 9:
		pe.local[name] = slices.DeleteFunc([]string{"10.0.0.0/8", "10.1.0.0/16", "2001:db8::/32", fmt.Sprintf("10.9.%d.0/24", id)},
			func(string) bool { return r.IntN(2) == 0 })
	default:
		v := bt.VRF(name, pick(r, []string{"1:1", "1:2", "1:3", "1:4"}), pick(r, targets), pick(r, targets))
		old, exists := pe.vrfs[name]
		if v.WaitForLabel = r.IntN(2) == 0; exists && r.IntN(2) == 0 {
			v.RD = old.RD
		}
		for _, other := range pe.vrfs {
			if other.RD != v.RD || other.Name == name {
				continue
			}
			if other.RD = old.RD; exists {
				pe.vrfs[other.Name] = other // they swap
			} else {
				delete(pe.vrfs, other.Name) // it is renamed
			}
		}
		pe.vrfs[name] = v
	}
}

func start(n *bt.Network) map[int]*bt.Router {
	routers := map[int]*bt.Router{}
	for _, id := range slices.Concat(pes, reflectors) {
		routers[id] = n.Router(id)
	}
	return routers
}

func (p *plan) apply(n *bt.Network, routers map[int]*bt.Router) {
	for link, cut := range p.cut {
		if n.Mend(link[0], link[1]); cut {
			n.Cut(link[0], link[1])
		}
	}
	for i, id := range reflectors {
		r := routers[id]
		r.Config.Neighbors = []bgp.Neighbor{bt.Neighbor(reflectors[1-i])}
		for _, pe := range pes {
			client := bt.Client(pe)
			if p.oneCluster {
				client.ClusterID = bt.Addr(100)
			}
			r.Config.Neighbors = append(r.Config.Neighbors, client)
		}
		r.Apply()
	}
	for _, id := range pes {
		r, pe := routers[id], p.pes[id]
		r.Config.Neighbors = []bgp.Neighbor{bt.Neighbor(8), bt.Neighbor(9)}
		r.Source, r.VRFs, r.NoVT = bt.Addr(pe.source), nil, nil
		for _, name := range slices.Sorted(maps.Keys(pe.vrfs)) {
			if r.VRFs = append(r.VRFs, pe.vrfs[name]); pe.noVT[name] {
				r.NoVT = append(r.NoVT, name)
			}
		}
		r.Apply()
		for _, name := range vrfNames {
			r.SetLocal(name, pe.local[name]...)
		}
		for host, metric := range pe.metrics {
			r.SetMetric(host, metric)
		}
		r.ResolveAgain()
	}
}

// outcome describes the network without its allocated numbers, having checked
// that every label leads where it should and that none has leaked.
func outcome(t *testing.T, routers map[int]*bt.Router) (lines []string) {
	bt.Settle()
	for _, id := range slices.Sorted(maps.Keys(routers)) {
		r := routers[id]
		state, labels := r.State(), len(r.VRFs)
		for key, vias := range state.Routes {
			via := vias[0]
			if !via.PE.IsValid() {
				continue
			}
			far := routers[int(via.PE.As4()[3]%10)]
			if name := far.State().Labels[via.Label]; name == "" || name != nameOf(far, via.RD.String()) {
				t.Errorf("router %d: %v has label %d, which is VRF %q's", id, key, via.Label, name)
			}
		}
		for _, near := range state.Tunnels {
			if near.LocalLabel != 0 {
				labels++
			}
			if near.RemoteLabel != 0 {
				far := routers[int(near.RemotePE.As4()[3]%10)]
				rd := r.VRFs[slices.IndexFunc(r.VRFs, func(v l3vpn.VRF) bool { return v.Name == near.VRF })].RD
				if got := tunnel(far, nameOf(far, near.RemoteRD.String()), rd.String(), int(r.Source.As4()[3])); got.LocalLabel != near.RemoteLabel {
					t.Errorf("router %d: %+v, but the far end is %+v", id, near, got)
				}
			}
		}
		wantInUse(t, r, labels)
		lines = slices.Concat(lines, []string{fmt.Sprint("router ", id, ": VRFs ", len(state.Labels))}, r.Routes(), r.Tunnels())
		for _, neighbor := range r.Neighbors() {
			lines = append(lines, fmt.Sprint(neighbor.Address, neighbor.State == bgp.Established, neighbor.Families))
		}
	}
	return lines
}

func nameOf(r *bt.Router, rd string) string {
	for _, v := range r.VRFs {
		if v.RD.String() == rd {
			return v.Name
		}
	}
	return ""
}

func TestEditsAndFlapsEndAsAFreshStartDoes(t *testing.T) {
	var routes, tunnels int
	for seed := range uint64(40) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			p, r := newPlan(), rand.New(rand.NewPCG(seed, 0))
			var edited []string
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				routers := start(n)
				for range 80 {
					p.edit(r)
					p.apply(n, routers)
					// Without a pause, the next edit meets this one's messages in flight.
					time.Sleep(pick(r, []time.Duration{0, 0, 50 * time.Millisecond, 5 * time.Second}))
				}
				// A label that an unreachable next hop keeps away would leave one
				// network waiting for it, and another, which once had it, not.
				for _, pe := range p.pes {
					for host, metric := range pe.metrics {
						pe.metrics[host] = max(0, metric)
					}
				}
				p.apply(n, routers)
				edited = outcome(t, routers)
			})
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				routers := start(n)
				p.apply(n, routers)
				bt.Want(t, edited, outcome(t, routers)...)
				routes, tunnels = routes+len(routers[1].Routes()), tunnels+len(routers[1].Tunnels())
			})
		})
	}
	if routes == 0 || tunnels == 0 {
		t.Errorf("the plans gave %d routes and %d tunnels to compare", routes, tunnels)
	}
}
