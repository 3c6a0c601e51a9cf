package rig

import (
	"fmt"
	"net/netip"
	"testing"

	"vtpe/internal/lab"
)

// Names of address families.
const (
	VPNv4        = "L3VPN_IPV4_UNICAST"
	VPNv6        = "L3VPN_IPV6_UNICAST"
	VT           = "VT_IPV4"
	RTConstraint = "RT_CONSTRAINT"
)

// A Router is a running vtpe, as its operator sees it.
type Router struct {
	Address netip.Addr
	Client  *lab.Client
}

// Start runs a daemon on a node for the rest of the test.
func Start(t testing.TB, n *lab.Node, config lab.Config, flags ...string) Router {
	t.Helper()
	d, err := n.Start(Context(t), flags...)
	Must(t, err)
	t.Cleanup(func() { Finish(t, n, d) })
	r := Router{n.Address, d.Client}
	r.Set(t, lab.Replace("/", config))
	return r
}

// Set makes the edits in one transaction.
func (r Router) Set(t testing.TB, edits ...lab.Edit) {
	t.Helper()
	Must(t, r.Client.Set(Context(t), edits...))
}

// Read returns the leaves under a path, by relative path.
func (r Router) Read(t testing.TB, path string) lab.Leaves {
	t.Helper()
	leaves, err := r.Client.Read(Context(t), path)
	Must(t, err)
	return leaves.Below(path)
}

// Number waits for an unsigned leaf under a path.
func (r Router) Number(t testing.TB, path, leaf string) uint64 {
	t.Helper()
	n, _ := r.Await(t, path, Want{leaf: AtLeast(0)}).Uint(leaf)
	return n
}

// Await waits until the leaves under a path are as wanted, all at once.
func (r Router) Await(t testing.TB, path string, w Want) (leaves lab.Leaves) {
	t.Helper()
	Eventually(t, func() error {
		leaves = r.Read(t, path)
		if err := w.Check(leaves); err != nil {
			return fmt.Errorf("%s %s:\n%w\nin %v", r.Address, path, err, leaves)
		}
		return nil
	})
	return leaves
}

// CheckFirstSession wants the session with a neighbor, given by its path, never to have been lost.
// If both ends connected at once, it may be the second: the first lost the collision (RFC 4271, section 6.8).
func (r Router) CheckFirstSession(t testing.TB, neighbor string) {
	t.Helper()
	const collision, subcode = "CONN_COLLISION_RESOLUTION", "/last-notification-error-subcode"
	state, sessions := r.Await(t, neighbor+"/state", Want{"established": true}), Span{1, 1}
	if state["messages/sent"+subcode] == collision || state["messages/received"+subcode] == collision {
		sessions = Span{1, 2}
	}
	Must(t, Want{"established-transitions": sessions}.Check(state))
}

// Neighbor returns the list entry of a neighbor with just these families.
func Neighbor(address netip.Addr, as uint32, families ...string) lab.Object {
	var list []lab.Object
	for _, name := range families {
		list = append(list, lab.Object{"afi-safi-name": name, "config": lab.Object{"enabled": true}})
	}
	return lab.Object{
		"neighbor-address": address,
		"config":           lab.Object{"peer-as": as},
		"timers":           lab.Object{"config": lab.Object{"connect-retry": 1}},
		"afi-safis":        lab.Object{"afi-safi": list},
	}
}

// Peer adds an internal neighbor.
func (r Router) Peer(t testing.TB, address netip.Addr, families ...string) {
	t.Helper()
	r.Set(t, lab.Replace(lab.NeighborPath(address), Neighbor(address, lab.AS, families...)))
}

// Family returns the path of a family's state, relative to its neighbor.
func Family(name string) string { return "afi-safis/afi-safi[afi-safi-name=" + name + "]/state/" }
