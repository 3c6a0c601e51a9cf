package lab

import (
	"fmt"
	"net/netip"
	"strings"
)

// Leaves maps paths to values: uint64, int64, bool, string, or []any of these.
type Leaves map[string]any

// Below returns the leaves under a container or list entry, by relative path.
func (l Leaves) Below(path string) Leaves {
	below, prefix := Leaves{}, path+"/"
	for p, v := range l {
		if rest, ok := strings.CutPrefix(p, prefix); ok {
			below[rest] = v
		}
	}
	return below
}

// Uint returns an unsigned leaf, and whether there is one.
func (l Leaves) Uint(path string) (uint64, bool) {
	v, ok := l[path].(uint64)
	return v, ok
}

// Within reports whether path is the node root, or lies below it.
func Within(path, root string) bool {
	rest, ok := strings.CutPrefix(path, strings.TrimSuffix(root, "/"))
	return ok && (rest == "" || rest[0] == '/' || rest[0] == '[')
}

// AllTunnels is the path of every tunnel of every VRF.
const AllTunnels = "/network-instances/network-instance[name=*]/vt/tunnels"

// InstancePath returns the path of a network instance.
func InstancePath(name string) string {
	return "/network-instances/network-instance[name=" + name + "]"
}

// TunnelPath returns the path of a VRF's tunnel to a remote VRF.
func TunnelPath(vrf string, remotePE netip.Addr, remoteRD string) string {
	return fmt.Sprintf("%s/vt/tunnels/tunnel[remote-pe=%s][remote-rd=%s]", InstancePath(vrf), remotePE, remoteRD)
}

// BGPPath is the path of the BGP speaker.
const BGPPath = "/network-instances/network-instance[name=default]/protocols/protocol[identifier=BGP][name=BGP]/bgp"

// NeighborPath returns the path of a BGP neighbor.
func NeighborPath(address netip.Addr) string {
	return fmt.Sprintf("%s/neighbors/neighbor[neighbor-address=%s]", BGPPath, address)
}

// TunnelPrefixPath returns the path of a tunnel address prefix.
func TunnelPrefixPath(p netip.Prefix) string {
	return fmt.Sprintf("/transport/tunnel-address-prefixes/tunnel-address-prefix[prefix=%s]", p)
}
