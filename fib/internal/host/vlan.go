package host

import (
	"cmp"
	"errors"
	"fmt"
	"net"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/links"
	"vtpe/fib/internal/rtnl"
)

// VLAN devices are made and deleted ahead of the plan, which then treats them as any other link. A device
// is made down, and only the plan sets it up, after our programs. One whose tag or parent is to change is
// deleted first, so that no frame of the old VLAN meets the new VRF.

// VLAN is one of the kernel's VLAN devices. Two tags take two devices.
type VLAN struct {
	Name, Parent string
	ID, TPID     uint16
	Inner        bool // Parent is a VLAN that comes earlier in the list
	Enabled      bool
}

func vlanNames(c Config) (names []string) {
	for _, v := range c.VLANs {
		names = append(names, v.Name)
	}
	return names
}

// vlanDevices is what the last convergeVLANs left.
type vlanDevices struct {
	none    bool            // it found none, and none was wanted
	blocked bool            // the host keeps one from being made, which package problems reports
	clashes map[string]bool // those whose name or tag the kernel found taken
	made    map[string]VLAN // or kept
}

// ClashingVLANs returns the VLAN devices whose name or tag the kernel found taken. Nobody may change it.
func (h *Host) ClashingVLANs() map[string]bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.vlans.clashes
}

// convergeVLANs leaves the kernel with the configured VLAN devices that it can have, and no others of ours.
func (h *Host) convergeVLANs() error {
	if h.vlans.none && len(h.config.VLANs) == 0 {
		return nil
	}
	all, err := rtnl.RetryDump(netlink.LinkList)
	if err != nil {
		return fmt.Errorf("list interfaces: %w", err)
	}
	indexes := fittingLinks(all, h.config.VLANs)
	deleted, err := deleteVLANs(all, indexes)
	h.links.MarkDirty(nil, deleted)
	if err != nil {
		return err
	}

	before := h.vlans.made
	h.vlans = vlanDevices{none: len(h.config.VLANs) == 0, clashes: map[string]bool{}, made: map[string]VLAN{}}
	var created, restored []string
	unsupported := map[string]bool{} // parents; each attempt may have the kernel search for a module
	for _, v := range h.config.VLANs {
		if indexes[v.Name] == 0 && indexes[v.Parent] != 0 && !unsupported[v.Parent] {
			index, refusal := v.create(indexes[v.Parent])
			switch {
			case refusal == nil:
				indexes[v.Name], created = index, append(created, v.Name)
				if before[v.Name] == v {
					restored = append(restored, v.Name)
				}
			case errors.Is(refusal, unix.EOPNOTSUPP):
				h.vlans.blocked, unsupported[v.Parent] = true, true
			case errors.Is(refusal, unix.EEXIST):
				h.vlans.blocked, h.vlans.clashes[v.Name] = true, true
			case !rtnl.IsGone(refusal):
				err = cmp.Or(err, fmt.Errorf("the kernel refused VLAN %d on interface %q: %w", v.ID, v.Parent, refusal))
			}
		}
		if indexes[v.Name] != 0 {
			h.vlans.made[v.Name] = v
		}
	}
	h.links.MarkDirty(nil, created)
	if len(restored) > 0 {
		h.log.Warn("put back VLAN devices that were removed from the kernel",
			"count", len(restored), "first", restored[0])
	}
	return err
}

// fittingLinks returns, by name, the indexes of the host's own links and of our devices that are as wanted.
func fittingLinks(all []netlink.Link, wanted []VLAN) map[string]int {
	indexes, ours := map[string]int{}, map[string]*netlink.Vlan{}
	for _, l := range all {
		if v := links.OurVLAN(l); v != nil {
			ours[v.Name] = v
		} else {
			indexes[l.Attrs().Name] = l.Attrs().Index
		}
	}
	for _, v := range wanted {
		delete(indexes, v.Name) // a link of the host's with this name is neither it, nor a parent
		if l := ours[v.Name]; l != nil && v.fits(l, indexes[v.Parent]) {
			indexes[v.Name] = l.Index
		}
	}
	return indexes
}

func (v VLAN) fits(l *netlink.Vlan, parent int) bool {
	parentIsHere := l.NetNsID < 0
	return parentIsHere && l.ParentIndex == parent && l.VlanId == int(v.ID) && int(l.VlanProtocol) == int(v.TPID)
}

// deleteVLANs deletes our devices but for those that are kept, and returns their names.
func deleteVLANs(all []netlink.Link, kept map[string]int) (names []string, err error) {
	for _, l := range all {
		v := links.OurVLAN(l)
		if v == nil || kept[v.Name] == v.Index {
			continue
		}
		names = append(names, v.Name)
		if err := netlink.LinkDel(v); err != nil && !rtnl.IsGone(err) { // an inner one goes with its parent
			return names, fmt.Errorf("delete VLAN device %q: %w", v.Name, err)
		}
	}
	return names, nil
}

func deleteAllVLANs() error {
	all, err := rtnl.RetryDump(netlink.LinkList)
	if err == nil {
		_, err = deleteVLANs(all, nil)
	}
	return err
}

func (v VLAN) create(parent int) (index int, err error) {
	l := &netlink.Vlan{
		LinkAttrs:    netlink.NewLinkAttrs(),
		VlanId:       int(v.ID),
		VlanProtocol: netlink.VlanProtocol(v.TPID),
		LooseBinding: new(true), // or the kernel would set it up along with its parent
	}
	l.Name, l.ParentIndex, l.Group = v.Name, parent, links.VLANGroup
	err = netlink.LinkAdd(l)
	return l.Index, err
}

// findVLAN returns one of our devices and its parent as they are now, which is later than the plan's
// view of them; or nil.
func findVLAN(name string) (*netlink.Vlan, *netlink.LinkAttrs, error) {
	l, err := rtnl.FindLink(name)
	v := links.OurVLAN(l)
	if v == nil {
		return nil, nil, err
	}
	parent, err := netlink.LinkByIndex(v.ParentIndex)
	if errors.As(err, new(netlink.LinkNotFoundError)) {
		return nil, nil, nil
	} else if err != nil {
		return nil, nil, err
	}
	return v, parent.Attrs(), nil
}

// addVLANs comes after the ports and the interfaces' admin state.
func (p *plan) addVLANs(c Config, present links.Snapshot) {
	for _, v := range c.VLANs {
		if l, ok := present.ID(v.Name); ok {
			p.add(l.Index, vlanAdmin{ID: l, parent: present[v.Parent], enabled: v.Enabled})
		}
	}
}

// vlanAdmin keeps a VLAN device up while it is enabled and its parent is set up, and otherwise down.
type vlanAdmin struct {
	links.ID
	parent  links.State // so that it is added again when that changes
	enabled bool
}

func (a vlanAdmin) key() any       { return vlanAdmin{ID: a.ID} }
func (a vlanAdmin) String() string { return fmt.Sprintf("enabled = %t on %v", a.enabled, a.ID) }

func (a vlanAdmin) add(k *kernel) error {
	l, parent, err := findVLAN(a.Name)
	if l == nil || l.Index != a.Index {
		return err
	}
	_, err = setAdmin(k, a.Name, a.enabled && parent.Flags&net.FlagUp != 0)
	return err
}

func (vlanAdmin) remove(*kernel) error { return nil } // the device is gone already

// addClosedPorts gives each the programs of a port, and no VRF: it drops all but tagged frames.
func (p *plan) addClosedPorts(c Config, present links.Snapshot) {
	for _, name := range c.ClosedPorts {
		if l, ok := present.ID(name); ok {
			p.add(l.Index, qdisc{l})
			p.addGuarded(l, customerRole)
		}
	}
}
