package host

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/rtnl"
)

// The internal veth pair joins the host's stack to the datapath. Remote routes point at its
// inside end, so what the host sends to a remote site, and what needs fragmenting or
// segmenting first, comes out at the outside end, where a program encapsulates it.
const (
	insideName  = "vtpe0"
	outsideName = "vtpe1"
)

var insideMAC = [6]byte{0x02, 'v', 't', 'p', 'e', 0}

// insideSettings make the host take what the datapath hands it from remote sites, whose
// addresses mean nothing in the main table.
var insideSettings = [][2]string{
	{"ipv4/conf/" + insideName + "/forwarding", "1"},
	{"ipv4/conf/" + insideName + "/accept_local", "1"},
	{"ipv4/conf/" + insideName + "/src_valid_mark", "1"},
	{"ipv4/conf/" + insideName + "/rp_filter", "0"},
	{"ipv4/conf/" + insideName + "/send_redirects", "0"},
	{"ipv4/conf/" + outsideName + "/forwarding", "1"}, // bpf_fib_lookup asks, for the underlay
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
		attrs.MTU = math.MaxUint16 // each route has its own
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

	for _, s := range insideSettings {
		if err := rtnl.WriteSysctl(s[0], s[1]); err != nil {
			return InternalLink{}, fmt.Errorf("set up %s (needs IPv4 and IPv6 in the kernel): %w", insideName, err)
		}
	}
	if err := errors.Join(
		d.InsideIfindex.Set(uint32(in.Inside)),
		d.OutsideIfindex.Set(uint32(in.Outside)),
		d.InsideMac.Set(insideMAC),
		ignoreExists(netlink.QdiscAdd(clsactOf(in.Inside))),
		ignoreExists(netlink.QdiscAdd(clsactOf(in.Outside))),
		attach(in.Inside, egress, d.LeavingHost),
		attach(in.Outside, ingress, d.FromHost),
		attach(in.Outside, egress, d.FromDaemon),
	); err != nil {
		const needs = "CONFIG_NET_SCH_INGRESS and CONFIG_NET_CLS_BPF"
		return InternalLink{}, fmt.Errorf("attach the datapath (needs %s): %w", needs, err)
	}
	if err := errors.Join(
		disableOffloads(insideName),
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

// disableOffloads makes the kernel finish checksums and segment before it transmits.
func disableOffloads(name string) error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	for _, command := range []uint32{unix.ETHTOOL_STXCSUM, unix.ETHTOOL_SSG} {
		request := struct {
			name  [unix.IFNAMSIZ]byte
			value *[2]uint32 // the command, and zero for off
			_     [16]byte
		}{value: &[2]uint32{command}}
		copy(request.name[:], name)
		_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request)))
		if errno != 0 {
			return fmt.Errorf("turn offloads off: %w", errno)
		}
	}
	return nil
}

// ReservedInterface reports whether an interface can never be a port or a core interface.
func ReservedInterface(name string) bool {
	return name == insideName || name == outsideName || name == "lo"
}

// intact reports whether the pair is still there, up, and with its programs.
func (in InternalLink) intact() bool {
	l, _ := findInternalLink()
	return l != nil && l.Attrs().Index == in.Inside && l.Attrs().RawFlags&unix.IFF_LOWER_UP != 0 &&
		ourFilter(in.Inside, egress) != nil && ourFilter(in.Outside, ingress) != nil &&
		ourFilter(in.Outside, egress) != nil
}
