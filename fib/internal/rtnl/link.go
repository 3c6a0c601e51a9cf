package rtnl

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
)

// MinIPv6MTU is the MTU below which a link has no IPv6.
const MinIPv6MTU = 1280

// FindLink returns nil if no link has this name. An alternative name does not count.
func FindLink(name string) (netlink.Link, error) {
	l, err := netlink.LinkByName(name)
	if errors.As(err, new(netlink.LinkNotFoundError)) {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("look up interface %q: %w", name, err)
	}
	if l.Attrs().Name != name {
		return nil, nil
	}
	return l, nil
}
