package interconnect

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"vtpe/bgp"
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
	"vtpe/internal/lldp"
)

var families = []wire.Family{wire.VPNv4, wire.VPNv6}

// Service runs a PE's border links. A speaker has one at most.
type Service struct {
	Options
	speaker *bgp.Speaker
	agent   *lldp.Agent
	work    chan struct{}
	done    chan struct{}
	running sync.WaitGroup

	// The speaker's lock guards the rest.
	rib       *rib.RIB
	vpn       l3vpn.Borders
	config    Config
	links     map[string]*link
	vrfs      map[string]*vrf
	importers importers
	postponed map[vrfPrefix]bool // nil except during a Hold
	next      *nextConfig        // nil except during a Configure

	stored      map[string]string // what the store has of links that are not open
	storedUntil time.Time
}

// New returns a Service with no links.
func New(speaker *bgp.Speaker, vpn *l3vpn.Service, o Options) *Service {
	s := &Service{
		Options: o, speaker: speaker, work: make(chan struct{}, 1), done: make(chan struct{}),
		links: map[string]*link{}, vrfs: map[string]*vrf{},
		stored: o.Store.Entries(), storedUntil: time.Now().Add(keepTime),
	}
	s.agent = lldp.New(o.Log, func(port string) {
		o.Changed(port, "")
		s.Wake()
	})
	speaker.Do(func(r *rib.RIB) {
		s.rib, s.vpn = r, vpn.Borders(r, s.bestChanged)
		r.CheckBorders(func(value []byte) error {
			if _, err := parseAttribute(value); err != nil {
				return fmt.Errorf("interconnect attribute: %w", err)
			}
			return nil
		})
	})
	s.running.Go(s.run)
	return s
}

// Close stops the service, and leaves the attachments forwarding.
func (s *Service) Close() {
	close(s.done)
	s.running.Wait()
	s.agent.Close()
}

// Wake tells the service that an interface may have changed. It never blocks.
func (s *Service) Wake() {
	select {
	case s.work <- struct{}{}:
	default:
	}
}

func (s *Service) run() {
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	for {
		select {
		case <-s.done:
			return
		case <-s.work:
		case <-timer.C:
		}
		// Sockets are opened and closed without the speaker's lock.
		var (
			agent lldp.Config
			next  time.Time
			open  bool
		)
		s.speaker.Do(func(*rib.RIB) { agent, open = s.agentConfig(), true })
		if !open {
			return // taking the ports from the agent would say that we are leaving
		}
		s.agent.Configure(agent)
		s.speaker.Do(func(*rib.RIB) { next = s.step(time.Now()) })
		timer.Stop()
		if !next.IsZero() {
			timer.Reset(time.Until(next))
		}
	}
}

// step does all that is due, and returns when more will be; zero for never.
func (s *Service) step(now time.Time) (next time.Time) {
	for _, l := range s.links {
		next = sooner(next, l.negotiate(now))
	}
	return sooner(next, s.expireStored(now))
}

func sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// Configure converges on c. Call it after the speaker's Configure, and give it l3vpn's as vrfs: that
// runs when the VRFs have lost the routes that c does not give them, and before they gain any. If it
// fails, the Service stays as it was. When the first call returns, the attachments from before a
// restart have been set again.
func (s *Service) Configure(c Config, vrfs func() error) error {
	s.speaker.Do(func(*rib.RIB) { s.beginEdit(newNextConfig(c)) })
	err := vrfs()
	s.speaker.Do(func(*rib.RIB) {
		if err == nil {
			s.converge(time.Now(), c)
		} else {
			s.endEdit()
		}
	})
	s.Wake()
	return err
}

func (s *Service) converge(now time.Time, c Config) {
	for name, l := range s.links {
		if _, kept := s.next.link(l); !kept || s.rib.Border(name) != l.border {
			l.close(now)
		}
	}
	old := s.config
	s.config = c
	s.configureVRFs(c.SystemID != old.SystemID || c.Attribute != old.Attribute || c.CodePoints != old.CodePoints)
	s.applyPostponed()
	for _, next := range c.Links {
		if l := s.links[next.Interface]; l != nil {
			l.configure(next)
		} else if border := s.rib.Border(next.Interface); border != nil {
			s.openLink(now, next, border)
		}
	}
	s.step(now)
	s.endEdit()
	s.forgetUnrestored()
}

// configureVRFs withdraws before it announces, since an RD may pass from one VRF to another.
func (s *Service) configureVRFs(everything bool) {
	var added, edited, moved []*vrf
	before, rematch := s.vrfs, everything
	s.vrfs, s.importers = make(map[string]*vrf, len(s.config.VRFs)), s.next.importers
	for _, c := range s.config.VRFs {
		v := before[c.Name]
		delete(before, c.Name)
		switch {
		case v == nil:
			v = &vrf{routes: map[wire.Prefix]route{}}
			added = append(added, v)
		case c.RD != v.RD:
			moved = append(moved, v)
			s.eachMember(v, (*member).withdrawAll)
		case everything || !slices.Equal(c.Export, v.Export) || !c.ExportPolicy.Equal(v.ExportPolicy):
			edited = append(edited, v)
		}
		rematch = rematch || !slices.Equal(c.Import, v.Import)
		v.VRF, s.vrfs[c.Name] = c, v
	}
	for _, v := range before {
		s.eachMember(v, (*member).withdrawAll)
	}
	for _, l := range s.links {
		for _, v := range added {
			l.join(v)
		}
		if rematch || len(before) > 0 {
			l.rematch()
		}
		for _, v := range before {
			l.leave(v)
		}
	}
	for _, v := range slices.Concat(added, edited, moved) {
		s.vpn.Repeat(v.Name)
	}
}

func (s *Service) eachMember(v *vrf, visit func(*member)) {
	for _, l := range s.links {
		if m := l.members[v.Name]; m != nil {
			visit(m)
		}
	}
}
