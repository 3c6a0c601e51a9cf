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
	"vtpe/bgp/wire"
)

// world is the routers of a plan, and the sessions of their customers.
type world struct {
	*bt.Network
	routers   map[int]*bt.Router
	customers map[[2]int]*bt.Peer // by PE and port
}

func start(n *bt.Network) world {
	w := world{n, map[int]*bt.Router{}, map[[2]int]*bt.Peer{}}
	for _, id := range slices.Concat(pes, reflectors) {
		w.routers[id] = n.Router(id)
	}
	return w
}

func offering(n bgp.Neighbor, constrained bool) bgp.Neighbor {
	n.Families = append(n.Families, wire.EncapV4)
	if constrained {
		n.Families = append(n.Families, wire.RTConstraint)
	}
	return n
}

// speak has the customers of a PE connect where they can, and say what the plan has them say.
func (w world) speak(id int, pe *pePlan) {
	standing := map[int]*bt.Peer{}
	for _, n := range w.routers[id].Neighbors() {
		switch port := slices.Index(vrfNames, n.VRF) + 1; {
		case port != 0 && n.State == bgp.Established:
			standing[port] = w.customers[[2]int{id, port}]
		case port != 0 && n.State == bgp.Active:
			standing[port] = w.DialCE(customerHost, id, port, customerAS)
		}
	}
	for i := range vrfNames {
		ce := standing[i+1]
		w.customers[[2]int{id, i + 1}] = ce
		if ce == nil {
			continue
		}
		for _, p := range sitePrefixes {
			if slices.Contains(pe.site, p) {
				ce.Announce(bt.IP(p), bt.Through(customerAS))
			} else {
				ce.Withdraw(bt.IP(p))
			}
		}
	}
}

func (p *plan) apply(w world) {
	n, routers := w.Network, w.routers
	for link, cut := range p.cut {
		n.Mend(link[0], link[1])
		if cut {
			n.Cut(link[0], link[1])
		}
	}
	for i, id := range reflectors {
		r := routers[id]
		r.Config.Neighbors = []bgp.Neighbor{offering(bt.Neighbor(reflectors[1-i]), true)}
		for _, pe := range pes {
			client := offering(bt.Client(pe), true)
			client.Rules = map[wire.Family]bgp.Rules{wire.VPNv4: {Import: policies[p.policies[pe]]}}
			if p.oneCluster {
				client.ClusterID = bt.Addr(100)
			}
			r.Config.Neighbors = append(r.Config.Neighbors, client)
		}
		r.Apply()
	}
	for _, id := range pes {
		r, pe := routers[id], p.pes[id]
		r.Config.Neighbors = []bgp.Neighbor{offering(bt.Neighbor(8), pe.constrained),
			offering(bt.Neighbor(9), pe.constrained)}
		r.Prefixes, r.Encapsulation, r.Config.VRFs = pe.prefixes, pe.encapsulation, nil
		r.Source, r.VRFs, r.NoVT = bt.Addr(pe.source), nil, nil
		for _, name := range slices.Sorted(maps.Keys(pe.vrfs)) {
			r.VRFs = append(r.VRFs, pe.vrfs[name])
			if pe.noVT[name] {
				r.NoVT = append(r.NoVT, name)
			}
			if c, ok := pe.customers[name]; ok {
				r.Config.VRFs = append(r.Config.VRFs, bgp.VRF{Name: name, Neighbors: []bgp.Neighbor{c}})
			}
		}
		r.Apply()
		for i, name := range vrfNames {
			port := i + 1
			if pe.unplugged[name] {
				port = 0
			}
			r.SetPort(name, port, pe.local[name]...)
		}
		w.speak(id, pe)
		for host, metric := range pe.metrics {
			r.SetMetric(host, metric)
		}
		r.ResolveAgain()
	}
}

// outcome describes the network without its allocated numbers, having checked
// that every label leads where it should and that none has leaked.
func outcome(t *testing.T, w world) (lines []string) {
	bt.Settle()
	bt.Pass(max(l3vpn.Linger, retention+5*time.Second))
	routers := w.routers
	for _, id := range slices.Sorted(maps.Keys(routers)) {
		r := routers[id]
		state := r.State()
		labels := len(state.Labels)
		for key, vias := range state.Routes {
			for _, via := range vias {
				if !via.PE.IsValid() {
					continue
				}
				far := routers[int(via.PE.As4()[3]%10)]
				if name := far.State().Labels[via.Label]; name == "" || name != nameOf(far, via.RD.String()) ||
					via.Offers != far.Encapsulation {
					t.Errorf("router %d: %v has %+v, and that label is VRF %q's", id, key, via, name)
				}
			}
		}
		for _, near := range state.Tunnels {
			if near.LocalLabel != 0 {
				labels++
			}
			if near.LocalPair {
				labels++
			}
			lines = append(lines, fmt.Sprint(id, near.Key, near.LocalPair, near.RemotePair, near.Offers))
			if near.RemoteLabel != 0 {
				far := routers[int(near.RemotePE.As4()[3]%10)]
				rd := r.VRFs[slices.IndexFunc(r.VRFs, func(v l3vpn.VRF) bool { return v.Name == near.VRF })].RD
				if got := tunnel(far, nameOf(far, near.RemoteRD.String()), rd.String(),
					int(r.Source.As4()[3])); got.LocalLabel != near.RemoteLabel {
					t.Errorf("router %d: %+v, but the far end is %+v", id, near, got)
				}
			}
		}
		wantInUse(t, r, labels)
		for _, line := range slices.Concat([]string{fmt.Sprint("labels ", len(state.Labels), ", to routers ",
			len(state.Hops))}, r.Routes(), r.Tunnels()) {
			lines = append(lines, fmt.Sprint(id, " ", line))
		}
		for _, neighbor := range r.Neighbors() {
			lines = append(lines,
				fmt.Sprint(id, neighbor.VRF, neighbor.Address, neighbor.State == bgp.Established, neighbor.Families))
		}
	}
	for at, ce := range w.customers {
		if ce != nil {
			for _, p := range ce.Routes() {
				lines = append(lines, fmt.Sprint("customer ", at, p, ce.Route(bt.IP(p))))
			}
		}
	}
	slices.Sort(lines)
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

// retention is that of the VRFs in half of the runs. The others retain nothing.
const retention = 5 * time.Minute

func TestEditsAndFlapsEndAsAFreshStartDoes(t *testing.T) {
	var routes, tunnels int
	for seed := range uint64(20) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			p, r := newPlan(), rand.New(rand.NewPCG(seed, 0))
			p.retention = retention * time.Duration(seed%2)
			var edited []string
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				w := start(n)
				for range 100 {
					p.edit(r)
					p.apply(w)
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
				p.apply(w)
				edited = outcome(t, w)
			})
			bt.Run(t, func(t *testing.T, n *bt.Network) {
				w := start(n)
				p.apply(w)
				bt.Want(t, edited, outcome(t, w)...)
				routes, tunnels = routes+len(w.routers[1].Routes()), tunnels+len(w.routers[1].Tunnels())
			})
		})
	}
	if routes == 0 || tunnels == 0 {
		t.Errorf("the plans gave %d routes and %d tunnels to compare", routes, tunnels)
	}
}
