package ipsec

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/rtnl"
)

const (
	mplsUDPPort     = 6635
	firstSourcePort = 0xc000
)

// Local is our ends of the tunnels.
type Local struct {
	Source   netip.Addr     // from which they leave, and at which they arrive
	Prefixes []netip.Prefix // at which they arrive too
}

// covered has the encapsulations that the host would not send, and not accept, in clear.
type covered struct{ Out, In datapath.Encapsulation }

// Coverage is by the far end's address, where the longest prefix decides.
type Coverage map[netip.Prefix]covered

// Decides reports whether one of its prefixes is the longest for some of these addresses, or may be.
func (c Coverage) Decides(far, addresses netip.Prefix) bool {
	for bits := addresses.Bits(); bits > far.Bits(); bits-- {
		if _, ok := c[netip.PrefixFrom(addresses.Addr(), bits).Masked()]; ok {
			return false
		}
	}
	return far.Overlaps(addresses)
}

// Read asks the host what its policies cover.
func Read(local Local) (Coverage, error) {
	if !local.Source.IsValid() {
		return nil, nil
	}
	policies, err := rtnl.RetryDump(func() ([]netlink.XfrmPolicy, error) {
		return netlink.XfrmPolicyList(rtnl.Family(local.Source))
	})
	if errors.Is(err, unix.EPROTONOSUPPORT) { // a kernel without IPsec
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("list the host's IPsec policies: %w", err)
	}
	return cover(policies, local), nil
}

// flow is the tunnels of one encapsulation that leave or reach some addresses of ours.
type flow struct {
	direction     netlink.Dir
	encapsulation datapath.Encapsulation
	local         netip.Prefix
}

func (l Local) flows() (flows []flow) {
	source := netip.PrefixFrom(l.Source, l.Source.BitLen())
	for _, e := range []datapath.Encapsulation{datapath.GRE, datapath.UDP} {
		flows = append(flows, flow{netlink.XFRM_DIR_OUT, e, source}, flow{netlink.XFRM_DIR_IN, e, source})
		for _, prefix := range l.Prefixes {
			flows = append(flows, flow{netlink.XFRM_DIR_IN, e, prefix})
		}
	}
	return flows
}

func cover(policies []netlink.XfrmPolicy, local Local) Coverage {
	coverage, verdicts := Coverage{}, map[flow]verdicts{}
	for _, f := range local.flows() {
		verdicts[f] = f.verdicts(policies)
		for far := range verdicts[f] {
			coverage[far] = covered{}
		}
	}
	for far, entry := range coverage {
		for f, v := range verdicts {
			if !v.covers(far) {
				continue
			}
			if f.direction == netlink.XFRM_DIR_OUT {
				entry.Out |= f.encapsulation
			} else {
				entry.In |= f.encapsulation
			}
		}
		coverage[far] = entry
	}
	return coverage
}

// A verdict is what one policy says of a flow. One that does not cover it lets it pass in clear.
type verdict struct {
	priority uint32
	covers   bool
}

// beats goes by the lowest number, as the kernel does. In a tie, we drop.
func (v verdict) beats(other verdict) bool {
	return v.priority < other.priority || v.priority == other.priority && v.covers
}

// verdicts has the best policy for each far prefix that any names.
type verdicts map[netip.Prefix]verdict

func (v verdicts) covers(far netip.Prefix) bool {
	var best *verdict
	for bits := far.Bits(); bits >= 0 && len(v) > 0; bits-- {
		found, ok := v[netip.PrefixFrom(far.Addr(), bits).Masked()]
		if ok && (best == nil || found.beats(*best)) {
			best = &found
		}
	}
	return best != nil && best.covers
}

func (f flow) verdicts(policies []netlink.XfrmPolicy) verdicts {
	found := verdicts{}
	for _, p := range policies {
		near, far := prefixOf(p.Src), prefixOf(p.Dst)
		if p.Dir == netlink.XFRM_DIR_IN {
			near, far = far, near
		}
		if !f.meets(p) || !near.Overlaps(f.local) {
			continue
		}
		v := verdict{priority: uint32(p.Priority), covers: forbidsClear(p)}
		whole := p.SrcPort == 0 && p.Ifindex == 0 && near.Bits() <= f.local.Bits()
		if !v.covers && !whole { // an exception for only some of the packets is none
			continue
		}
		if old, ok := found[far]; !ok || v.beats(old) {
			found[far] = v
		}
	}
	return found
}

// meets reports whether a policy selects any of the flow's packets, addresses aside. They have no mark, and
// a policy with an interface ID is only for what is routed into that xfrm interface.
func (f flow) meets(p netlink.XfrmPolicy) bool {
	if p.Dir != f.direction || p.Ifid != 0 || p.Mark != nil && p.Mark.Value != 0 {
		return false
	}
	if f.encapsulation == datapath.GRE { // whose key, which we do not send, stands for the ports
		return (p.Proto == 0 || p.Proto == unix.IPPROTO_GRE) && p.SrcPort == 0 && p.DstPort == 0
	}
	return (p.Proto == 0 || p.Proto == unix.IPPROTO_UDP) &&
		(p.SrcPort == 0 || p.SrcPort >= firstSourcePort) && (p.DstPort == 0 || p.DstPort == mplsUDPPort)
}

// forbidsClear counts an optional transform on the way out, where it is used whenever it can be.
func forbidsClear(p netlink.XfrmPolicy) bool {
	for _, t := range p.Tmpls {
		if t.Optional == 0 || p.Dir == netlink.XFRM_DIR_OUT {
			return true
		}
	}
	return p.Action == netlink.XFRM_POLICY_BLOCK
}

func prefixOf(n *net.IPNet) netip.Prefix {
	bits, length := n.Mask.Size()
	address, _ := netip.AddrFromSlice(n.IP)
	if length == 8*net.IPv4len {
		address = address.Unmap()
	}
	return netip.PrefixFrom(address, bits).Masked()
}
