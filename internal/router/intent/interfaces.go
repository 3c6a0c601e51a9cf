package intent

import (
	"fmt"
	"net/netip"

	"vtpe/fib"
)

func (r *reader) readInterfaces() {
	if r.root.Interfaces == nil {
		return
	}
	for name, i := range sorted(r.root.Interfaces.Interface) {
		r.FIB.Interfaces = append(r.FIB.Interfaces, fib.Interface{Name: name, Enabled: *i.Config.Enabled})
	}
}

// claim gives an interface its one use.
func (r *reader) claim(name, use string) error {
	if other, taken := r.owner[name]; taken {
		return fmt.Errorf("interface %q is already %s", name, other)
	}
	if fib.ReservedInterface(name) {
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
		name := *entry.Config.Interface
		if err := r.claim(name, fmt.Sprintf("in VRF %q", vrf)); err != nil {
			return nil, at.entry("interfaces/interface", "id", id).Errorf("config/interface", "%w", err)
		}
		port := fib.Port{Name: name}
		for at, a := range sorted(r.addresses(name)) {
			ip, err := unicast(a.ip)
			if err == nil && ip.IsLoopback() {
				err = fmt.Errorf("%v is a loopback address", ip)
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

type address struct {
	ip     string
	length uint8
}

// addresses returns an interface's addresses of both families, by path.
func (r *reader) addresses(name string) map[Path]address {
	at := Path("").entry("interfaces/interface", "name", name).entry("subinterfaces/subinterface", "index", "0")
	sub := r.root.GetInterfaces().GetInterface(name).GetSubinterfaces().GetSubinterface(0)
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
