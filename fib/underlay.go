package fib

import (
	"cmp"
	"math"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Resolve says whether the host's own routing reaches an address, and at what metric.
func (*FIB) Resolve(address netip.Addr) (metric uint32, reachable bool) {
	r, hops := hostRoute(address)
	return uint32(r.Priority), len(hops) > 0
}

// hostRoute returns the route that the host would use, with those of its next hops that have a carrier.
func hostRoute(to netip.Addr) (netlink.Route, []*netlink.NexthopInfo) {
	compatLock.RLock()
	defer compatLock.RUnlock()
	routes, err := netlink.RouteGetWithOptions(to.AsSlice(), &netlink.RouteGetOptions{FIBMatch: true})
	if err != nil || len(routes) == 0 {
		return netlink.Route{}, nil
	}
	r, hops := routes[0], routes[0].MultiPath
	if len(hops) == 0 && r.LinkIndex != 0 {
		hops = []*netlink.NexthopInfo{{LinkIndex: r.LinkIndex, Gw: r.Gw, Via: r.Via, Encap: r.Encap, Flags: r.Flags}}
	}
	if len(hops) == 0 && r.Type == unix.RTN_UNICAST {
		// With nexthop_compat_mode off, a route names only its nexthop object. One path will do.
		if chosen, err := netlink.RouteGet(to.AsSlice()); err == nil && len(chosen) > 0 {
			c := chosen[0]
			hops = []*netlink.NexthopInfo{{LinkIndex: c.LinkIndex, Gw: c.Gw, Via: c.Via, Encap: c.Encap}}
		}
	}
	return r, slices.DeleteFunc(hops, func(h *netlink.NexthopInfo) bool {
		return h.Flags&(unix.RTNH_F_DEAD|unix.RTNH_F_LINKDOWN) != 0
	})
}

// path is one of the host's next hops towards a peer.
type path struct {
	link    identity
	mtu     int
	gateway netip.Addr // zero if the peer is on the link
	labels  []uint32   // top first
}

// hostPaths returns the host's paths to a prefix, or none unless one route covers it all.
func hostPaths(to netip.Prefix) (paths []path) {
	r, hops := hostRoute(to.Addr())
	if len(hops) == 0 || r.Type != unix.RTN_UNICAST {
		return nil
	}
	if bits, _ := r.Dst.Mask.Size(); bits > to.Bits() {
		return nil
	}
	for _, h := range hops {
		l, err := netlink.LinkByIndex(h.LinkIndex)
		if err != nil {
			continue
		}
		p := path{link: identity{l.Attrs().Name, h.LinkIndex}, mtu: min(l.Attrs().MTU, cmp.Or(r.MTU, math.MaxUint16))}
		gateway := h.Gw
		if via, ok := h.Via.(*netlink.Via); ok {
			gateway = via.Addr
		}
		p.gateway, _ = netip.AddrFromSlice(gateway)
		p.gateway = p.gateway.Unmap()
		if mpls, ok := h.Encap.(*netlink.MPLSEncap); ok {
			for _, label := range mpls.Labels {
				p.labels = append(p.labels, uint32(label))
			}
		}
		paths = append(paths, p)
	}
	return paths
}

// hostSwitchesLabels reports whether the kernel has an MPLS table of its own.
func hostSwitchesLabels() bool {
	size, err := os.ReadFile(sysctlRoot + "mpls/platform_labels")
	return err == nil && strings.TrimSpace(string(size)) != "0"
}
