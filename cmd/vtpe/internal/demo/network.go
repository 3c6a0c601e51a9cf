package demo

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"vtpe/internal/lab"
	"vtpe/internal/model"
)

const picture = `
  red  ─┐                              ┌─ red     Customers red and blue use
        pe1 ──────── core ──1 ms──── pe2          the same addresses.
  blue ─┘            │  │              └─ blue
                     │  │              ┌─ red     Traffic between PEs is MPLS
        reflector ───┘  └─────5 ms── pe3          in GRE; the core knows only
                                       └─ blue    plain IP.`

const (
	lossPercent   = 3
	queryInterval = 500 * time.Millisecond
	sendInterval  = 10 * time.Millisecond
)

var customers = []string{"red", "blue"}

type network struct {
	reflector *router
	pes       []*router
	impaired  *router // whose link goes bad
	pairs     []*pair
	page      string // the URL of pe1's status page, or why there is none
}

type router struct {
	*lab.Node
	config  lab.Config
	sites   map[string]*lab.Site // by VRF
	daemon  *lab.Daemon
	tunnels *lab.Mirror
}

// A pair is one customer's traffic from one PE to another.
type pair struct {
	vrf      string
	from, to *router
	streams  []*lab.Stream // one per family
}

func build(ctx context.Context, l *lab.Lab) (*network, error) {
	node, err := l.AddNode("reflector", 100, lab.Veth)
	if err != nil {
		return nil, err
	}
	n := &network{reflector: &router{Node: node, config: lab.Config{Address: node.Address, Reflector: true}}}
	for i, delay := range []time.Duration{0, time.Millisecond, 5 * time.Millisecond} {
		if err := n.addPE(l, uint8(i+1), delay); err != nil {
			return nil, err
		}
	}
	n.impaired = n.pes[1]
	if err := n.addPairs(); err != nil {
		return nil, err
	}

	var starting errgroup.Group
	start := func(r *router, flags ...string) {
		starting.Go(func() (err error) {
			r.daemon, err = r.Start(ctx, flags...)
			return err
		})
	}
	start(n.reflector, "--no-fib")
	for _, pe := range n.pes {
		start(pe, "--http", pageAddress.String())
	}
	return n, starting.Wait()
}

func (n *network) addPE(l *lab.Lab, number uint8, delay time.Duration) error {
	link := lab.Veth
	if delay > 0 {
		link = lab.Relayed
	}
	node, err := l.AddNode(fmt.Sprint("pe", number), number, link)
	if err != nil {
		return err
	}
	if delay > 0 {
		node.Out.SetDelay(delay)
		node.In.SetDelay(delay)
	}
	pe := &router{
		Node:   node,
		config: lab.Config{Address: node.Address, Neighbors: []lab.Neighbor{{Address: n.reflector.Address}}},
		sites:  map[string]*lab.Site{},
	}
	for i, vrf := range customers {
		if pe.sites[vrf], err = node.AddSite(vrf, lab.Subnet(number)); err != nil {
			return err
		}
		target := []string{fmt.Sprintf("%d:%d", lab.AS, i+1)}
		pe.config.VRFs = append(pe.config.VRFs, lab.VRF{
			Name: vrf, RD: pe.rd(vrf), Import: target, Export: target,
			Interfaces: []lab.Interface{{Name: vrf, Subnet: lab.Subnet(number)}},
			PM:         lab.Object{"interval-ms": queryInterval.Milliseconds()},
		})
	}
	n.pes = append(n.pes, pe)
	n.reflector.config.Neighbors = append(n.reflector.config.Neighbors, lab.Neighbor{Address: pe.Address, Client: true})
	return nil
}

func (r *router) rd(vrf string) string {
	return fmt.Sprintf("%s:%d", r.Address, 1+slices.Index(customers, vrf))
}

func (n *network) addPairs() error {
	for _, vrf := range customers {
		for _, from := range n.pes {
			for _, to := range n.pes {
				if from != to {
					n.pairs = append(n.pairs, &pair{vrf: vrf, from: from, to: to})
				}
			}
		}
	}
	for _, p := range n.pairs {
		for _, family := range lab.Families {
			s, err := p.from.sites[p.vrf].Stream(p.to.sites[p.vrf].Addr(family), lab.Shape{Payload: 200})
			if err != nil {
				return err
			}
			p.streams = append(p.streams, s)
		}
	}
	return nil
}

func (n *network) routers() []*router { return append([]*router{n.reflector}, n.pes...) }

func (n *network) configure(ctx context.Context) error {
	for _, r := range n.routers() {
		if err := r.daemon.Set(ctx, lab.Replace("/", r.config)); err != nil {
			return fmt.Errorf("configure %s: %w", r.Name, err)
		}
	}
	return nil
}

func (n *network) subscribe(ctx context.Context) (err error) {
	for _, pe := range n.pes {
		if pe.tunnels, err = pe.daemon.Watch(ctx, lab.AllTunnels, queryInterval/2); err != nil {
			return fmt.Errorf("%s: %w", pe.Name, err)
		}
	}
	return nil
}

// tunnel returns what r has told us of its tunnel to a far PE.
func (r *router) tunnel(vrf string, far *router) (lab.Leaves, error) {
	leaves, err := r.tunnels.Leaves()
	if err != nil {
		return nil, fmt.Errorf("the subscription to %s ended: %w\n%s", r.Name, err, r.Log())
	}
	return leaves.Below(lab.TunnelPath(vrf, far.Address, far.rd(vrf))), nil
}

// awaitResponses waits until the pair's tunnel has had that many responses.
func (p *pair) awaitResponses(ctx context.Context, want uint64) error {
	return lab.Until(ctx, func() error {
		t, err := p.from.tunnel(p.vrf, p.to)
		if got, _ := t.Uint(model.TunnelPMResponsesReceived); err == nil && got < want {
			return fmt.Errorf("%s from %s to %s is not being measured\n%s", p.vrf, p.from.Name, p.to.Name, p.from.Log())
		}
		return err
	})
}

// converge waits until every pair is measured and carries both families.
func (n *network) converge(ctx context.Context) error {
	for _, p := range n.pairs {
		if err := p.awaitResponses(ctx, 2); err != nil {
			return err
		}
		from, to := p.from.sites[p.vrf], p.to.sites[p.vrf]
		for _, family := range lab.Families {
			if err := from.Reach(ctx, to, to.Addr(family)); err != nil {
				return err
			}
		}
	}
	return nil
}

// settle waits until both ends of every tunnel have accounted for the last packet. It asks the sender each
// time, because on a busy machine a packet may reach its counter well after it was sent.
func (n *network) settle(ctx context.Context) error {
	for _, p := range n.pairs {
		if err := lab.Until(ctx, p.isSettled(ctx, n.impaired)); err != nil {
			return err
		}
	}
	return nil
}

func (p *pair) isSettled(ctx context.Context, impaired *router) func() error {
	path := lab.TunnelPath(p.vrf, p.to.Address, p.to.rd(p.vrf))
	return func() error {
		if r := p.groundTruth(impaired); r.arrived+r.dropped < r.sent {
			return fmt.Errorf("%s from %s to %s has %d packets on the way",
				p.vrf, p.from.Name, p.to.Name, r.sent-r.arrived-r.dropped)
		}
		now, errNow := p.from.daemon.Read(ctx, path+"/"+model.TunnelCounters)
		sender, errSender := p.from.tunnel(p.vrf, p.to)
		receiver, errReceiver := p.to.tunnel(p.vrf, p.from)
		if err := errors.Join(errNow, errSender, errReceiver); err != nil {
			return err
		}
		sent := now.Below(path)[model.TunnelCountersOutPkts]
		there, back := sender[model.TunnelLossForwardSentPkts], receiver[model.TunnelLossBackwardSentPkts]
		if there != sent || back != sent {
			return fmt.Errorf("%s from %s to %s: of %v packets, the sender has settled %v and the receiver %v",
				p.vrf, p.from.Name, p.to.Name, sent, there, back)
		}
		return nil
	}
}

// setCut has the impaired link drop every IP packet both ways, or restores it. It spares ARP, without
// which packets would be lost before the link could count them.
func (n *network) setCut(cut bool) {
	var choose func(lab.Frame) bool
	if cut {
		choose = func(f lab.Frame) bool { return f.From.IsValid() }
	}
	n.impaired.In.Drop(choose)
	n.impaired.Out.Drop(choose)
}

// send sends every pair's traffic for a while.
func (n *network) send(ctx context.Context, d time.Duration) (err error) {
	for end := time.Now().Add(d); err == nil && time.Now().Before(end); {
		for _, p := range n.pairs {
			for _, s := range p.streams {
				err = errors.Join(err, s.Send(1))
			}
		}
		err = errors.Join(err, lab.Sleep(ctx, sendInterval))
	}
	return err
}

// lossy picks customers' packets at random, and spares BGP and measurement.
func lossy(f lab.Frame) bool { return f.IsCustomer() && rand.IntN(100) < lossPercent }
