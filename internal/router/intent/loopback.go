package intent

import (
	"fmt"
	"net/netip"
	"slices"

	"vtpe/fib"
	"vtpe/gen"
)

func (r *reader) isLoopback(name string) bool {
	c := r.root.GetInterfaces().GetInterface(name).GetConfig()
	return c != nil && c.Type == gen.VtpeInterfaces_InterfaceType_softwareLoopback
}

// loopbackName is that of a loopback's subinterface. No interface of the host's can have it.
func loopbackName(name string, index uint32) string { return fmt.Sprint(name, "/", index) }

func (r *reader) readLoopback(name string, i *hostInterface) error {
	if i.Config.Mtu != nil {
		return interfacePath(name).Errorf("config/mtu", "a loopback has no MTU")
	}
	if use := r.owner[name]; use != "" {
		return interfacePath(name).Errorf("config/type", "interface %q is %s, and cannot be a loopback", name, use)
	}
	r.Loopbacks[name] = *i.Config.Enabled
	for index, sub := range sorted(value(i.Subinterfaces).Subinterface) {
		if tagsOf(sub) != (tags{}) {
			return subinterfacePath(name, index).Errorf("vlan/match", "a loopback has no VLANs")
		}
		r.Subinterfaces[loopbackName(name, index)] = Subinterface{
			Interface: name, Index: index, Enabled: *i.Config.Enabled && *sub.Config.Enabled, Loopback: true,
		}
	}
	return nil
}

// readLoopbacks returns those of a VRF, enabled or not.
func (r *reader) readLoopbacks(at Path, vrf string, ni *instance, ports []fib.Port) (loopbacks []fib.Port, err error) {
	for id, entry := range sorted(value(ni.Interfaces).Interface) {
		parent, index := *entry.Config.Interface, value(entry.Config.Subinterface)
		if !r.isLoopback(parent) {
			continue
		}
		loopback := fib.Port{Name: loopbackName(parent, index)}
		if use, taken := r.owner[loopback.Name]; taken {
			return nil, at.entry("interfaces/interface", "id", id).Errorf("config/interface",
				"subinterface %d of %q is already %s", index, parent, use)
		}
		r.owner[loopback.Name] = fmt.Sprintf("in VRF %q", vrf)
		for at, a := range sorted(r.addresses(parent, index)) {
			ip, err := routable(a.ip)
			switch {
			case err != nil:
				return nil, at.Errorf("", "%w", err)
			case ip.IsLoopback():
				return nil, at.Errorf("", "%v cannot leave a host: want an address that can be routed", ip)
			case int(a.length) != ip.BitLen():
				return nil, at.Errorf("config/prefix-length", "a loopback has no subnet: want %d", ip.BitLen())
			case hasAddress(ports, ip) || hasAddress(loopbacks, ip):
				return nil, at.Errorf("", "VRF %q already has address %v", vrf, ip)
			}
			loopback.Addresses = append(loopback.Addresses, netip.PrefixFrom(ip, ip.BitLen()))
		}
		loopbacks = append(loopbacks, loopback)
	}
	return loopbacks, nil
}

func (r *reader) enabledLoopbacks(all []fib.Port) []fib.Port {
	return slices.DeleteFunc(slices.Clone(all), func(p fib.Port) bool { return !r.Subinterfaces[p.Name].Enabled })
}
