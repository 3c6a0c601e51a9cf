package vt

import (
	"container/list"
	"maps"
	"net/netip"
	"slices"
	"time"

	"vtpe/bgp"
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
	"vtpe/internal/label"
)

// Key names a tunnel: a local VRF and a remote one.
type Key struct {
	VRF      string
	RemotePE netip.Addr
	RemoteRD wire.RD
}

// Tunnel is a pair of VRFs and their labels. Zero is a label not known.
type Tunnel struct {
	Key
	// LocalLabel is on what we receive, and RemoteLabel on what we send.
	LocalLabel, RemoteLabel uint32
	// LocalPair and RemotePair say that the label after that one is the tunnel's too.
	LocalPair, RemotePair bool
	// Offers are the encapsulations that the remote VRF's routes ask for.
	Offers wire.Encapsulations

	// Local is the local VRF as BGP names it.
	Local wire.Site
	// LocalChannel says that the local label is for measurement alone, since the remote VRF imports
	// nothing from ours. RemoteChannel says the same of the other way.
	LocalChannel, RemoteChannel bool
	// Cumulative says that the remote PE settles loss across failures and changes of label.
	Cumulative bool

	// WasUp says that it has had both labels.
	WasUp bool
	// Lost is set while a failure has taken the remote label, as it did at LostAt.
	Lost   Reason
	LostAt time.Time
	// Neighbor is one that its routes have come by. The observer is not told if only this changes.
	Neighbor netip.Addr
}

// Observer is told of tunnels. Calls come one at a time and in causal order;
// they must not block, nor call the Service or its speaker.
type Observer interface {
	// SetTunnel comes before a new local label is advertised.
	SetTunnel(Tunnel)
	DeleteTunnel(Key)
}

// Service keeps the tunnels of a PE's VRFs. A speaker has one at most.
type Service struct {
	speaker  *bgp.Speaker
	labels   *label.Pool
	observer Observer

	// The speaker's lock guards the rest.
	rib           *rib.RIB
	reviewWaits   func(vrf string, from wire.Site)
	source        netip.Addr
	encapsulation wire.Encapsulations
	locals        map[string]*local
	byRD          map[wire.RD]*local
	exporters     map[wire.RouteTarget][]*local
	remotes       map[wire.Site]*remote
	sessions      map[netip.Addr]bool // that are established

	// What waits for the clock.
	ticking      bool
	unannounced  map[*remote]time.Time // since when each has had labeled routes but no A-D route
	convergingAt time.Time             // the last change of the routes of any VRF that had, or has, no A-D route
	unlabeled    map[*pair]struct{}    // those that are owed a label
	outOfLabels  bool                  // and that has been logged
	retained     list.List             // of the pairs that are lost, oldest first
	evicted      []*pair               // that have given way to others
	full         func(Key) bool

	store         Store
	releases      map[wire.VTKey]time.Time // until when each of these routes of ours waits for its answer
	acknowledging map[wire.VTKey]bool

	restarting bool
	restored   map[wire.VTKey]Tunnel // by our labeled route, until the first Configure is done
}

// local is a VRF of ours. Under another RD or source address it is another local.
type local struct {
	name             string
	site             wire.Site
	imports, exports []wire.RouteTarget
	waits, marks     bool
	retention        time.Duration
	editedAt         time.Time // when its import targets last changed
}

// New returns a Service with no VRFs.
func New(speaker *bgp.Speaker, labels *label.Pool, vpn *l3vpn.Service, observer Observer) *Service {
	s := &Service{
		speaker: speaker, labels: labels, observer: observer,
		remotes:       map[wire.Site]*remote{},
		unlabeled:     map[*pair]struct{}{},
		sessions:      map[netip.Addr]bool{},
		unannounced:   map[*remote]time.Time{},
		full:          func(Key) bool { return false },
		store:         noStore{},
		releases:      map[wire.VTKey]time.Time{},
		acknowledging: map[wire.VTKey]bool{},
	}
	speaker.Do(func(r *rib.RIB) {
		s.rib, s.reviewWaits = r, vpn.HoldBack(r, s.isWaiting)
		for c := range r.Sessions() {
			s.sessionChanged(c)
		}
		r.WatchSessions(s.sessionChanged)
		r.VT(wire.VTv4).Watch(s.routeChanged)
		r.VT(wire.VTv6).Watch(s.routeChanged)
	})
	return s
}

// Configure converges on these VRFs: those that have VT enabled, valid by the
// rules of l3vpn. The transport's source is our router address; without one
// there are no tunnels.
// Call it just before l3vpn's Configure, so that A-D routes go first.
func (s *Service) Configure(t l3vpn.Transport, vrfs []l3vpn.VRF) {
	if !t.Source.IsValid() {
		vrfs = nil
	}
	s.speaker.Do(func(*rib.RIB) {
		if t.Source != s.source {
			s.move(t.Source)
		}
		retag := t.Encapsulation != s.encapsulation
		s.encapsulation = t.Encapsulation
		s.converge(vrfs, retag)
		s.restoreRest()
		s.rib.SetWantedTargets(rib.Discovering, slices.Collect(maps.Keys(s.exporters)))
	})
}

// move starts over at another address, to which other routes are addressed.
func (s *Service) move(source netip.Addr) {
	if s.source.IsValid() {
		s.converge(nil, false)
	}
	s.rib.SetSelf(source)
	s.source = source
	clear(s.remotes)
	clear(s.unannounced)
	if source.IsValid() {
		all := func(*rib.AttrSet) bool { return true }
		s.table().Each(all, func(key wire.VTKey, p rib.Path) { s.routeChanged(key, p, p) })
	}
}

// converge announces every route again if retag is set.
func (s *Service) converge(vrfs []l3vpn.VRF, retag bool) {
	before := s.locals
	s.locals, s.byRD = map[string]*local{}, map[wire.RD]*local{}
	s.exporters = map[wire.RouteTarget][]*local{}
	var announce []*local
	var waiting []string // the VRFs that may now wait for other labels than before
	membership := retag  // whether tunnels may have to come, go or change
	for _, c := range vrfs {
		l := before[c.Name]
		isNew := l == nil || l.site.RD != c.RD
		if isNew {
			l = &local{site: wire.SiteFrom(c.RD, s.source), name: c.Name}
		}
		edited := !isNew && !slices.Equal(l.imports, c.Import)
		if edited {
			l.editedAt, membership = time.Now(), true
		}
		if isNew || retag || edited {
			l.imports = slices.Clone(c.Import)
			announce = append(announce, l)
		}
		l.retention = c.Retention
		if isNew || l.marks != c.Marking || !slices.Equal(l.exports, c.Export) {
			l.exports, l.marks, membership = slices.Clone(c.Export), c.Marking, true
		}
		if l.waits != c.WaitForLabel {
			l.waits, waiting = c.WaitForLabel, append(waiting, c.Name)
		}
		s.locals[c.Name], s.byRD[c.RD] = l, l
		for _, rt := range c.Export {
			s.exporters[rt] = append(s.exporters[rt], l)
		}
	}
	for name, l := range before {
		if s.locals[name] != l {
			s.table().Withdraw(l.discovery())
			membership = true
			if l.waits {
				waiting = append(waiting, name)
			}
		}
	}
	s.releaseOrphans()
	for _, l := range announce {
		s.table().Originate(l.discovery(), 0, s.source, s.attributes(l.imports, 0))
	}
	if !membership && len(waiting) == 0 {
		return
	}
	for _, r := range s.remotes {
		s.reconcileAll(r)
		for _, name := range waiting {
			s.reviewWaits(name, r.site)
		}
		s.review(r)
	}
}

func (s *Service) table() *rib.Table[wire.VTKey] {
	return s.rib.VT(wire.SiteFrom(0, s.source).Family())
}

func (l *local) discovery() wire.VTKey { return wire.VTKey{Type: wire.AutoDiscovery, Local: l.site} }
