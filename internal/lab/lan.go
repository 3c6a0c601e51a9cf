package lab

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
)

// AddLAN joins a site and a new interface of each node by a switch. The nodes' ends are left
// down and without addresses, for their daemons to configure.
func (l *Lab) AddLAN(iface string, subnet Subnet, nodes ...*Node) (*Site, error) {
	const sitePort = "site"
	lan, err := l.addHost(iface + "-lan")
	if err != nil {
		return nil, err
	}
	bridge := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs(), MulticastSnooping: new(false)}
	bridge.Name = "switch"
	if err := errors.Join(
		lan.Sysctl("net/ipv6/conf/default/disable_ipv6", "1"),
		lan.Netlink.LinkAdd(bridge),
	); err != nil {
		return nil, fmt.Errorf("%s: make a bridge: %w", lan.Name, err)
	}
	site, err := (&Node{Host: lan}).AddSite(sitePort, subnet)
	ports := []string{sitePort}
	for _, n := range nodes {
		err = errors.Join(err, veth(n.Host, iface, lan, n.Name, siteMTU))
		ports = append(ports, n.Name)
	}
	for _, name := range ports {
		port := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: name}}
		err = errors.Join(err, lan.Netlink.LinkSetMaster(port, bridge), lan.Up(name))
	}
	return site, errors.Join(err, lan.Up(bridge.Name))
}
