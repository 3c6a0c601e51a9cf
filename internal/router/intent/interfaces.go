package intent

import (
	"fmt"
	"net/netip"

	"vtpe/fib"
	"vtpe/gen"
)

type hostInterface = gen.VtpeInterfaces_Interfaces_Interface

func interfacePath(name string) Path { return Path("").entry("interfaces/interface", "name", name) }

func (r *reader) readInterfaces() error {
	if r.root.Interfaces == nil {
		return nil
	}
	for name, i := range sorted(r.root.Interfaces.Interface) {
		if r.isLoopback(name) {
			if err := r.readLoopback(name, i); err != nil {
				return err
			}
			continue
		}
		mtu := int(value(i.Config.Mtu))
		if mtu != 0 && fib.ReservedInterface(name) {
			return interfacePath(name).Errorf("config/mtu", "the MTU of interface %q cannot be set", name)
		}
		r.FIB.Interfaces = append(r.FIB.Interfaces, fib.Interface{Name: name, Enabled: *i.Config.Enabled, MTU: mtu})
		if err := r.readSubinterfaces(name, i); err != nil {
			return err
		}
	}
	return nil
}

// claim gives an interface its one use.
func (r *reader) claim(name, use string) error {
	if other, taken := r.owner[name]; taken {
		return fmt.Errorf("interface %q is already %s", name, other)
	}
	if fib.ReservedInterface(name) || r.isLoopback(name) {
		return fmt.Errorf("interface %q cannot be %s: want an Ethernet interface of the host's", name, use)
	}
	r.owner[name] = use
	return nil
}

func (r *reader) readPorts(at Path, vrf string, ni *instance) (ports []fib.Port, err error) {
	if ni.Interfaces == nil {
		return nil, nil
	}
	subnets := map[netip.Prefix]string{}
	for id, entry := range sorted(ni.Interfaces.Interface) {
		parent, index := *entry.Config.Interface, value(entry.Config.Subinterface)
		if r.isLoopback(parent) {
			continue
		}
		name := deviceName(parent, index)
		if err := r.claim(name, fmt.Sprintf("in VRF %q", vrf)); err != nil {
			return nil, at.entry("interfaces/interface", "id", id).Errorf("config/interface", "%w", err)
		}
		port := fib.Port{Name: name, Services: readServices(entry.GetHostServices().GetConfig().GetOpen())}
		for at, a := range sorted(r.addresses(parent, index)) {
			ip, err := unicast(a.ip)
			if err == nil && ip.IsLoopback() {
				err = fmt.Errorf("%v is a loopback address", ip)
			}
			if err == nil && ip.Is6() {
				err = r.checkIPv6MTU(parent, index)
			}
			if err != nil {
				return nil, at.Errorf("", "%w", err)
			}
			prefix := netip.PrefixFrom(ip, int(a.length))
			if other, ok := subnets[prefix.Masked()]; ok && other != name && !isLinkLocal6(ip) {
				return nil, at.Errorf("", "VRF %q already has subnet %v on interface %q", vrf, prefix.Masked(), other)
			}
			subnets[prefix.Masked()] = name
			port.Addresses = append(port.Addresses, prefix)
		}
		ports = append(ports, port)
	}
	return ports, nil
}

// checkIPv6MTU refuses a configured mtu that leaves a subinterface no IPv6.
func (r *reader) checkIPv6MTU(name string, index uint32) error {
	const ipv6, ethernet, secondTag = 1280, 14, 4
	least := uint16(ipv6 + ethernet)
	if tagsOf(r.subinterface(name, index)).inner != 0 {
		least += secondTag
	}
	if mtu := r.root.GetInterfaces().GetInterface(name).Config.Mtu; mtu != nil && *mtu < least {
		return fmt.Errorf("IPv6 needs an mtu of %d, and interface %q has %d", least, name, *mtu)
	}
	return nil
}

type address struct {
	ip     string
	length uint8
}

// addresses returns a subinterface's addresses of both families, by path.
func (r *reader) addresses(name string, index uint32) map[Path]address {
	at, sub := subinterfacePath(name, index), r.subinterface(name, index)
	found := map[Path]address{}
	if list := sub.GetIpv4().GetAddresses(); list != nil {
		for ip, a := range list.Address {
			found[at.entry("ipv4/addresses/address", "ip", ip)] = address{ip, *a.Config.PrefixLength}
		}
	}
	if list := sub.GetIpv6().GetAddresses(); list != nil {
		for ip, a := range list.Address {
			found[at.entry("ipv6/addresses/address", "ip", ip)] = address{ip, *a.Config.PrefixLength}
		}
	}
	return found
}

func isLinkLocal6(a netip.Addr) bool { return a.Is6() && a.IsLinkLocalUnicast() }
