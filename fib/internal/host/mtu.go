package host

import (
	"fmt"

	"github.com/vishvananda/netlink"

	"vtpe/fib/internal/links"
	"vtpe/fib/internal/rtnl"
)

// addMTUs comes before any address, since a link with too small an MTU takes none of IPv6.
func (p *plan) addMTUs(c Config, present links.Snapshot) {
	for _, i := range c.Interfaces {
		if l, ok := present[i.Name]; ok && i.MTU != 0 {
			p.add(l.Index, interfaceMTU{name: i.Name, mtu: i.MTU - l.HeaderLength})
		}
	}
	for _, v := range c.VLANs {
		if l, ok := present.ID(v.Name); ok {
			p.add(l.Index, vlanMTU{ID: l, parent: present[v.Parent], inner: v.Inner})
		}
	}
}

// interfaceMTU keeps the kernel's MTU of one of the host's links. Removing it restores the one from before.
type interfaceMTU struct {
	name string
	mtu  int
}

func (m interfaceMTU) key() any { return interfaceMTU{name: m.name} }

func (m interfaceMTU) String() string {
	return fmt.Sprintf("an IP MTU of %d on interface %q", m.mtu, m.name)
}

func (m interfaceMTU) add(k *kernel) error {
	l, err := rtnl.FindLink(m.name)
	if l == nil {
		return err
	}
	changed, err := setMTU(k, l, m.mtu)
	if changed {
		saveOriginal(k.journal, k.journal.MTUs, m.name, l.Attrs().MTU)
	}
	return err
}

func (m interfaceMTU) remove(k *kernel) error {
	before, ok := takeOriginal(k.journal, k.journal.MTUs, m.name)
	if !ok {
		return nil
	}
	l, err := rtnl.FindLink(m.name)
	if l != nil {
		_, err = setMTU(k, l, before)
	}
	return err
}

// vlanMTU has a VLAN device follow its parent's MTU. The kernel does that only downwards.
type vlanMTU struct {
	links.ID
	parent links.State // so that it is added again when that changes
	inner  bool
}

// tagLength is what a second tag takes of the MTU. Ethernet has room for one.
const tagLength = 4

func (m vlanMTU) key() any       { return vlanMTU{ID: m.ID} }
func (m vlanMTU) String() string { return fmt.Sprintf("the MTU of %v", m.ID) }

func (m vlanMTU) add(k *kernel) error {
	l, parent, err := findVLAN(m.Name)
	if l == nil {
		return err
	}
	mtu := parent.MTU
	if m.inner {
		mtu -= tagLength
	}
	_, err = setMTU(k, l, mtu)
	return err
}

func (vlanMTU) remove(*kernel) error { return nil }

func setMTU(k *kernel, l netlink.Link, mtu int) (changed bool, err error) {
	if l.Attrs().MTU == mtu {
		return false, nil
	}
	if err := netlink.LinkSetMTU(l, mtu); err != nil {
		return false, err
	}
	k.toggled = append(k.toggled, l.Attrs().Index)
	return true, nil
}
