package host

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/rtnl"
)

// The internal veth pair joins the host's stack to the datapath. Remote routes point at its
// inside end, so what the host sends to a remote site comes out at the outside end, where a
// program encapsulates it. The datapath's own detours (fib/bpf/detour.h) take the same way.
const (
	insideName  = "vtpe0"
	outsideName = "vtpe1"
)

// decapsulatePriority is that of a second filter at the outside end, for what is still in its tunnel.
const decapsulatePriority = rtnl.Protocol + 1

var insideMAC = [6]byte{0x02, 'v', 't', 'p', 'e', 0}

// insideSettings make the host take what the datapath hands it from remote sites, whose
// addresses mean nothing in the main table.
var insideSettings = []sysctl{
	{"ipv4/conf/" + insideName + "/forwarding", "1"}, // bpf_fib_lookup asks
	{"ipv4/conf/" + insideName + "/accept_local", "1"},
	{"ipv4/conf/" + insideName + "/src_valid_mark", "1"},
	{"ipv4/conf/" + insideName + "/rp_filter", "0"},
	{"ipv4/conf/" + insideName + "/send_redirects", "0"},
	{"ipv4/conf/" + outsideName + "/forwarding", "1"}, // likewise, for the underlay
	{"ipv6/conf/" + insideName + "/addr_gen_mode", "1"},
	{"ipv6/conf/" + insideName + "/accept_ra", "0"},
	{"ipv6/conf/" + insideName + "/disable_ipv6", "0"},
	{"ipv6/conf/" + outsideName + "/disable_ipv6", "1"},
}

// InternalLink has the pair's interface indexes.
type InternalLink struct{ Inside, Outside int }

// setUpInternalLink makes the pair if there is none, and repairs its settings and programs without
// interrupting traffic.
func setUpInternalLink(d *datapath.Datapath) (InternalLink, error) {
	veth, err := findInternalLink()
	if err != nil {
		return InternalLink{}, err
	}
	if veth == nil {
		attrs := netlink.NewLinkAttrs()
		attrs.Name, attrs.HardwareAddr = insideName, insideMAC[:]
		pair := netlink.NewVeth(attrs)
		pair.PeerName, veth = outsideName, pair
		if err := netlink.LinkAdd(pair); err != nil {
			return InternalLink{}, fmt.Errorf("make the veth pair %s and %s (needs CONFIG_VETH): %w",
				insideName, outsideName, err)
		}
	}
	peer, err := netlink.LinkByName(outsideName)
	if err != nil {
		return InternalLink{}, fmt.Errorf("find %s: %w", outsideName, err)
	}
	in := InternalLink{Inside: veth.Attrs().Index, Outside: peer.Attrs().Index}

	for _, l := range []netlink.Link{veth, peer} {
		if err := netlink.LinkSetMTU(l, math.MaxUint16); err != nil { // each route has its own
			return InternalLink{}, fmt.Errorf("set up %s: %w", l.Attrs().Name, err)
		}
	}
	for _, s := range insideSettings {
		if err := rtnl.WriteSysctl(s.path, s.value); err != nil {
			return InternalLink{}, fmt.Errorf("set up %s (needs IPv4 and IPv6 in the kernel): %w", insideName, err)
		}
	}
	if err := errors.Join(
		d.InsideIfindex.Set(uint32(in.Inside)),
		d.OutsideIfindex.Set(uint32(in.Outside)),
		ignoreExists(netlink.QdiscAdd(clsactOf(in.Outside))),
		attachAt(in.Outside, ingress, decapsulatePriority, d.FromCore),
		attach(in.Outside, ingress, d.FromInternal),
		attach(in.Outside, egress, d.FromDaemon),
		detach(in.Inside, egress), // the first release had one there
	); err != nil {
		const needs = "CONFIG_NET_SCH_INGRESS and CONFIG_NET_CLS_BPF"
		return InternalLink{}, fmt.Errorf("attach the datapath (needs %s): %w", needs, err)
	}
	for _, o := range internalOffloads {
		if err := o.turnOff(); err != nil {
			return InternalLink{}, fmt.Errorf("set up %s: %w", o.link, err)
		}
	}
	if err := errors.Join(
		netlink.LinkSetARPOff(veth),
		netlink.LinkSetUp(peer),
		netlink.LinkSetUp(veth),
	); err != nil {
		return InternalLink{}, fmt.Errorf("set up %s: %w", insideName, err)
	}
	return in, nil
}

// findInternalLink returns nil if there is no internal link.
func findInternalLink() (netlink.Link, error) {
	l, err := rtnl.FindLink(insideName)
	if l != nil && (l.Type() != "veth" || !bytes.Equal(l.Attrs().HardwareAddr, insideMAC[:])) {
		return nil, fmt.Errorf("interface %s exists and is not vtpe's: rename it", insideName)
	}
	return l, err
}

func deleteInternalLink() error {
	l, err := findInternalLink()
	if l == nil {
		return err
	}
	return netlink.LinkDel(l)
}

// ReservedInterface reports whether an interface can never be a port or a core interface.
func ReservedInterface(name string) bool {
	return name == insideName || name == outsideName || name == "lo" || isVRFLinkName(name)
}

// damage says how the pair differs from what setUpInternalLink leaves, if it does.
func (in InternalLink) damage() string {
	l, _ := findInternalLink()
	switch {
	case l == nil || l.Attrs().Index != in.Inside || l.Attrs().RawFlags&unix.IFF_LOWER_UP == 0:
		return "it had been removed or set down"
	case ourFilter(in.Outside, ingress) == nil || ourFilter(in.Outside, egress) == nil ||
		ourFilterAt(in.Outside, ingress, decapsulatePriority) == nil:
		return "a program on it had been removed"
	case slices.ContainsFunc(internalOffloads, offload.isOn):
		return "an offload had been turned on"
	case l.Attrs().MTU != math.MaxUint16:
		return "its MTU had been changed"
	}
	for _, s := range insideSettings {
		if s.changed(nil) {
			return "its " + s.String() + " had been changed, perhaps by way of net/ipv4/ip_forward or conf/all"
		}
	}
	return ""
}
