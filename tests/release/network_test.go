package release

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"testing"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// A node is a PE with one customer, or a reflector.
type node struct {
	*lab.Node
	t      *testing.T
	daemon *lab.Daemon // nil unless one should be running
	site   *lab.Site   // nil on a reflector

	mu     sync.Mutex
	sent   map[netip.Addr]counts // to each other PE, as the wire to the core saw it
	toDrop map[*lab.Stream]int   // how many more of a stream's packets that wire is to drop
}

// counts are the customer's packets on a VT in one direction.
type counts struct{ sent, lost uint64 }

func addNode(t *testing.T, l *lab.Lab, number uint8, link lab.Link, v version) *node {
	t.Helper()
	n := &node{Node: rig.AddNode(t, l, number, link), t: t}
	n.Binary = v.binary
	t.Cleanup(func() { rig.Finish(t, n.Node, n.daemon) })
	return n
}

// startNetwork runs a reflector and its PEs, and waits until all measure each other. It sends no traffic.
func startNetwork(t *testing.T, marking bool, ofReflector version, ofPEs ...version) (reflector *node, pes []*node) {
	t.Helper()
	l := rig.NewLab(t, vtpe)
	reflector = addNode(t, l, 100, lab.Veth, ofReflector)
	reflecting := lab.Config{Address: reflector.Address, Reflector: true}
	for i, v := range ofPEs {
		pe := addNode(t, l, uint8(i+1), lab.Relayed, v)
		site, err := pe.AddSite(rig.Red, lab.Subnet(i+1))
		rig.Must(t, err)
		pe.site, pe.sent, pe.toDrop = site, map[netip.Addr]counts{}, map[*lab.Stream]int{}
		pe.Out.Drop(pe.countAndDrop)
		pes = append(pes, pe)
		reflecting.Neighbors = append(reflecting.Neighbors, lab.Neighbor{Address: pe.Address, Client: true})
	}
	reflector.start()
	reflector.router().Set(t, lab.Replace("/", reflecting))
	for _, pe := range pes {
		config := rig.Config(pe.Address, rig.Red)
		config.Neighbors = []lab.Neighbor{{Address: reflector.Address}}
		config.VRFs[0].PM["alternate-marking"] = marking
		pe.start()
		pe.router().Set(t, lab.Replace("/", config))
	}
	awaitMeasuring(pairs(pes), marking)
	return reflector, pes
}

func (n *node) start() {
	n.t.Helper()
	flags := []string{"--http", httpAddress}
	if n.site == nil {
		flags = append(flags, "--no-fib")
	}
	n.run(rig.Context(n.t), flags...)
}

func (n *node) run(ctx context.Context, flags ...string) {
	n.t.Helper()
	var err error
	n.daemon, err = n.Start(ctx, flags...)
	rig.Must(n.t, err)
}

func (n *node) stop() {
	n.t.Helper()
	daemon := n.daemon
	n.daemon = nil
	rig.Must(n.t, daemon.Stop(rig.Context(n.t)))
}

func (n *node) router() rig.Router { return rig.Router{Address: n.Address, Client: n.daemon.Client} }

func (n *node) read(path string) lab.Leaves {
	n.t.Helper()
	return n.router().Read(n.t, path)
}

func (n *node) await(path string, w rig.Want) lab.Leaves {
	n.t.Helper()
	return n.router().Await(n.t, path, w)
}

// countAndDrop is shown every frame that the PE sends into the core.
func (n *node) countAndDrop(f lab.Frame) (drop bool) {
	const vtAndVPN = 2
	if !f.IsCustomer() || len(f.Labels) != vtAndVPN {
		return false
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	c := n.sent[f.To]
	c.sent++
	for stream, left := range n.toDrop {
		if left > 0 && stream.Carries(f) {
			n.toDrop[stream]--
			c.lost++
			drop = true
		}
	}
	n.sent[f.To] = c
	return drop
}

// A pair is one direction between two PEs.
type pair struct{ from, to *node }

// pairs returns both directions between every two PEs.
func pairs(pes []*node) (all []pair) {
	for _, from := range pes {
		for _, to := range pes {
			if from != to {
				all = append(all, pair{from, to})
			}
		}
	}
	return all
}

func (p pair) String() string { return p.from.Name + " to " + p.to.Name }

func (p pair) reverse() pair { return pair{p.to, p.from} }

// tunnel returns the path of the tunnel at the sending PE.
func (p pair) tunnel() string { return lab.TunnelPath(rig.Red, p.to.Address, rig.RD(p.to.Address)) }

func (p pair) onTheWire() counts {
	p.from.mu.Lock()
	defer p.from.mu.Unlock()
	return p.from.sent[p.to.Address]
}

// awaitMeasuring waits until each tunnel is up, and has had some responses since.
func awaitMeasuring(all []pair, marking bool) {
	const responses = "pm/state/responses-received"
	method := map[bool]string{true: "ALTERNATE_MARKING", false: "DIRECT"}[marking]
	before := map[pair]uint64{}
	for _, p := range all {
		up := p.from.await(p.tunnel(), rig.Want{"state/oper-status": "UP", "loss/state/method": method})
		before[p], _ = up.Uint(responses)
	}
	for _, p := range all {
		p.from.await(p.tunnel(), rig.Want{
			"state/oper-status": "UP", "pm/state/responding": true, responses: rig.AtLeast(before[p] + 3),
			"loss/state/forward-lost-pkts": rig.AtLeast(0), "loss/state/backward-lost-pkts": rig.AtLeast(0),
			"delay/state/two-way-ns": rig.AtLeast(1),
		})
	}
}

// transfer sends TCP both ways, in both families, between the sites of each pair.
func transfer(all []pair) {
	for _, p := range all {
		if p.from.Address.Less(p.to.Address) {
			rig.Transfer(p.from.t, p.from.site, p.to.site)
		}
	}
}

// lose has the core drop so many packets in each family, and checks that as many more arrive.
func (p pair) lose(count int) {
	t := p.from.t
	t.Helper()
	for _, family := range lab.Families {
		stream, err := p.from.site.Stream(p.to.site.Addr(family), lab.Shape{})
		rig.Must(t, err)
		p.from.mu.Lock()
		p.from.toDrop[stream] = count
		p.from.mu.Unlock()
		rig.Must(t, stream.Send(2*count))
		rig.Eventually(t, func() error {
			dropped, arrived := p.from.Out.Dropped(stream), p.to.site.Arrived(stream).Packets
			if dropped != uint64(count) || arrived != uint64(count) {
				return fmt.Errorf("%v: %d were dropped and %d arrived, want %d each", p, dropped, arrived, count)
			}
			return nil
		})
	}
}

// loseSome loses another number of packets in each direction, so that none can pass for another.
func loseSome(all []pair) {
	for i, p := range all {
		p.lose(3 + 4*i)
	}
}

// An account is what one end says of one direction.
type account struct {
	pair
	direction string // forward at the sender, backward at the receiver
}

func accounts(all []pair) (both []account) {
	for _, p := range all {
		both = append(both, account{p, "forward"}, account{p, "backward"})
	}
	return both
}

func (a account) String() string { return fmt.Sprintf("%v, as %s loss", a.pair, a.direction) }

// end is the pair as the PE that gives the account sees it.
func (a account) end() pair {
	if a.direction == "backward" {
		return a.reverse()
	}
	return a.pair
}

// totals returns false unless both are shown.
func (a account) totals() (c counts, shown bool) {
	end := a.end()
	state := end.from.read(end.tunnel() + "/loss/state")
	sent, hasSent := state.Uint(a.direction + "-sent-pkts")
	lost, hasLost := state.Uint(a.direction + "-lost-pkts")
	return counts{sent, lost}, hasSent && hasLost
}

// A baseline is a moment from which growth is compared. The zero value is the start of the network.
type baseline struct{ shown, onTheWire counts }

func (c counts) since(before counts) counts {
	return counts{c.sent - before.sent, c.lost - before.lost}
}

// awaitExact waits until the totals at both ends have grown by just what the wire has counted. It needs a pause
// in the traffic.
func awaitExact(all []pair, from map[account]baseline) {
	t := all[0].from.t
	t.Helper()
	rig.Eventually(t, func() error {
		for _, a := range accounts(all) {
			totals, shown := a.totals()
			got, want := totals.since(from[a].shown), a.onTheWire().since(from[a].onTheWire)
			if !shown || got != want {
				return fmt.Errorf("%v: the totals (shown: %t) have grown by %+v, want %+v", a, shown, got, want)
			}
		}
		return nil
	})
}
