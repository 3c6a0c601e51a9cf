package intent

import (
	"net/netip"

	"vtpe/bgp/l3vpn"
	"vtpe/fib"
	"vtpe/gen"
)

const transportPath = Path("/transport")

var encapsulations = map[gen.E_VtpeTransport_Encapsulation]fib.Encapsulation{
	gen.VtpeTransport_Encapsulation_GRE:  fib.GRE,
	gen.VtpeTransport_Encapsulation_UDP:  fib.UDP,
	gen.VtpeTransport_Encapsulation_MPLS: fib.MPLS,
}

func (r *reader) readTransport() (err error) {
	t := r.root.Transport
	c := t.Config
	r.FIB.Transport = fib.Transport{
		Source:        r.BGP.RouterID,
		Encapsulation: encapsulations[c.Encapsulation],
		LocalLabel:    value(c.LocalLabel),
	}
	if c.SourceAddress != nil {
		if r.FIB.Source, err = routable(*c.SourceAddress); err != nil {
			return transportPath.Errorf("config/source-address", "%w", err)
		}
	}
	if err := r.readPublicAddress(t); err != nil {
		return err
	}
	for _, name := range c.CoreInterfaces {
		if err := r.claim(name, "a core interface"); err != nil {
			return transportPath.Errorf("config/core-interfaces", "%w", err)
		}
	}
	r.FIB.CoreInterfaces = c.CoreInterfaces

	if t.Lsps != nil {
		r.FIB.LSPs = map[netip.Addr]uint32{}
		for text, lsp := range sorted(t.Lsps.Lsp) {
			endpoint, err := routable(text)
			if err != nil {
				return transportPath.entry("lsps/lsp", "endpoint", text).Errorf("", "%w", err)
			}
			r.FIB.LSPs[endpoint] = *lsp.Config.OutLabel
		}
	}
	if t.TunnelAddressPrefixes != nil {
		return r.readTunnelPrefixes(t.TunnelAddressPrefixes)
	}
	return nil
}

func (r *reader) readPublicAddress(t *gen.VtpeTransport_Transport) error {
	const leaf = "config/public-address"
	r.Address = r.FIB.Source
	if t.Config.PublicAddress == nil {
		return nil
	}
	public, err := routable(*t.Config.PublicAddress)
	switch source := r.FIB.Source; {
	case err != nil:
		return transportPath.Errorf(leaf, "%w", err)
	case t.Config.SourceAddress == nil || public == source:
		return transportPath.Errorf(leaf,
			"want in source-address the host's own address, which the NAT translates to %v", public)
	case public.Is4() != source.Is4():
		return transportPath.Errorf(leaf, "%v is not of the address family of the source address %v", public, source)
	case r.FIB.Encapsulation == fib.MPLS:
		return transportPath.Errorf(leaf, "native MPLS does not cross a NAT: want encapsulation GRE or UDP")
	case t.TunnelAddressPrefixes != nil && len(t.TunnelAddressPrefixes.TunnelAddressPrefix) > 0:
		return transportPath.Errorf(leaf,
			"a PE behind NAT has one address: remove the tunnel address prefixes, and spread flows by UDP")
	}
	r.Address = public
	return nil
}

func (r *reader) readTunnelPrefixes(list *gen.VtpeTransport_Transport_TunnelAddressPrefixes) error {
	named := map[netip.Prefix]netip.Prefix{} // by destination; the zero one stands for all
	for text, entry := range sorted(list.TunnelAddressPrefix) {
		at := transportPath.entry("tunnel-address-prefixes/tunnel-address-prefix", "prefix", text)
		prefix, err := network(text)
		if err == nil {
			_, err = routable(prefix.Addr().String())
		}
		if err != nil {
			return at.Errorf("", "%w", err)
		}
		if r.FIB.Source.IsValid() && prefix.Addr().Is4() != r.FIB.Source.Is4() {
			return at.Errorf("", "%v is not of the address family of the source address %v", prefix, r.FIB.Source)
		}

		p := l3vpn.TunnelPrefix{
			Prefix:    prefix,
			Community: entry.Config.Signal != gen.VtpeTransport_Signal_ENCAP_SAFI,
			EncapSAFI: entry.Config.Signal != gen.VtpeTransport_Signal_COMMUNITY,
		}
		for _, text := range entry.Config.Destinations {
			destination, err := network(text)
			if err != nil {
				return at.Errorf("config/destinations", "%w", err)
			}
			p.Destinations = append(p.Destinations, destination)
		}
		destinations := p.Destinations
		if len(destinations) == 0 {
			destinations = []netip.Prefix{{}}
		} else if p.EncapSAFI {
			return at.Errorf("config/destinations",
				"the Encapsulation SAFI speaks for all of a PE's routes: want signal COMMUNITY")
		}
		for _, d := range destinations {
			if other, taken := named[d]; taken && d.IsValid() {
				return at.Errorf("config/destinations", "%v already serves %v", other, d)
			} else if taken {
				return at.Errorf("config/destinations",
					"%v already serves all destinations: name those for this one", other)
			}
			named[d] = prefix
		}
		r.Prefixes = append(r.Prefixes, p)
		r.FIB.TunnelPrefixes = append(r.FIB.TunnelPrefixes, prefix)
	}
	return nil
}
