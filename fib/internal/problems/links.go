package problems

import (
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/rtnl"
)

// link is one of the host's interfaces.
type link struct {
	name       string
	index      int
	kind       string // such as "bridge"; empty for a physical one
	ethernet   bool
	headerless bool // it has no link layer, as WireGuard and tun
	noARP      bool
	mtu        int
	master     int // the index of its bridge, bond or the like; or zero
	parent     int // the index of the link that it is stacked on, if that is in this namespace
	mac        []byte
	vlan       vlanTag
	ourVLAN    bool

	otherHostDropped uint64 // IP packets that the kernel dropped as another host's
}

// otherHostDropped is the place of rx_otherhost_dropped in an interface's statistics.
const otherHostDropped = 24

// readLinks does without the library's list, which decodes every attribute of every link.
func readLinks() (map[string]*link, error) {
	return rtnl.RetryDump(func() (map[string]*link, error) {
		links := map[string]*link{}
		err := rtnl.Dump(unix.RTM_GETLINK, func(message []byte) bool {
			l := parseLink(message)
			links[l.name] = l
			return true
		}, nl.NewIfInfomsg(unix.AF_UNSPEC))
		return links, err
	})
}

func parseLink(message []byte) *link {
	header, attrs := nl.DeserializeIfInfomsg(message), attributes(message[unix.SizeofIfInfomsg:])
	vlan, ourVLAN := parseVLAN(attrs)
	l := &link{
		name:             attrs.text(unix.IFLA_IFNAME),
		index:            int(header.Index),
		ethernet:         header.Type == unix.ARPHRD_ETHER,
		headerless:       header.Type == unix.ARPHRD_NONE,
		noARP:            header.Flags&unix.IFF_NOARP != 0,
		kind:             attrs.get(unix.IFLA_LINKINFO).text(unix.IFLA_INFO_KIND),
		otherHostDropped: doubleWord(attrs.get(unix.IFLA_STATS64), otherHostDropped),
		mtu:              int(attrs.uint32(unix.IFLA_MTU)),
		master:           int(attrs.uint32(unix.IFLA_MASTER)),
		vlan:             vlan,
		ourVLAN:          ourVLAN,
		mac:              slices.Clone(attrs.get(unix.IFLA_ADDRESS)),
	}
	if attrs.get(unix.IFLA_LINK_NETNSID) == nil {
		l.parent = int(attrs.uint32(unix.IFLA_LINK))
	}
	return l
}
