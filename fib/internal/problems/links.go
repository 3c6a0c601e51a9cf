package problems

import (
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/rtnl"
)

// link is one of the host's interfaces.
type link struct {
	name     string
	index    int
	ethernet bool
	mtu      int
	master   int // the index of its bridge, bond or the like; or zero
	vlan     vlanTag
	ourVLAN  bool
}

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
	return &link{
		name:     attrs.text(unix.IFLA_IFNAME),
		index:    int(header.Index),
		ethernet: header.Type == unix.ARPHRD_ETHER,
		mtu:      int(attrs.uint32(unix.IFLA_MTU)),
		master:   int(attrs.uint32(unix.IFLA_MASTER)),
		vlan:     vlan,
		ourVLAN:  ourVLAN,
	}
}
