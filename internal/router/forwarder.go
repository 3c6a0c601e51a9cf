package router

import (
	"math"
	"net/netip"
	"slices"

	"vtpe/bgp"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
	"vtpe/fib"
	"vtpe/internal/router/intent"
)

// fibForwarder gives l3vpn's results to the FIB.
type fibForwarder struct{ *fib.FIB }

func (f fibForwarder) SetRoute(vrf string, prefix netip.Prefix, vias []l3vpn.Via) {
	converted := make([]fib.Via, 0, 4)
	for _, v := range vias {
		converted = append(converted, fib.Via{
			PE: v.PE, RD: uint64(v.RD), Label: v.Label, Offers: offered(v.Offers), Spread: v.Spread,
			Hop: fib.Hop(v.Hop), VRF: v.VRF, Border: v.Border, Backup: v.Backup, KeepLabel: v.Steered,
		})
	}
	f.FIB.SetRoute(vrf, prefix, converted)
}

func (f fibForwarder) SetLabel(label uint32, vrf string, to bgp.Hop) {
	f.FIB.SetLabel(label, vrf, fib.Hop(to))
}

var encapsulations = [...]struct {
	signalled wire.Encapsulations
	sent      fib.Encapsulation
}{{wire.GRE, fib.GRE}, {wire.UDP, fib.UDP}, {wire.MPLS, fib.MPLS}}

func offered(signalled wire.Encapsulations) (set fib.Encapsulation) {
	for _, e := range encapsulations {
		if signalled&e.signalled != 0 {
			set |= e.sent
		}
	}
	return set
}

// transport is what other PEs are told of ours.
func transport(c *intent.Intent) l3vpn.Transport {
	t := l3vpn.Transport{Source: c.Address, Prefixes: c.Prefixes, CodePoints: c.BGP.CodePoints}
	for _, e := range encapsulations {
		if c.FIB.Encapsulation&e.sent != 0 {
			t.Encapsulation |= e.signalled
		}
	}
	return t
}

// vrfChanged passes on what the kernel has of a VRF.
func (r *Router) vrfChanged(vrf string, s fib.VRFState) {
	a := bgp.Attachment{Mark: s.Table, Link: bgp.Port(s.Link)}
	for _, p := range s.Ports {
		a.Ports = append(a.Ports, bgp.Port(p))
	}
	for _, route := range s.Routes {
		local := bgp.LocalRoute{Prefix: route.Prefix, Static: route.Static, Preference: route.Preference}
		for _, h := range route.Hops {
			local.Hops = append(local.Hops, bgp.Hop(h))
		}
		a.Routes = append(a.Routes, local)
	}
	r.speaker.Attach(vrf, a)
	r.vpn.Attach(vrf, a)
}

// noForwarder takes them when the control plane runs alone.
type noForwarder struct{}

func (noForwarder) SetLabel(uint32, string, bgp.Hop)           {}
func (noForwarder) DeleteLabel(uint32)                         {}
func (noForwarder) SetRoute(string, netip.Prefix, []l3vpn.Via) {}
func (noForwarder) DeleteRoute(string, netip.Prefix)           {}

// assumeLocalRoutes takes every configured subnet and static route as usable, for want of a
// kernel to ask. The speaker is not told, since no socket could be bound to these ports.
func assumeLocalRoutes(vpn *l3vpn.Service, old, next []fib.VRF) {
	kept := map[string]bool{}
	for _, v := range next {
		kept[v.Name] = true
		vpn.Attach(v.Name, assumed(v))
	}
	for _, v := range old {
		if !kept[v.Name] {
			vpn.Attach(v.Name, bgp.Attachment{})
		}
	}
}

// assumedAttachments returns what each VRF has under a configuration, if every link that it enables is up.
func assumedAttachments(c *fib.Config) map[string]bgp.Attachment {
	disabled := map[string]bool{}
	for _, i := range c.Interfaces {
		disabled[i.Name] = !i.Enabled
	}
	for _, vlan := range c.VLANs {
		disabled[vlan.Name] = !vlan.Enabled || disabled[vlan.Parent]
	}
	attachments := map[string]bgp.Attachment{}
	for _, v := range c.VRFs {
		v.Ports = slices.DeleteFunc(slices.Clone(v.Ports), func(p fib.Port) bool { return disabled[p.Name] })
		attachments[v.Name] = assumed(v)
	}
	return attachments
}

func assumed(v fib.VRF) (a bgp.Attachment) {
	for _, port := range slices.Concat(v.Ports, v.Loopbacks) {
		a.Ports = append(a.Ports, bgp.Port{Name: port.Name, Addresses: port.Addresses})
		for _, own := range port.Addresses {
			if own.Addr().Is4() || !own.Addr().IsLinkLocalUnicast() {
				a.Routes = append(a.Routes, bgp.LocalRoute{Prefix: own.Masked(), Hops: []bgp.Hop{{Port: port.Name}}})
			}
		}
	}
	for _, loopback := range v.Loopbacks {
		a.Link.Addresses = append(a.Link.Addresses, loopback.Addresses...)
	}
	for _, port := range v.Ports {
		for _, own := range port.Addresses {
			if slices.Contains(v.MultihopSources, own.Addr()) {
				a.Link.Addresses = append(a.Link.Addresses, own)
			}
		}
	}
	connected := a
	for _, s := range v.Statics {
		if slices.ContainsFunc(connected.Routes, func(r bgp.LocalRoute) bool { return r.Prefix == s.Prefix }) {
			continue
		}
		route := bgp.LocalRoute{Prefix: s.Prefix, Static: true, Preference: math.MaxUint32}
		for _, hop := range s.NextHops {
			route.Preference = min(route.Preference, hop.Preference)
			if hop.OnLink || hop.Port != "" && hop.Gateway.IsValid() {
				route.Hops = append(route.Hops, bgp.Hop{Port: hop.Port, Gateway: hop.Gateway})
			} else {
				route.Hops = append(route.Hops, connected.Reach(hop.Gateway)...)
			}
		}
		a.Routes = append(a.Routes, route)
	}
	return a
}
