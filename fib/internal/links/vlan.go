package links

import "github.com/vishvananda/netlink"

// VLANGroup is the interface group that marks a VLAN device as ours. Unlike an alias, the kernel takes
// it in the request that makes the device.
const VLANGroup = 0x76747065

// OurVLAN returns l if it is a VLAN device of ours, and otherwise nil.
func OurVLAN(l netlink.Link) *netlink.Vlan {
	if v, ok := l.(*netlink.Vlan); ok && v.Group == VLANGroup {
		return v
	}
	return nil
}

// SetVLANs says which of the tracked names are those of our VLAN devices. Any other interface with
// such a name is the host's, and counts as absent.
func (t *Table) SetVLANs(names []string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	vlans := make(map[string]bool, len(names))
	for _, name := range names {
		vlans[name] = true
	}
	for name := range t.dirty {
		if vlans[name] != t.vlans[name] {
			t.dirty[name] = true
		}
	}
	t.vlans = vlans
}
