package intent

import (
	"cmp"
	"net/netip"

	"vtpe/bgp"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
	"vtpe/fib"
)

func (r *reader) readCodePoints() error {
	const at = Path("/system/code-points/config")
	c := r.root.System.CodePoints.Config
	r.BGP.VTSAFI = *c.VtSafi
	r.BGP.CodePoints = wire.CodePoints{PrefixAttribute: *c.TunnelPrefixAttribute, PrefixSubtype: *c.TunnelPrefixSubtype}
	if err := wire.CheckVTSAFI(*c.VtSafi); err != nil {
		return at.Errorf("vt-safi", "%w", err)
	}
	if err := wire.CheckAttribute(*c.TunnelPrefixAttribute); err != nil {
		return at.Errorf("tunnel-prefix-attribute", "%w", err)
	}
	if err := wire.CheckSubtype(*c.TunnelPrefixSubtype); err != nil {
		return at.Errorf("tunnel-prefix-subtype", "%w", err)
	}
	return nil
}

// readSpeaker reads what the global instance and a VRF have in common. A VRF
// takes the AS and router ID that it lacks from the global instance.
func (r *reader) readSpeaker(at Path, instance string, p *protocol) (v bgp.VRF, err error) {
	if name, taken := r.Protocols[instance]; taken {
		return v, at.Errorf("", "BGP is already configured under the name %q", name)
	}
	r.Protocols[instance] = *p.Name
	c := p.Bgp.Global.Config
	v = bgp.VRF{AS: cmp.Or(value(c.As), r.as), RouterID: r.BGP.RouterID, ListenPort: *c.ListenPort}
	if c.RouterId != nil {
		v.RouterID, err = netip.ParseAddr(*c.RouterId)
		if err != nil || v.RouterID.IsUnspecified() {
			return v, at.Errorf("bgp/global/config/router-id", "want a dotted quad other than 0.0.0.0")
		}
	}
	switch {
	case v.AS == 0:
		return v, at.Errorf("bgp/global/config/as", "missing; BGP needs as and router-id")
	case !v.RouterID.IsValid():
		return v, at.Errorf("bgp/global/config/router-id", "missing; BGP needs as and router-id")
	case instance != DefaultInstance:
		v.Name = instance
	}
	if err := validate(v); err != nil {
		return v, at.Errorf("bgp/global/config", "%w", err)
	}
	r.readDeferral(p)
	if v.Neighbors, err = r.readNeighbors(at, p, v); err != nil {
		return v, err
	}
	v.Dynamic, err = r.readDynamic(at, p, v)
	return v, err
}

// validate has the speaker check one instance.
func validate(v bgp.VRF) error {
	if v.Name != "" {
		return bgp.Config{VRFs: []bgp.VRF{v}}.Validate()
	}
	return bgp.Config{AS: v.AS, RouterID: v.RouterID, Neighbors: v.Neighbors, Dynamic: v.Dynamic}.Validate()
}

func (r *reader) readGlobalBGP(at Path, p *protocol) error {
	v, err := r.readSpeaker(at, DefaultInstance, p)
	if err != nil {
		return err
	}
	for _, text := range p.Bgp.Global.Config.ListenAddresses {
		a, err := netip.ParseAddr(text)
		if err != nil {
			return at.Errorf("bgp/global/config/listen-addresses", "%w", err)
		}
		r.BGP.ListenAddresses = append(r.BGP.ListenAddresses, a)
	}
	// These hold even if it is disabled: the router ID is the default source address.
	r.as, r.BGP.RouterID, r.multipath = v.AS, v.RouterID, readMultipath(p, l3vpn.Multipath{})
	r.graceful = r.readGlobalGraceful(p)
	drain := p.Bgp.Global.GetGracefulShutdown().GetConfig()
	r.BGP.Drain = bgp.Drain{Enabled: drain.GetEnabled(), Message: drain.GetMessage()}
	if err := (bgp.Config{Drain: r.BGP.Drain}).Validate(); err != nil {
		return at.Errorf("bgp/global/graceful-shutdown/config/message", "%w", err)
	}
	if *p.Config.Enabled {
		r.BGP.AS, r.BGP.ListenPort, r.BGP.Neighbors = v.AS, v.ListenPort, v.Neighbors
		r.BGP.Dynamic = v.Dynamic
	}
	return nil
}

// readVRFBGP returns the VRF's AS and multipath, which are the global
// instance's if it has no BGP.
func (r *reader) readVRFBGP(at Path, ni *instance, ports []fib.Port) (as uint32, multipath l3vpn.Multipath, err error) {
	as, multipath = r.as, r.multipath
	for at, p := range protocols(at, ni) {
		if p.Identifier != protocolBGP {
			continue
		}
		v, err := r.readSpeaker(at, *ni.Name, p)
		if err != nil {
			return 0, multipath, err
		}
		if len(p.Bgp.Global.Config.ListenAddresses) > 0 {
			return 0, multipath, at.Errorf("bgp/global/config/listen-addresses",
				"a VRF listens on its address towards each neighbor")
		}
		if p.Bgp.Global.GetGracefulShutdown() != nil {
			return 0, multipath, at.Errorf("bgp/global/graceful-shutdown",
				"this drains the whole router: set it in the instance %q", DefaultInstance)
		}
		if err := r.checkCEs(at, v, ports); err != nil {
			return 0, multipath, err
		}
		as, multipath = v.AS, readMultipath(p, multipath)
		if *p.Config.Enabled {
			r.BGP.VRFs = append(r.BGP.VRFs, v)
		}
	}
	return as, multipath, nil
}

func readMultipath(p *protocol, unset l3vpn.Multipath) l3vpn.Multipath {
	m := p.Bgp.Global.UseMultiplePaths
	switch {
	case m.Config == nil:
		return unset
	case !*m.Config.Enabled:
		return l3vpn.Multipath{}
	}
	return l3vpn.Multipath{
		Customers: int(*m.Ebgp.Config.MaximumPaths),
		PEs:       int(*m.Ibgp.Config.MaximumPaths),
		AnyAS:     *m.Ebgp.Config.AllowMultipleAs,
	}
}
