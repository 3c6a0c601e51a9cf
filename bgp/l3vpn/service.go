package l3vpn

import (
	"fmt"
	"net/netip"
	"slices"

	"vtpe/bgp"
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
	"vtpe/internal/label"
)

// MaxTargets is the most route targets that a VRF may import, or export. They
// must fit into one UPDATE, with room for what routers along the way will add.
const MaxTargets = 400

var families = []wire.Family{wire.VPNv4, wire.VPNv6}

// VRF is the configuration of one VRF.
type VRF struct {
	Name           string
	RD             wire.RD
	Import, Export []wire.RouteTarget
	// WaitForLabel keeps a remote VRF's routes out until its VT label has come.
	WaitForLabel bool
}

// Remote is where a route leads: a VRF on another PE, and its VPN label.
type Remote struct {
	PE    netip.Addr
	RD    wire.RD
	Label uint32
}

// Forwarder is told what to forward. Calls come one at a time and in causal
// order; they must not block, nor call the Service or its speaker.
type Forwarder interface {
	// SetLabel comes before the label is advertised, and before the VRF's routes.
	SetLabel(label uint32, vrf string)
	DeleteLabel(label uint32)
	// SetRoute gives the best imported route for a prefix. There is none while
	// a local route has the prefix.
	SetRoute(vrf string, p netip.Prefix, via Remote)
	DeleteRoute(vrf string, p netip.Prefix)
}

// Service imports and exports the routes of a PE's VRFs. A speaker has one at most.
type Service struct {
	speaker   *bgp.Speaker
	labels    *label.Pool
	forwarder Forwarder

	// The speaker's lock guards the rest.
	rib       *rib.RIB
	source    netip.Addr
	vrfs      map[string]*vrf
	importers map[wire.RouteTarget][]*vrf
	local     map[string]prefixes // by VRF name, configured or not
	held      func(vrf string, from wire.Site) bool
	waiters   waiters
	sets      []*rib.Set // scratch space
}

type prefixes map[wire.Prefix]struct{}

type vrf struct {
	VRF        // its targets sorted
	label      uint32
	attributes *wire.Attributes
	routes     map[wire.Prefix]*route
}

// New returns a Service with no VRFs.
func New(speaker *bgp.Speaker, labels *label.Pool, forwarder Forwarder) *Service {
	s := &Service{
		speaker: speaker, labels: labels, forwarder: forwarder,
		local:   map[string]prefixes{},
		held:    func(string, wire.Site) bool { return false },
		waiters: waiters{},
	}
	speaker.Do(func(r *rib.RIB) {
		s.rib = r
		for _, f := range families {
			r.VPN(f).Watch(s.pathChanged)
		}
	})
	return s
}

// Configure converges on these VRFs. Source is the next hop of their routes;
// without one they are not advertised. After an error nothing has changed.
func (s *Service) Configure(source netip.Addr, vrfs []VRF) (err error) {
	if err := validate(vrfs); err != nil {
		return err
	}
	s.speaker.Do(func(*rib.RIB) {
		var next map[string]*vrf
		if next, err = s.prepare(vrfs); err == nil {
			s.converge(source, next, vrfs)
		}
	})
	return err
}

// Label returns the VPN label of a VRF.
func (s *Service) Label(name string) (label uint32, ok bool) {
	s.speaker.Do(func(*rib.RIB) {
		if v := s.vrfs[name]; v != nil {
			label, ok = v.label, true
		}
	})
	return label, ok
}

func validate(vrfs []VRF) error {
	names, rds := map[string]bool{}, map[wire.RD]string{}
	for _, v := range vrfs {
		if names[v.Name] {
			return fmt.Errorf("vrf %q is given twice", v.Name)
		}
		if other, taken := rds[v.RD]; taken {
			return fmt.Errorf("vrf %q: route-distinguisher %v belongs to vrf %q: give each its own", v.Name, v.RD, other)
		}
		if n := max(len(v.Import), len(v.Export)); n > MaxTargets {
			return fmt.Errorf("vrf %q: %d route targets: at most %d fit into an UPDATE", v.Name, n, MaxTargets)
		}
		names[v.Name], rds[v.RD] = true, v.Name
	}
	return nil
}

// prepare does the one thing that can fail: it finds labels for the new VRFs.
func (s *Service) prepare(configs []VRF) (map[string]*vrf, error) {
	next := make(map[string]*vrf, len(configs))
	for _, c := range configs {
		if v := s.vrfs[c.Name]; v != nil {
			next[c.Name] = v
			continue
		}
		l, ok := s.labels.Allocate()
		if !ok {
			for name, v := range next {
				if s.vrfs[name] == nil {
					s.labels.Free(v.label)
				}
			}
			return nil, fmt.Errorf("vrf %q: no MPLS label is free; one that is given up can be used again after %v", c.Name, label.Rest)
		}
		next[c.Name] = &vrf{VRF: VRF{Name: c.Name}, label: l, routes: map[wire.Prefix]*route{}}
	}
	return next, nil
}

// converge takes back before it announces, since an RD may pass from one VRF
// to another.
func (s *Service) converge(source netip.Addr, next map[string]*vrf, configs []VRF) {
	for name, v := range s.vrfs {
		if next[name] == nil {
			s.retractAll(v)
			s.dropRoutes(v)
			s.forwarder.DeleteLabel(v.label)
			s.labels.Free(v.label)
		}
	}
	var exporting []*vrf
	var importing []edit
	s.importers = map[wire.RouteTarget][]*vrf{}
	for _, c := range configs {
		v, isNew := next[c.Name], s.vrfs[c.Name] == nil
		c.Import, c.Export = sorted(c.Import), sorted(c.Export)
		if isNew {
			s.forwarder.SetLabel(v.label, v.Name)
		} else if c.RD != v.RD || !source.IsValid() {
			s.retractAll(v)
		}
		if isNew || source != s.source || c.RD != v.RD || !slices.Equal(c.Export, v.Export) {
			v.attributes = wire.Targeting(c.Export)
			exporting = append(exporting, v)
		}
		if c.WaitForLabel != v.WaitForLabel || !slices.Equal(c.Import, v.Import) {
			importing = append(importing, edit{v, v.VRF})
		}
		v.VRF = c
		for _, rt := range c.Import {
			s.importers[rt] = append(s.importers[rt], v)
		}
	}
	s.vrfs, s.source = next, source
	s.reimport(importing)
	s.rib.SetSelf(source)
	for _, v := range exporting {
		for p := range s.local[v.Name] {
			s.announce(v, p)
		}
	}
}

func sorted(targets []wire.RouteTarget) []wire.RouteTarget {
	return slices.Compact(slices.Sorted(slices.Values(targets)))
}
