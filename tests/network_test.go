package tests

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"
	"time"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

// A network is a lab that belongs to one test, and ends the test on any error.
type network struct {
	*testing.T
	lab     *lab.Lab
	nodes   []*node
	senders []func() error // each stops some steady traffic
}

// A node is a PE or a reflector, with the configuration that it should have.
type node struct {
	*lab.Node
	net       *network
	reflector bool
	transport lab.Object
	neighbors []lab.Neighbor
	vrfs      []*vrf
	policy    lab.Object
	drain     lab.Object
	usualVT   lab.Object  // leaves of vt/config that random edits keep
	daemon    *lab.Daemon // nil unless one should be running
}

// newNetwork makes the test parallel and gives it an empty network.
func newNetwork(t *testing.T) *network {
	t.Helper()
	t.Parallel()
	return networkOf(t, vtpe)
}

// newRacingNetwork does the same with daemons that have the race detector.
func newRacingNetwork(t *testing.T) *network {
	t.Helper()
	t.Parallel()
	return networkOf(t, labtest.Racing(t))
}

func networkOf(t *testing.T, binary string) *network {
	t.Helper()
	n := &network{T: t, lab: rig.NewLab(t, binary)}
	t.Cleanup(n.close)
	return n
}

func (n *network) close() {
	n.stopTraffic()
	for _, p := range n.nodes {
		rig.Finish(n, p.Node, p.daemon)
	}
}

func (n *network) must(errs ...error) {
	n.Helper()
	rig.Must(n, errs...)
}

// ctx returns a context for one wait.
func (n *network) ctx() context.Context { return rig.Context(n) }

func (n *network) eventually(check func() error) {
	n.Helper()
	rig.Eventually(n, check)
}

// briefly waits a moment for a condition that may never come, for use inside eventually.
func (n *network) briefly(check func() error) error {
	ctx, cancel := context.WithTimeout(n.Context(), time.Second)
	defer cancel()
	return lab.Until(ctx, check)
}

// file writes a value as JSON, and returns the file's path.
func (n *network) file(name string, value any) string {
	n.Helper()
	text, err := json.MarshalIndent(value, "", "  ")
	path := filepath.Join(n.lab.Dir, name)
	n.must(err, os.WriteFile(path, text, 0o600))
	return path
}

// addNode adds a node with the address 192.0.2.number.
func (n *network) addNode(number uint8, link lab.Link) *node {
	n.Helper()
	return n.wrapNode(rig.AddNode(n, n.lab, number, link))
}

func (n *network) wrapNode(host *lab.Node) *node {
	p := &node{Node: host, net: n, transport: lab.Object{}}
	n.nodes = append(n.nodes, p)
	return p
}

// twoPEs returns neighbors that are not yet running. The first has the link.
func (n *network) twoPEs(link lab.Link) (pe1, pe2 *node) {
	n.Helper()
	return peer(n.addNode(1, link), n.addNode(2, lab.Veth))
}

func peer(pe1, pe2 *node) (_, _ *node) {
	pe1.neighbors = []lab.Neighbor{{Address: pe2.Address}}
	pe2.neighbors = []lab.Neighbor{{Address: pe1.Address}}
	return pe1, pe2
}

// reflected returns PEs that are not yet running, and have one reflector: the first node.
func (n *network) reflected(count uint8) (pes []*node) {
	n.Helper()
	reflector := n.addReflector()
	for i := range count {
		pes = append(pes, n.addNode(i+1, lab.Relayed))
	}
	reflector.reflect(pes...)
	return pes
}

func (n *network) addReflector(clients ...*node) *node {
	n.Helper()
	reflector := n.addNode(100, lab.Veth)
	reflector.reflector = true
	reflector.reflect(clients...)
	return reflector
}

func (p *node) reflect(clients ...*node) {
	for _, pe := range clients {
		pe.neighbors = append(pe.neighbors, lab.Neighbor{Address: p.Address})
		p.neighbors = append(p.neighbors, lab.Neighbor{Address: pe.Address, Client: true})
	}
}

// start runs a daemon on every node, and configures it over gNMI.
func (n *network) start() {
	n.Helper()
	for _, p := range n.nodes {
		p.start()
		p.apply()
	}
}

func (p *node) start(flags ...string) {
	p.net.Helper()
	if p.reflector {
		flags = append(flags, "--no-fib")
	}
	var err error
	p.daemon, err = p.Start(p.net.ctx(), flags...)
	p.net.must(err)
}

func (p *node) stop() {
	p.net.Helper()
	p.net.must(p.daemon.Stop(p.net.ctx()))
	p.daemon = nil
}

func (p *node) kill() {
	p.daemon.Kill()
	p.daemon = nil
}

func (p *node) config() lab.Config {
	c := lab.Config{Address: p.Address, Reflector: p.reflector, Transport: p.transport, Neighbors: p.neighbors}
	c.Policy, c.Drain = p.policy, p.drain
	for _, v := range p.vrfs {
		c.VRFs = append(c.VRFs, v.VRF)
	}
	return c
}

// apply replaces the whole configuration with what the node should have.
func (p *node) apply() {
	p.net.Helper()
	p.set(lab.Replace("/", p.config()))
}

func (p *node) set(edits ...lab.Edit) {
	p.net.Helper()
	p.net.must(p.daemon.Set(p.net.ctx(), edits...))
}

// run runs a tool inside the node.
func (p *node) run(tool string, args ...string) string {
	p.net.Helper()
	labtest.NeedTool(p.net, tool)
	out, err := p.Run(tool, args...)
	p.net.must(err)
	return out
}
