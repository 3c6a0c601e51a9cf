package l3vpn

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"vtpe/bgp"
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
	"vtpe/internal/dense"
	"vtpe/internal/label"
)

var families = []wire.Family{wire.VPNv4, wire.VPNv6}

// Via is one way for a route to go. It has a PE, a Hop, a VRF or a Border. The zero Via discards.
type Via struct {
	// To a VRF on another PE, under its VPN label.
	PE     netip.Addr
	RD     wire.RD
	Label  uint32
	Offers wire.Encapsulations // zero if the route names none
	Spread netip.Prefix        // the tunnel address prefix, if there is one

	Hop    bgp.Hop // to a CE, on a port of any VRF
	VRF    string  // into another VRF of this PE, to be looked up again
	Border string  // over the VRF's attachment to this border link

	Backup  bool // only while no other is usable
	Steered bool // by a controller: its label names the exit, and it overrides the Hop of any other
}

// Forwarder is told what to forward. Calls come one at a time and in causal
// order; they must not block, nor call the Service or its speaker.
type Forwarder interface {
	// SetLabel comes before the label is advertised, and again to repoint it.
	// The zero Hop asks for a lookup in the VRF.
	SetLabel(label uint32, vrf string, to bgp.Hop)
	DeleteLabel(label uint32)
	// SetRoute gives the ways to a prefix, which must not be changed. There are
	// none while a connected or static route is the best.
	SetRoute(vrf string, p netip.Prefix, vias []Via)
	DeleteRoute(vrf string, p netip.Prefix)
}

// Service imports and exports the routes of a PE's VRFs. A speaker has one at most.
type Service struct {
	speaker   *bgp.Speaker
	labels    *label.Pool
	forwarder Forwarder

	// The speaker's lock guards the rest.
	rib            *rib.RIB
	transport      Transport
	vrfs           map[string]*vrf
	byRD           map[wire.RD]*vrf
	importers      map[wire.RouteTarget][]*vrf
	attached       map[string]*attachment      // by VRF name, configured or not
	tunnelPrefixes map[netip.Addr]netip.Prefix // by the Encapsulation SAFI
	awaitsLabel    func(vrf string, from wire.Site) bool
	waiters        waiters
	lingering      []lingeringLabel // oldest first
	postponed      *postponedRoutes // nil except during a Hold
	watcher        Watcher
	notifyBorders  func(vrf string, p wire.Prefix, o rib.Origin)
	lastGroup      uint64
	fixedRetry     *time.Timer // while a VRF waits for its fixed label

	routeMonitors rib.Watchers[string, wire.Prefix] // by VRF
	labelMonitors rib.Watchers[struct{}, rib.Binding]

	// Scratch space.
	eligibleScratch eligibleSet
	vias            []Via
}

type vrf struct {
	VRF      // its targets sorted
	label    uint32
	routes   dense.Map[wire.Prefix, *route]
	ceTables *rib.CETables // nil without neighbors
	unwatch  []func()      // for those tables
	edit     *edit         // nil except during a Configure

	ipv4Entries, ipv6Entries int
	aggregates               aggregates
	awaitedLabel             uint32 // the fixed label that it has been logged as waiting for

	bindings  map[uint32]*binding
	steered   map[uint32][]wire.Prefix // those with a steering route, by its label
	hopLabels map[bgp.Hop]*binding
	lingering map[uint32]bgp.Hop
	groups    map[Via][]*group // by their first
	groupIDs  map[uint64]*group
	quota     quota
}

// New returns a Service with no VRFs.
func New(speaker *bgp.Speaker, labels *label.Pool, forwarder Forwarder) *Service {
	s := &Service{
		speaker: speaker, labels: labels, forwarder: forwarder,
		transport:      Transport{CodePoints: wire.DefaultCodePoints},
		attached:       map[string]*attachment{},
		tunnelPrefixes: map[netip.Addr]netip.Prefix{},
		awaitsLabel:    func(string, wire.Site) bool { return false },
		waiters:        waiters{},
		watcher:        noWatcher{},
		notifyBorders:  func(string, wire.Prefix, rib.Origin) {},
	}
	speaker.Do(func(r *rib.RIB) {
		s.rib = r
		r.OnDeferralEnd(s.selectAll)
		for _, f := range families {
			r.VPN(f).Watch(s.pathChanged)
		}
		for _, f := range encapFamilies {
			r.Encap(f).Watch(func(endpoint wire.Prefix, _, _ rib.Path) { s.endpointChanged(endpoint.IP().Addr()) })
		}
	})
	return s
}

// Configure converges on these VRFs. Call it after the speaker's Configure,
// which says which of them have neighbors. After an error nothing has changed.
func (s *Service) Configure(t Transport, vrfs []VRF) (err error) {
	if err := validate(vrfs); err != nil {
		return err
	}
	t.CodePoints = cmp.Or(t.CodePoints, wire.DefaultCodePoints)
	s.speaker.DoYielding(func(*rib.RIB) {
		var labels map[string]uint32
		labels, err = s.allocateVRFLabels(vrfs)
		if err == nil {
			defer s.trackRDChanges(vrfs)()
			if s.changesRD(vrfs) {
				// Or peers would lose the old routes long before they had the new.
				resume := s.rib.PauseSending()
				defer resume()
			}
			s.withdrawOld(vrfs)
			held := s.takePostponed()
			s.converge(t, vrfs, labels)
			s.applyPostponed(held)
			s.adoptFixedLabels()
		}
	})
	return err
}

// Label returns the VPN label that asks for a lookup in a VRF.
func (s *Service) Label(name string) (label uint32, ok bool) {
	s.speaker.View(func(*rib.RIB) {
		if v := s.vrfs[name]; v != nil {
			label = v.label
		}
	})
	return label, label != 0
}

// allocateVRFLabels does the one thing that can fail: it finds labels for the VRFs that lack one.
func (s *Service) allocateVRFLabels(configs []VRF) (map[string]uint32, error) {
	labels := map[string]uint32{}
	for _, c := range configs {
		if v := s.vrfs[c.Name]; c.Standalone || v != nil && v.label != 0 {
			continue
		}
		l, ok := s.instanceLabel(c)
		if !ok {
			for _, l := range labels {
				s.labels.Free(l)
			}
			return nil, fmt.Errorf("vrf %q: no MPLS label is free; one that is given up can be used again after %v",
				c.Name, label.HoldDown)
		}
		labels[c.Name] = l
	}
	return labels, nil
}

func (s *Service) changesRD(configs []VRF) bool {
	return slices.ContainsFunc(configs, func(c VRF) bool {
		v := s.vrfs[c.Name]
		return v != nil && v.RD != c.RD
	})
}

// withdrawOld comes before anything is announced, since an RD may pass from one
// VRF to another.
func (s *Service) withdrawOld(configs []VRF) {
	next := make(map[string]*VRF, len(configs))
	for i := range configs {
		next[configs[i].Name] = &configs[i]
	}
	for name, v := range s.vrfs {
		switch c := next[name]; {
		case c == nil:
			v.beginEdit(removing)
			s.leaveVPN(v)
			s.flushRoutes(v)
		case c.Standalone && !v.Standalone:
			v.beginEdit(withdrawing)
			s.leaveVPN(v)
		case c.RD != v.RD:
			v.beginEdit(withdrawing)
			for p, r := range v.routes.All() {
				s.withdraw(v, p, r)
				s.rib.Yield()
			}
		}
	}
}

func (s *Service) converge(t Transport, configs []VRF, labels map[string]uint32) {
	before, was := s.vrfs, s.transport
	moved := !reflect.DeepEqual(t, was)
	s.transport, s.vrfs, s.byRD, s.importers = t, map[string]*vrf{}, map[wire.RD]*vrf{}, map[wire.RouteTarget][]*vrf{}
	var exporting, importing []*vrf
	editedAggregates := map[*vrf][]wire.Prefix{}
	for _, c := range configs {
		c.Import, c.Export = sorted(c.Import), sorted(c.Export)
		v, old := before[c.Name]
		if !old {
			v = s.newVRF(c.Name)
		}
		v.edit = nil // if withdrawOld began one, every route is exported again below
		if l := labels[c.Name]; l != 0 {
			v.label = l
			s.forwarder.SetLabel(l, c.Name, bgp.Hop{})
		}
		all := !old || c.Multipath != v.Multipath || c.Distances != v.Distances ||
			s.rib.CETables(c.Name) != v.ceTables
		if all || moved || c.RD != v.RD || c.Standalone != v.Standalone || c.Labels != v.Labels ||
			!slices.Equal(c.Export, v.Export) || !c.ExportPolicy.Equal(v.ExportPolicy) {
			exporting = append(exporting, v)
		}
		if all || t.CodePoints != was.CodePoints || c.WaitForLabel != v.WaitForLabel ||
			t.Source.BitLen() != was.Source.BitLen() || t.Encapsulation != was.Encapsulation ||
			!slices.Equal(c.Import, v.Import) || !c.ImportPolicy.Equal(v.ImportPolicy) {
			v.beginEdit(addingRoutes)
			v.edit.reapplyPolicy = !c.ImportPolicy.Equal(v.ImportPolicy) || t.CodePoints != was.CodePoints
			importing = append(importing, v)
		}
		editedAggregates[v] = v.setAggregates(c.Aggregates)
		v.VRF, s.vrfs[c.Name] = c, v
		if !c.Standalone {
			s.byRD[c.RD] = v
		}
		for _, rt := range c.Import {
			s.importers[rt] = append(s.importers[rt], v)
		}
	}
	postponed := s.reimport(importing, exporting)
	s.rib.SetSelf(t.Source)
	s.rib.SetWantedTargets(rib.Importing, slices.Collect(maps.Keys(s.importers)))
	if moved {
		s.announceEndpoint(was)
	}
	for v, prefixes := range editedAggregates {
		for _, p := range prefixes {
			s.aggregateChanged(v, p)
		}
	}
	for _, v := range exporting {
		for p := range v.routes.All() {
			s.export(v, p)
			s.rib.Yield()
		}
	}
	for _, key := range postponed {
		if r := s.byRD[key.RD].routes.Get(key.Prefix); r != nil && r.exported != nil {
			s.pathChanged(key, r.exported.path, r.exported.path)
		}
		s.rib.Yield()
	}
}

func (s *Service) newVRF(name string) *vrf {
	v := &vrf{
		VRF:      VRF{Name: name},
		bindings: map[uint32]*binding{}, steered: map[uint32][]wire.Prefix{},
		hopLabels: map[bgp.Hop]*binding{}, lingering: map[uint32]bgp.Hop{},
		groups: map[Via][]*group{}, groupIDs: map[uint64]*group{},
	}
	for p := range s.attachment(name).routes {
		v.route(p)
	}
	return v
}

// leaveVPN withdraws a VRF's routes and labels.
func (s *Service) leaveVPN(v *vrf) {
	for p, r := range v.routes.All() {
		s.unexport(v, p, r)
		s.rib.Yield()
	}
	s.stopLingering(v, func(bgp.Hop) bool { return true })
	if v.label != 0 {
		s.forwarder.DeleteLabel(v.label)
		s.labels.Free(v.label)
		v.label = 0
	}
}

// flushRoutes removes the routes of a VRF that is going.
func (s *Service) flushRoutes(v *vrf) {
	for p, r := range v.routes.All() {
		s.waiters.recount(v, p, r, false)
		s.install(v, p, r, selection{})
		r.candidates = nil
		s.noteObstacles(v, p, r)
		v.routes.Delete(p)
		s.rib.Yield()
	}
	s.unwatchCETables(v)
}
