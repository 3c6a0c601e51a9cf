package tests

import (
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"

	"vtpe/internal/lab"
)

// running returns the node's running configuration.
func (p *node) running() string {
	p.net.Helper()
	document, err := p.daemon.Document(p.net.ctx(), gnmi.GetRequest_CONFIG)
	p.net.must(err)
	return string(document)
}

func TestForwardingOutlivesTheDaemon(t *testing.T) {
	for name, end := range map[string]func(*node){"SIGTERM": (*node).stop, "SIGKILL": (*node).kill} {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t)
			a, b := n.red(lab.Relayed)
			n.start()
			connect(a, b)
			configuration := a.pe.running()
			old := []uint32{a.vpnLabel(), a.vtLabel(b)}

			// The far end would withdraw its side as soon as it heard.
			n.must(b.pe.daemon.Pause())
			end(a.pe)
			a.transfer(b, 1<<20)
			b.deliver(a, lab.IPv6, 100, lab.Shape{})
			n.must(b.pe.daemon.Resume())

			a.pe.start()
			n.must(differ("the configuration after a restart", configuration, a.pe.running()))
			connect(a, b)
			if label := a.vtLabel(b); label == old[0] || a.vpnLabel() == old[1] {
				t.Errorf("a label changed its meaning: VPN and VT were %v, and are %d and %d", old, a.vpnLabel(), label)
			}
			a.transfer(b, 1<<20)
			a.lose(b, a.pe.Out, lab.IPv4, 100, 19)
			awaitLoss(a, b, 19, 0)
		})
	}
}

func TestCleanupLeavesTheNamespaceAsItWas(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Veth)
	blue1, blue2 := blue(a, b)
	// One interface is the host's already, with an address and a route of its own.
	n.must(a.pe.Up("blue", lab.Subnet(77).Gateway(lab.IPv4)),
		a.pe.Route(lab.Subnet(78).Prefix(lab.IPv4), lab.Subnet(77).Host(lab.IPv4).Addr(), a.pe.Address))
	before := a.pe.settledKernel()
	n.start()
	connect(a, b)
	connect(blue1, blue2)

	// What the first daemon changed must be remembered through a second.
	a.pe.kill()
	a.pe.start()
	connect(a, b)
	if a.pe.Cleanup() == nil {
		t.Error("cleanup ran under a live daemon")
	}
	a.deliver(b, lab.IPv4, 10, lab.Shape{})

	a.pe.stop()
	for range 2 {
		n.must(a.pe.Cleanup())
		a.pe.awaitKernel(before)
	}

	// The configuration is kept.
	a.pe.start()
	connect(a, b)
}
