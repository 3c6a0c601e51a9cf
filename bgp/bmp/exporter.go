package bmp

import (
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	gobmp "github.com/osrg/gobgp/v3/pkg/packet/bmp"

	"vtpe/bgp"
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/l3vpn"
)

// Views is a set of the tables that a station can monitor.
type Views uint8

// The tables.
const (
	PrePolicy  Views = 1 << iota // RFC 7854
	PostPolicy                   // RFC 7854
	LocRIB                       // RFC 9069
	AdjRIBOut                    // RFC 8671, after policy
)

// Station is a monitoring station, and what it is to be sent.
type Station struct {
	Address      netip.AddrPort
	LocalAddress netip.Addr // unset for the kernel's choice
	Views        Views
	LabelType    uint8         // the type of the label message; zero to send none
	Statistics   time.Duration // between reports; zero for none
}

// Config is what an exporter should be.
type Config struct {
	Stations []Station
	AS       uint32 // zero while BGP is off
	RouterID netip.Addr
	VRFs     []l3vpn.VRF
	// RouterIDs are those of the VRFs that have their own, by name.
	RouterIDs map[string]netip.Addr
}

// Options are an exporter's surroundings.
type Options struct {
	Log               *slog.Logger
	Name, Description string               // sysName and sysDescr
	Changed           func(netip.AddrPort) // a station came up or went down; must not block
}

// Exporter reports a speaker's sessions and routes, and its VRFs' labels.
type Exporter struct {
	options Options
	speaker *bgp.Speaker
	vpn     *l3vpn.Service

	mu       sync.Mutex
	stations map[Station]*station

	// The speaker's lock guards the rest.
	as        uint32
	routerID  netip.Addr
	routerIDs map[string]netip.Addr
	instances map[string]instance // the global one is ""
	feeds     map[*routerFeed]struct{}
}

// NewExporter returns an exporter with no stations. Close it before the speaker.
func NewExporter(speaker *bgp.Speaker, vpn *l3vpn.Service, o Options) *Exporter {
	return &Exporter{
		options: o, speaker: speaker, vpn: vpn,
		stations: map[Station]*station{}, feeds: map[*routerFeed]struct{}{},
	}
}

// Configure converges on c. Call it after the Configure of the speaker and of
// l3vpn. A station whose settings change gets a new session.
func (e *Exporter) Configure(c Config) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.stop(func(s Station) (stop bool, cause error) {
		if !slices.ContainsFunc(c.Stations, func(next Station) bool { return next.Address == s.Address }) {
			return true, errRemoved
		}
		return !slices.Contains(c.Stations, s), nil
	})

	instances := map[string]instance{"": {kind: gobmp.BMP_PEER_TYPE_GLOBAL}}
	for _, v := range c.VRFs {
		instances[v.Name] = instance{gobmp.BMP_PEER_TYPE_L3VPN, v.RD}
		if v.Standalone {
			instances[v.Name] = localInstance(v.Name)
		}
	}
	e.speaker.Do(func(*rib.RIB) {
		e.as, e.routerID, e.routerIDs, e.instances = c.AS, c.RouterID, c.RouterIDs, instances
		for f := range e.feeds {
			f.reconcile()
		}
	})

	for _, s := range c.Stations {
		if e.stations[s] != nil {
			continue
		}
		e.stations[s] = &station{
			Station: s, log: e.options.Log, dial: s.dialTCP,
			initiation: appendInitiation(nil, e.options.Name, e.options.Description),
			open:       func(wake func()) feed { return e.openFeed(s, wake) },
			changed:    func() { e.options.Changed(s.Address) },
		}
		e.stations[s].start()
	}
}

// stop ends the chosen stations together, and waits for them.
func (e *Exporter) stop(choose func(Station) (stop bool, cause error)) {
	var stopping []*station
	for config, s := range e.stations {
		if stop, cause := choose(config); stop {
			s.stop(cause)
			stopping = append(stopping, s)
			delete(e.stations, config)
		}
	}
	for _, s := range stopping {
		<-s.done
	}
}

// Close sends each station a Termination message, and waits a second at most for that.
func (e *Exporter) Close() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.stop(func(Station) (bool, error) { return true, nil })
}

// Stations describes the stations, by address.
func (e *Exporter) Stations() (states []StationState) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for s := range maps.Values(e.stations) {
		s.mu.Lock()
		states = append(states, s.state)
		s.mu.Unlock()
	}
	slices.SortFunc(states, func(a, b StationState) int { return a.Address.Compare(b.Address) })
	return states
}
