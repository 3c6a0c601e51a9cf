package rig

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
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
	t.Cleanup(func() {
		const path = "/transport/state/drops"
		drops, _ := d.Read(Context(t), path)
		if err := d.Stop(Context(t)); err != nil {
			t.Errorf("the daemon ended badly: %v", err)
		}
		if t.Failed() {
			t.Logf("%s dropped %v, and logged:\n%s", n.Name, drops.Below(path), n.Log())
		}
	})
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

// A Want says what some leaves must be: a value, an [AtLeast], or nil for absent.
type Want map[string]any

// AtLeast matches a number that is no smaller.
type AtLeast uint64

// Await waits until the leaves under a path are as wanted, all at once.
func (r Router) Await(t testing.TB, path string, w Want) (leaves lab.Leaves) {
	t.Helper()
	Eventually(t, func() (err error) {
		leaves = r.Read(t, path)
		for leaf, wanted := range w {
			if !matches(leaves[leaf], wanted) {
				err = errors.Join(err, fmt.Errorf("%s: %s/%s is %v, want %v", r.Address, path, leaf, leaves[leaf], wanted))
			}
		}
		return err
	})
	return leaves
}

func matches(got, wanted any) bool {
	switch wanted := wanted.(type) {
	case int:
		return got == uint64(wanted)
	case AtLeast:
		n, ok := got.(uint64)
		return ok && n >= uint64(wanted)
	}
	return reflect.DeepEqual(got, wanted)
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
