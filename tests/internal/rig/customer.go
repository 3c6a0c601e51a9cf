package rig

import (
	"fmt"
	"net/netip"
	"testing"

	"vtpe/internal/lab"
)

// The customer's VRF, interface and route target on every PE.
const (
	Red       = "red"
	RedTarget = "65000:1"
)

// A PE is a router with the customer's VRF, and one site in it.
type PE struct {
	Router
	Site *lab.Site
}

// RD returns the route distinguisher of the customer on a PE.
func RD(pe netip.Addr) string { return pe.String() + ":1" }

// Config returns the configuration of a PE with no neighbors, whose site's subnet has its number.
func Config(pe netip.Addr, iface string) lab.Config {
	return lab.Config{Address: pe, VRFs: []lab.VRF{{
		Name:       Red,
		RD:         RD(pe),
		Import:     []string{RedTarget},
		Export:     []string{RedTarget},
		Interfaces: []lab.Interface{{Name: iface, Subnet: lab.Subnet(pe.As4()[3])}},
		PM:         lab.Object{"interval-ms": 100},
	}}}
}

// StartPE gives a node a site, and runs a PE on it.
func StartPE(t testing.TB, n *lab.Node) PE {
	t.Helper()
	site, err := n.AddSite(Red, lab.Subnet(n.Address.As4()[3]))
	Must(t, err)
	return PE{Start(t, n, Config(n.Address, Red)), site}
}

// Tunnel returns the path of the customer's tunnel to another PE.
func Tunnel(to PE) string { return lab.TunnelPath(Red, to.Address, RD(to.Address)) }

// Transfer waits until two sites reach each other, and sends TCP both ways in both families.
func Transfer(t testing.TB, a, b *lab.Site) {
	t.Helper()
	for _, f := range lab.Families {
		TransferBetween(t, a, a.Addr(f), b, b.Addr(f))
	}
}

// TransferBetween is [Transfer] for one address of each site.
func TransferBetween(t testing.TB, a *lab.Site, atA netip.Addr, b *lab.Site, atB netip.Addr) {
	t.Helper()
	const size = 256 << 10
	Must(t, a.Reach(Context(t), b, atB))
	Must(t, b.Reach(Context(t), a, atA))
	Must(t, a.Transfer(Context(t), b, atB, size))
	Must(t, b.Transfer(Context(t), a, atA, size))
}

// Measure has a wire from a to b drop some of the customer's packets, and
// checks that both PEs report just that loss, and a delay.
func Measure(t testing.TB, a, b PE, wire *lab.Wire) {
	t.Helper()
	const (
		sent, lost   = 100, 17
		forwardLost  = "loss/state/forward-lost-pkts"
		backwardLost = "loss/state/backward-lost-pkts"
	)
	measuring := Want{
		"state/up": true, "pm/state/responding": true,
		forwardLost: 0, backwardLost: 0, "delay/state/two-way-ns": AtLeast(1),
	}
	a.Await(t, Tunnel(b), measuring)
	b.Await(t, Tunnel(a), measuring)

	stream, err := a.Site.Stream(b.Site.Addr(lab.IPv4), lab.Shape{})
	Must(t, err)
	left := lost
	wire.Drop(func(f lab.Frame) bool {
		if left == 0 || !stream.Carries(f) {
			return false
		}
		left--
		return true
	})
	defer wire.Drop(nil)
	Must(t, stream.Send(sent))
	Eventually(t, func() error {
		if got := b.Site.Arrived(stream).Packets; got != sent-lost {
			return fmt.Errorf("%d of %d packets arrived, want %d", got, sent, sent-lost)
		}
		return nil
	})
	a.Await(t, Tunnel(b), Want{forwardLost: lost, backwardLost: 0, "loss/state/forward-sent-pkts": AtLeast(sent)})
	b.Await(t, Tunnel(a), Want{forwardLost: 0, backwardLost: lost, "loss/state/backward-sent-pkts": AtLeast(sent)})
}
