package underlay

import (
	"cmp"
	"math"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/links"
	"vtpe/fib/internal/rtnl"
)

// Resolve says whether the host's own routing reaches an address, and at what metric.
func Resolve(address netip.Addr) (metric uint32, reachable bool) {
	r, hops := rtnl.LookUpRoute(address)
	return uint32(r.Priority), len(hops) > 0
}

// path is one of the host's next hops towards a peer.
type path struct {
	link    links.ID
	mtu     int
	gateway netip.Addr // zero if the peer is on the link
	labels  []uint32   // top first

	ethernet bool
	byRule   bool // one of the host's rules led to it, and not to the main table
}

// hostPaths returns the host's paths to a prefix, or none unless one route covers it all.
func hostPaths(to netip.Prefix) (paths []path) {
	r, hops := rtnl.LookUpRoute(to.Addr())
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
		p := path{
			link: links.ID{Name: l.Attrs().Name, Index: h.LinkIndex},
			mtu:  min(l.Attrs().MTU, cmp.Or(r.MTU, math.MaxUint16)),

			ethernet: l.Attrs().EncapType == "ether",
			byRule:   r.Table != unix.RT_TABLE_MAIN,
		}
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
	size, err := rtnl.ReadSysctl("mpls/platform_labels")
	return err == nil && size != "0"
}
