package intent

import (
	"cmp"
	"crypto/sha256"
	"encoding/base32"
	"fmt"
	"slices"
	"strings"

	"vtpe/fib"
	"vtpe/gen"
)

// Subinterface is the untagged traffic of an interface, with index 0, or one of its VLANs.
type Subinterface struct {
	Interface    string
	Index        uint32
	Enabled      bool
	BesideTagged bool // it is the untagged one, and there are others
	Loopback     bool // the host has no such interface
}

type subinterface = gen.VtpeInterfaces_Interfaces_Interface_Subinterfaces_Subinterface

// vlanOrigin is the subinterface for which a VLAN device is made, or the first of those that share it.
type vlanOrigin struct {
	at    Path
	trunk string
}

// tags are the VLANs of a subinterface's frames; zero for none. An only tag is the outer.
type tags struct{ outer, inner uint16 }

const (
	customerTPID = 0x8100
	serviceTPID  = 0x88a8
)

func subinterfacePath(name string, index uint32) Path {
	return interfacePath(name).entry("subinterfaces/subinterface", "index", fmt.Sprint(index))
}

func (r *reader) subinterface(name string, index uint32) *subinterface {
	return r.root.GetInterfaces().GetInterface(name).GetSubinterfaces().GetSubinterface(index)
}

func (r *reader) readSubinterfaces(name string, i *hostInterface) error {
	if i.Subinterfaces == nil {
		return nil
	}
	list := i.Subinterfaces.Subinterface
	taken := takenTags{exact: map[tags]uint32{}, outer: map[uint16]uint32{}}
	for index, sub := range sorted(list) {
		at := subinterfacePath(name, index)
		if err := checkMatch(at, sub); err != nil {
			return err
		}
		r.Subinterfaces[deviceName(name, index)] = Subinterface{
			Interface: name, Index: index, Enabled: *sub.Config.Enabled, BesideTagged: index == 0 && len(list) > 1,
		}
		if index == 0 {
			continue
		}
		if err := taken.take(tagsOf(sub), index); err != nil {
			return at.Errorf("vlan/match", "%w", err)
		}
		if err := r.addVLANs(vlanOrigin{at, name}, i, sub); err != nil {
			return at.Errorf("", "%w", err)
		}
	}
	return nil
}

func tagsOf(sub *subinterface) tags {
	match := sub.GetVlan().GetMatch()
	if id := match.GetSingleTagged().GetConfig().GetVlanId(); id != 0 {
		return tags{outer: id}
	}
	double := match.GetDoubleTagged().GetConfig()
	return tags{double.GetOuterVlanId(), double.GetInnerVlanId()}
}

func checkMatch(at Path, sub *subinterface) error {
	match := sub.GetVlan().GetMatch()
	single, double := match.GetSingleTagged().GetConfig(), match.GetDoubleTagged().GetConfig()
	hasSingle, hasOuter, hasInner := single.GetVlanId() != 0, double.GetOuterVlanId() != 0, double.GetInnerVlanId() != 0
	switch tagged := hasSingle || hasOuter || hasInner; {
	case *sub.Index == 0 && tagged:
		return at.Errorf("vlan/match", "subinterface 0 is the untagged one: give the VLAN another index")
	case *sub.Index != 0 && !tagged:
		return at.Errorf("vlan/match", "only subinterface 0 is untagged: want single-tagged or double-tagged")
	case hasSingle && (hasOuter || hasInner):
		return at.Errorf("vlan/match", "want single-tagged or double-tagged, not both")
	case hasOuter != hasInner:
		return at.Errorf("vlan/match/double-tagged/config", "want both outer-vlan-id and inner-vlan-id")
	}
	return nil
}

// takenTags has the index of the subinterface that has each pair of tags, and of one that has each outer tag.
type takenTags struct {
	exact map[tags]uint32
	outer map[uint16]uint32
}

func (taken takenTags) take(t tags, index uint32) error {
	other, outerTaken := taken.outer[t.outer]
	_, takenAlone := taken.exact[tags{outer: t.outer}]
	switch twin, duplicate := taken.exact[t]; {
	case duplicate && t.inner == 0:
		return fmt.Errorf("subinterface %d already has VLAN %d", twin, t.outer)
	case duplicate:
		return fmt.Errorf("subinterface %d already has outer VLAN %d with inner VLAN %d", twin, t.outer, t.inner)
	case takenAlone || outerTaken && t.inner == 0:
		return fmt.Errorf("subinterface %d has VLAN %d too: it cannot be both an only tag and an outer one, "+
			"or one customer could reach the other by adding a tag", other, t.outer)
	}
	taken.exact[t], taken.outer[t.outer] = index, index
	return nil
}

// addVLANs adds a subinterface's device, after that of its outer tag if it has two and is the first to need it.
func (r *reader) addVLANs(origin vlanOrigin, i *hostInterface, sub *subinterface) error {
	if fib.ReservedInterface(origin.trunk) {
		return fmt.Errorf("interface %q cannot have VLANs: want an Ethernet interface of the host's", origin.trunk)
	}
	t := tagsOf(sub)
	v := fib.VLAN{Parent: origin.trunk, ID: t.outer, TPID: customerTPID}
	if i.Config.Tpid == gen.VtpeInterfaces_TPID_TYPES_TPID_0X88A8 {
		v.TPID = serviceTPID
	}
	if t.inner != 0 {
		v.Name, v.Enabled = shorten(origin.trunk, fmt.Sprint(".s", t.outer)), true
		if r.vlans[v.Name].trunk != origin.trunk {
			if err := r.addVLAN(origin, v); err != nil {
				return err
			}
		}
		v = fib.VLAN{Parent: v.Name, ID: t.inner, TPID: customerTPID, Inner: true}
	}
	v.Name, v.Enabled = deviceName(origin.trunk, *sub.Index), *sub.Config.Enabled
	return r.addVLAN(origin, v)
}

func (r *reader) addVLAN(origin vlanOrigin, v fib.VLAN) error {
	if other, taken := r.vlans[v.Name]; taken {
		return fmt.Errorf("its VLAN device would be named %q, like one of interface %q", v.Name, other.trunk)
	}
	if r.root.GetInterfaces().GetInterface(v.Name) != nil || r.owner[v.Name] != "" {
		return fmt.Errorf("its VLAN device would be named %q, which is configured as an interface of the host's",
			v.Name)
	}
	r.vlans[v.Name], r.FIB.VLANs = origin, append(r.FIB.VLANs, v)
	return nil
}

// deviceName returns the kernel's name for a subinterface.
func deviceName(name string, index uint32) string {
	if index == 0 {
		return name
	}
	return shorten(name, fmt.Sprint(".", index))
}

// shorten joins an interface's name and a suffix. Where they are too long for the kernel, the end of the
// name gives way to a hash of all of it.
func shorten(name, suffix string) string {
	const longest, hashLength = 15, 4
	if len(name)+len(suffix) <= longest {
		return name + suffix
	}
	sum := sha256.Sum256([]byte(name))
	hash := strings.ToLower(base32.StdEncoding.EncodeToString(sum[:])[:hashLength])
	return strings.ToValidUTF8(name[:longest-hashLength-len(suffix)], "") + hash + suffix
}

// closePorts comes after all uses of interfaces are known. It closes each VLAN device that is in no VRF,
// and each interface whose untagged subinterface is disabled.
func (r *reader) closePorts() error {
	for _, v := range r.FIB.VLANs {
		switch origin := r.vlans[v.Name]; {
		case slices.Contains(r.FIB.Borders, origin.trunk):
			return origin.at.Errorf("", "interface %q is a border link, whose VLANs are negotiated", origin.trunk)
		case slices.Contains(r.FIB.Borders, v.Name):
			return origin.at.Errorf("", "its VLAN device %q cannot be a border link", v.Name)
		case r.owner[v.Name] == "":
			r.FIB.ClosedPorts = append(r.FIB.ClosedPorts, v.Name)
		}
	}
	closed := map[string]bool{}
	for name, s := range sorted(r.Subinterfaces) {
		if s.Index != 0 || s.Enabled || s.Loopback {
			continue
		}
		if fib.ReservedInterface(name) || slices.Contains(r.FIB.CoreInterfaces, name) ||
			slices.Contains(r.FIB.Borders, name) {
			return subinterfacePath(name, 0).Errorf("config/enabled",
				"interface %q cannot do without untagged frames: it is %s", name, cmp.Or(r.owner[name], "reserved"))
		}
		closed[name], r.FIB.ClosedPorts = true, append(r.FIB.ClosedPorts, name)
	}
	for i, v := range r.FIB.VRFs {
		r.FIB.VRFs[i].Ports = slices.DeleteFunc(v.Ports, func(p fib.Port) bool { return closed[p.Name] })
	}
	return nil
}
