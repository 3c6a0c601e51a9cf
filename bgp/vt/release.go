package vt

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// When a tunnel is configured away, its labeled route is replaced by a release, which stands until
// the far end has deleted the tunnel too and says so by an acknowledgement. Neither end makes the
// tunnel again until both routes have gone. So the next one has new labels and counters at both ends,
// however many steps BGP has skipped.

// minRelease is the least time that a release waits for its answer.
const minRelease = time.Hour

// Store keeps the releases that are unanswered across a restart. It is called under the speaker's
// lock, and must not block. Keys have no white space.
type Store interface {
	Entries() map[string]string
	Set(key, value string)
	Delete(key string)
}

type noStore struct{}

func (noStore) Entries() map[string]string { return nil }
func (noStore) Set(string, string)         {}
func (noStore) Delete(string)              {}

// UseStore takes up the releases of the previous run. It comes before the first Configure.
func (s *Service) UseStore(store Store) (err error) {
	s.speaker.Do(func(*rib.RIB) {
		s.store = store
		for key, value := range store.Entries() {
			route, until, damage := parseRelease(key, value)
			if damage != nil {
				err = fmt.Errorf("release %.80q: %w", key, damage)
				return
			}
			s.release(route, until)
		}
	})
	return err
}

func storeKey(route wire.VTKey) string { return route.Local.String() + "," + route.Remote.String() }

func parseRelease(key, value string) (route wire.VTKey, until time.Time, err error) {
	local, remote, _ := strings.Cut(key, ",")
	route.Type = wire.Labeled
	if route.Local, err = parseSite(local); err != nil {
		return route, until, err
	}
	if route.Remote, err = parseSite(remote); err != nil {
		return route, until, err
	}
	seconds, err := strconv.ParseInt(value, 10, 64)
	return route, time.Unix(seconds, 0), err
}

func parseSite(text string) (wire.Site, error) {
	rdText, peText, _ := strings.Cut(text, "@")
	rd, err := wire.ParseRD(rdText)
	if err != nil {
		return wire.Site{}, err
	}
	pe, err := netip.ParseAddr(peText)
	return wire.SiteFrom(rd, pe), err
}

func (s *Service) release(route wire.VTKey, until time.Time) {
	if len(s.releases) >= maxRetained {
		return // the far end retains the tunnel
	}
	s.releases[route] = until
	s.store.Set(storeKey(route), strconv.FormatInt(until.Unix(), 10))
	s.advertiseNoLabel(route)
	s.tickLater()
}

func (s *Service) endRelease(route wire.VTKey) {
	if _, ok := s.releases[route]; ok {
		delete(s.releases, route)
		s.store.Delete(storeKey(route))
	}
	s.advertiseNoLabel(route)
}

// answerRelease follows every change of a labeled route of the far end's.
func (s *Service) answerRelease(theirs wire.VTKey, before, after rib.Path) {
	if !(flagsOf(before) | flagsOf(after)).has(release | releaseAck) {
		return
	}
	ours := theirs.Reverse()
	_, releasing := s.releases[ours]
	if !releasing && ours.Local.PE() != s.source && !s.acknowledging[ours] {
		return // it is not for us
	}
	if flagsOf(s.rib.VT(theirs.Local.Family()).Best(theirs)).has(release | releaseAck) {
		s.endRelease(ours)
	} else if s.acknowledging[ours] {
		s.advertiseNoLabel(ours)
	}
}

// advertiseNoLabel gives a labeled route of ours what it should have without a label: an
// acknowledgement, a release, or nothing.
func (s *Service) advertiseNoLabel(route wire.VTKey) {
	table := s.rib.VT(route.Local.Family())
	delete(s.acknowledging, route)
	_, releasing := s.releases[route]
	switch {
	case flagsOf(table.Best(route.Reverse())).has(release):
		s.acknowledging[route] = true
		table.Originate(route, 0, route.Local.PE(), s.attributes(nil, releaseAck))
	case releasing:
		table.Originate(route, 0, route.Local.PE(), s.attributes(nil, release))
	default:
		table.Withdraw(route)
	}
}

// isClosing reports whether the last tunnel between the two VRFs is still being released.
func (s *Service) isClosing(p *pair, g *labeledRoute) bool {
	if g != nil && g.flags.has(release|releaseAck) {
		return true
	}
	_, releasing := s.releases[p.route()]
	if releasing && (g != nil || p.remote.announced) && !p.Cumulative {
		s.endRelease(p.route()) // the far end has gone back to a version that would never answer
		return false
	}
	return releasing
}

// hasLateAck reports whether the acknowledgement of the last tunnel's release has returned since this one was
// made. A reflector withdraws it while no route leads to our VRF, and sends it again when one does.
func (p *pair) hasLateAck() bool {
	g := p.remote.labels[p.local.site.RD]
	return g != nil && g.flags.has(releaseAck) && p.exists() && !p.WasUp
}

func (s *Service) expireReleases() {
	now := time.Now()
	for route, until := range s.releases {
		if now.Before(until) {
			continue
		}
		s.endRelease(route)
		if r := s.remotes[route.Remote]; r != nil {
			s.labelChanged(r, route.Local.RD)
			s.review(r)
		}
	}
}
