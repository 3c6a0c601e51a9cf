package problems

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/host"
	"vtpe/fib/internal/links"
)

// vlanTag is what the kernel lets only one VLAN device have.
type vlanTag struct {
	parent   int
	id, tpid uint16
}

// parseVLAN returns the zero tag unless the link is a VLAN device whose parent is in this namespace.
func parseVLAN(attrs attributes) (tag vlanTag, ours bool) {
	info := attrs.get(unix.IFLA_LINKINFO)
	data := info.get(unix.IFLA_INFO_DATA)
	id, tpid := data.get(unix.IFLA_VLAN_ID), data.get(unix.IFLA_VLAN_PROTOCOL)
	if info.text(unix.IFLA_INFO_KIND) != "vlan" || len(id) != 2 || len(tpid) != 2 {
		return tag, false
	}
	if attrs.get(unix.IFLA_LINK_NETNSID) == nil {
		tag = vlanTag{int(attrs.uint32(unix.IFLA_LINK)), binary.NativeEndian.Uint16(id), binary.BigEndian.Uint16(tpid)}
	}
	return tag, attrs.uint32(unix.IFLA_GROUP) == links.VLANGroup
}

// A trunk is an interface of the host's, with the VLAN devices on it that ports need.
type trunk struct {
	name  string
	vlans []host.VLAN
	vrfs  map[string][]string // that depend on each device, and on the trunk itself
}

// listTrunks leaves out what the configuration disables, and the VLANs that are in no VRF.
func (s *survey) listTrunks() (trunks []*trunk) {
	byName, vlans := map[string]*trunk{}, map[string]host.VLAN{}
	for _, v := range s.VLANs {
		vlans[v.Name] = v
	}
	for _, i := range s.Interfaces {
		if i.Enabled {
			byName[i.Name] = &trunk{name: i.Name, vrfs: map[string][]string{}}
		}
	}
	for _, vrf := range s.VRFs {
		for _, port := range vrf.Ports {
			stack := []host.VLAN{vlans[port.Name]}
			if stack[0].Inner {
				stack = []host.VLAN{vlans[stack[0].Parent], stack[0]}
			}
			t := byName[stack[0].Parent]
			if t == nil || !vlans[port.Name].Enabled {
				continue
			}
			if len(t.vlans) == 0 {
				trunks = append(trunks, t)
			}
			t.add(vrf.Name, stack)
		}
	}
	return trunks
}

func (t *trunk) add(vrf string, stack []host.VLAN) {
	t.vrfs[t.name] = append(t.vrfs[t.name], vrf)
	for _, v := range stack {
		if t.vrfs[v.Name] == nil {
			t.vlans = append(t.vlans, v)
		}
		t.vrfs[v.Name] = append(t.vrfs[v.Name], vrf)
	}
}

func inspectVLANs(s *survey) error {
	trunks := s.listTrunks()
	if len(trunks) == 0 {
		return nil
	}
	supported, err := kernelHasVLANs()
	if err != nil {
		return err
	}
	hostVLANs := map[vlanTag]string{}
	for _, l := range s.links {
		if l.vlan != (vlanTag{}) && !l.ourVLAN {
			hostVLANs[l.vlan] = l.name
		}
	}
	for _, t := range trunks {
		if s.inspectTrunk(t, supported) {
			for _, v := range t.vlans {
				s.inspectVLAN(v, t.vrfs[v.Name], hostVLANs)
			}
		}
	}
	return nil
}

// inspectTrunk reports whether the trunk can have VLAN devices.
func (s *survey) inspectTrunk(t *trunk, supported bool) bool {
	report := func(kind, cause, mend string) {
		s.report(Problem{
			Kind: kind, Subject: t.name, Cause: cause, Mend: mend, VRFs: t.vrfs[t.name], CutsOff: true,
			Effect: "its tagged subinterfaces do not exist, and no traffic passes there",
		})
	}
	l := s.links[t.name]
	switch {
	case !supported:
		report("vlan-unsupported", "the kernel has no 802.1Q",
			"boot a kernel with CONFIG_VLAN_8021Q, or install its module 8021q and restart vtpe")
	case l != nil && !l.ethernet:
		report("vlan-unsupported", fmt.Sprintf("interface %s is not Ethernet", t.name),
			"configure the VLANs on an Ethernet interface")
	}
	if l == nil {
		report("missing-interface", fmt.Sprintf("the host has no interface %s, which is configured as a trunk", t.name),
			"create the interface, or correct its name in the configuration: see `ip link`")
	}
	return supported && l != nil && l.ethernet
}

func (s *survey) inspectVLAN(v host.VLAN, vrfs []string, hostVLANs map[vlanTag]string) {
	l, parent := s.links[v.Name], s.links[v.Parent]
	if l != nil && l.ourVLAN || l == nil && (parent == nil || v.Inner && !parent.ourVLAN) {
		return // it is there, or it waits for its outer device
	}
	p := Problem{
		Kind: "vlan-clash", Subject: v.Name, VRFs: vrfs, CutsOff: true,
		Effect: fmt.Sprintf("the device for VLAN %d cannot be made, and its frames do not reach the VRF", v.ID),
	}
	switch {
	case l != nil:
		p.Cause = fmt.Sprintf("the host has an interface of its own named %s", v.Name)
		p.Mend = fmt.Sprintf("rename it or run `ip link delete %s`, and take it out of the host's configuration",
			v.Name)
	case hostVLANs[vlanTag{parent.index, v.ID, v.TPID}] != "":
		other := hostVLANs[vlanTag{parent.index, v.ID, v.TPID}]
		p.Cause = fmt.Sprintf("the host's interface %s has VLAN %d of %s", other, v.ID, v.Parent)
		p.Mend = fmt.Sprintf("run `ip link delete %s` and take it out of the host's configuration, "+
			"or put that interface in the VRF instead", other)
	case s.ClashingVLANs[v.Name]:
		p.Cause = fmt.Sprintf("the kernel refuses VLAN %d of %s, which a device in another namespace may have",
			v.ID, v.Parent)
		p.Mend = "delete that device and restart vtpe, or use another VLAN"
	default:
		return
	}
	s.report(p)
}

// kernelHasVLANs asks for a VLAN device with no number and no parent, which no kernel makes. One that
// knows the kind, if need be by loading its module, finds the request invalid.
func kernelHasVLANs() (bool, error) {
	info := nl.NewRtAttr(unix.IFLA_LINKINFO, nil)
	info.AddRtAttr(unix.IFLA_INFO_KIND, nl.NonZeroTerminated("vlan"))
	r := nl.NewNetlinkRequest(unix.RTM_NEWLINK, unix.NLM_F_CREATE|unix.NLM_F_EXCL|unix.NLM_F_ACK)
	r.AddData(nl.NewIfInfomsg(unix.AF_UNSPEC))
	r.AddData(info)
	_, err := r.Execute(unix.NETLINK_ROUTE, 0)
	if errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EOPNOTSUPP) {
		return errors.Is(err, unix.EINVAL), nil
	}
	return false, fmt.Errorf("ask the kernel for 802.1Q: %w", err)
}
