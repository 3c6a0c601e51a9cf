package router

import (
	"net/netip"
	"slices"

	"vtpe/bgp/l3vpn"
	"vtpe/fib"
)

// fibForwarder gives l3vpn's results to the FIB.
type fibForwarder struct{ *fib.FIB }

func (f fibForwarder) SetRoute(vrf string, prefix netip.Prefix, via l3vpn.Remote) {
	f.FIB.SetRoute(vrf, prefix, []fib.Via{{PE: via.PE, RD: uint64(via.RD), Label: via.Label}})
}

func (f fibForwarder) SetLabel(label uint32, vrf string) { f.FIB.SetLabel(label, vrf, fib.Hop{}) }

// noForwarder takes them when the control plane runs alone.
type noForwarder struct{}

func (noForwarder) SetLabel(uint32, string)                     {}
func (noForwarder) DeleteLabel(uint32)                          {}
func (noForwarder) SetRoute(string, netip.Prefix, l3vpn.Remote) {}
func (noForwarder) DeleteRoute(string, netip.Prefix)            {}

// assumeLocalRoutes takes every configured subnet and static route as usable, for want of a
// kernel to ask.
func assumeLocalRoutes(vpn *l3vpn.Service, old, next []fib.VRF) {
	before, after := configuredPrefixes(old), configuredPrefixes(next)
	for vrf := range before {
		if after[vrf] == nil {
			vpn.SetLocalRoutes(vrf, nil)
		}
	}
	for vrf, prefixes := range after {
		if !slices.Equal(prefixes, before[vrf]) {
			vpn.SetLocalRoutes(vrf, prefixes)
		}
	}
}

func configuredPrefixes(vrfs []fib.VRF) map[string][]netip.Prefix {
	prefixes := map[string][]netip.Prefix{}
	for _, v := range vrfs {
		for _, port := range v.Ports {
			for _, a := range port.Addresses {
				if a.Addr().Is4() || !a.Addr().IsLinkLocalUnicast() {
					prefixes[v.Name] = append(prefixes[v.Name], a.Masked())
				}
			}
		}
		for _, s := range v.Statics {
			prefixes[v.Name] = append(prefixes[v.Name], s.Prefix)
		}
	}
	return prefixes
}
