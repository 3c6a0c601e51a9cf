package bgp

import (
	"net/netip"
	"time"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// What an edit changes without resetting the session: the treatment of routes,
// and the limits on them.

func (s *session) treatment(f wire.Family) rib.Treatment {
	n, points := s.neighbor, s.neighbor.speaker.config.CodePoints
	c, rules, traits := &n.config, n.config.Rules[f], rib.TraitsOf(f)
	t := rib.Treatment{
		In:  rib.Inbound{Policy: rules.Import, AllowOwnAS: c.AllowOwnAS},
		Out: rib.Outbound{Policy: rules.Export, ReplacePeerAS: c.ReplacePeerAS},
	}
	if traits.InVRF || c.PeerAS != n.terms.localAS && !c.SendUnassigned {
		t.Out.Strip = points
	}
	if n.terms.border == "" {
		t.In.Discard = n.speaker.config.Border.Attribute
	}
	local := addrOf(s.conn.socket.LocalAddr())
	if traits.NextHopSelf || n.terms.border != "" {
		t.Out.NextHop = local
	}
	if traits.InVRF {
		t.In.SiteOfOrigin, t.In.Points, t.Out.SiteOfOrigin = c.SiteOfOrigin, points, c.SiteOfOrigin
		if f == wire.IPv4 && local.Is6() {
			t.Out.NextHop = n.port.address(netip.IPv4Unspecified())
		} else if f == wire.IPv6 && local.Is4() {
			t.Out.NextHop = n.port.address(netip.IPv6Unspecified())
		}
	}
	return t
}

// treatAgain brings an established session to the neighbor's configuration.
func (s *session) treatAgain() {
	if s.neighbor.config.hasHardLimit() {
		resume := s.neighbor.speaker.rib.PauseSending()
		defer resume()
	}
	s.readmitting = true
	for f := range s.peer.Families {
		s.peer.Treat(f, s.treatment(f))
	}
	s.readmitting = false
	if err := s.checkLimits(); err != nil {
		s.fail(err)
	}
}

// hasHardLimit reports whether too many routes would end the session.
func (n Neighbor) hasHardLimit() bool {
	for _, rules := range n.Rules {
		if rules.Accepted.hard() || rules.Received.hard() {
			return true
		}
	}
	return false
}

func (l Limit) hard() bool { return l.Max != 0 && !l.WarnOnly }

// level is how near a family is to its limits.
type level uint8

const (
	within level = iota
	near
	over
)

var limitWarnings = [...]string{near: "the neighbor is near its prefix limit", over: "the neighbor is over its prefix limit"}

func (l Limit) level(routes int) level {
	switch {
	case l.Max == 0:
		return within
	case uint64(routes) > uint64(l.Max):
		return over
	case l.WarnPercent != 0 && 100*uint64(routes) >= uint64(l.WarnPercent)*uint64(l.Max):
		return near
	}
	return within
}

// checkLimits follows each UPDATE, under the same hold of the lock. An error ends the
// session, and sending must pause until then, so that the routes past a limit reach no other peer.
func (s *session) checkLimits() error {
	n := s.neighbor
	for _, f := range n.config.Families {
		rules, was := n.config.Rules[f], n.levels[f]
		n.levels[f] = within
		if rules.Accepted.Max == 0 && rules.Received.Max == 0 {
			continue
		}
		counts, _ := s.peer.Counts(f)
		for _, c := range [...]struct {
			Limit
			routes int
		}{{rules.Accepted, counts.Accepted}, {rules.Received, counts.Received}} {
			now := c.level(c.routes)
			if now == over && !c.WarnOnly {
				n.levels[f] = over
				n.holdDown()
				return s.final(wire.TooManyPrefixes(f, c.Max))
			}
			if now > was {
				n.log.Warn(limitWarnings[now], "family", f, "routes", c.routes, "limit", c.Max)
			}
			n.levels[f] = max(n.levels[f], now)
		}
	}
	return nil
}

// holdDown keeps the neighbor idle for its RestartTime.
func (n *neighbor) holdDown() {
	var timer *time.Timer
	timer = time.AfterFunc(n.config.RestartTime, func() {
		n.speaker.handle(func() {
			if n.hold == timer {
				n.endHoldDown()
				n.settle()
			}
		})
	})
	n.hold = timer
}

func (n *neighbor) endHoldDown() {
	if n.hold != nil {
		n.hold.Stop()
		n.hold = nil
	}
	clear(n.levels[:])
}

func sameLimits(a, b map[wire.Family]Rules) bool {
	for f := range wire.Family(wire.FamilyLimit) {
		if a[f].Accepted != b[f].Accepted || a[f].Received != b[f].Received {
			return false
		}
	}
	return true
}
