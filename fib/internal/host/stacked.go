package host

import (
	"bytes"
	"net"
	"slices"

	"github.com/vishvananda/netlink"

	"vtpe/fib/internal/links"
)

// A stacked link is a macvlan or the like. It takes frames from its parent after our filter there has let them
// pass as another host's, and the host would route them by its main table. So each one on a port gets the guard,
// with no filter to undo that, unless it has a virtual router's MAC address and the port is open to VRRP.
type stacked struct {
	links.ID
	parent int
	mac    net.HardwareAddr
}

// stackedKinds take untagged frames from a parent.
var stackedKinds = []string{"macvlan", "macvtap", "ipvlan", "ipvtap"}

// asStacked leaves out a link whose parent is in another network namespace.
func asStacked(l netlink.Link) (s stacked, ok bool) {
	a := l.Attrs()
	s = stacked{ID: links.ID{Name: a.Name, Index: a.Index}, parent: a.ParentIndex, mac: a.HardwareAddr}
	return s, slices.Contains(stackedKinds, l.Type()) && a.NetNsID < 0
}

// IsVirtualMAC reports whether an address is a virtual router's (RFC 5798 section 7.3).
func IsVirtualMAC(mac []byte) bool {
	return len(mac) == 6 && bytes.HasPrefix(mac, []byte{0, 0, 0x5e, 0}) && (mac[4] == 1 || mac[4] == 2)
}

// virtualMACs is a set of those, as the datapath has it.
type virtualMACs = [2][256 / 8]uint8

func (o *hostsOwn) virtualMACs(port int) (set virtualMACs) {
	for _, s := range o.onPort[port] {
		if IsVirtualMAC(s.mac) {
			family, vrid := s.mac[4]-1, s.mac[5]
			set[family][vrid/8] |= 1 << (vrid % 8)
		}
	}
	return set
}

// everyPort returns the ports of all VRFs, and the closed ones.
func everyPort(c Config) (ports []Port) {
	for _, v := range c.VRFs {
		ports = append(ports, v.Ports...)
	}
	for _, name := range c.ClosedPorts {
		ports = append(ports, Port{Name: name})
	}
	return ports
}

// addStacked guards the links that are stacked on ports.
func (p *plan) addStacked(c Config, present links.Snapshot, found *hostsOwn) {
	if len(found.onPort) == 0 {
		return
	}
	for _, port := range everyPort(c) {
		for _, s := range found.onPort[present[port.Name].Index] {
			if port.Services&VRRP == 0 || !IsVirtualMAC(s.mac) {
				p.add(s.Index, hook{s.ID, ingress, customerRole})
				continue
			}
			p.add(s.Index, qdisc{s.ID})
			p.addGuarded(s.ID, virtualRouterRole)
			for _, setting := range portSettings {
				p.add(s.Index, sysctl{setting[0] + s.Name + setting[1], setting[2]})
			}
		}
	}
}
