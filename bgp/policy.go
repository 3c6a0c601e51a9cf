package bgp

import (
	"math"
	"time"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// What an edit changes without resetting the session: the policies for routes,
// and the limits on them.

func (s *session) peerPolicy(f wire.Family) rib.PeerPolicy {
	n, points := s.neighbor, s.neighbor.speaker.config.CodePoints
	c, rules, traits := &n.config, n.config.Rules[f], rib.TraitsOf(f)
	t := rib.PeerPolicy{
		In:  rib.Inbound{Policy: rules.Import, AllowOwnAS: c.AllowOwnAS},
		Out: rib.Outbound{Policy: rules.Export, ReplacePeerAS: c.ReplacePeerAS, DefaultRoute: rules.DefaultRoute},
	}
	t.Out.Drain = traits.TakesPolicy && n.speaker.config.Drain.Enabled
	t.In.InstanceAS, t.Out.Private = n.hiddenAS(), n.privateAS()
	if traits.InVRF || c.PeerAS != n.params.localAS && !c.SendUnassigned {
		t.Out.Strip = points
	}
	if n.params.border == "" {
		t.In.Discard = n.speaker.config.Border.Attribute
	}
	local := addrOf(s.conn.socket.LocalAddr())
	if traits.NextHopSelf || n.params.border != "" {
		t.Out.NextHop = local
	}
	if traits.InVRF {
		t.In.SiteOfOrigin, t.In.CodePoints, t.Out.SiteOfOrigin = c.SiteOfOrigin, points, c.SiteOfOrigin
		t.Out.NextHop = s.nextHopForCE(f, local)
	}
	return t
}

// hiddenAS returns the instance's AS if the neighbor is shown another, or else zero.
func (n *neighbor) hiddenAS() uint32 {
	if as := n.speaker.instances[n.vrf].config.AS; as != n.params.localAS {
		return as
	}
	return 0
}

func (n *neighbor) privateAS() (p rib.PrivateAS) {
	if n.config.RemovePrivateAS {
		p = rib.PrivateAS{Remove: true, Keep: n.config.PeerAS}
		if n.config.ReplacePrivateAS {
			p.Replacement = n.params.localAS
		}
	}
	return p
}

// reapplyPolicy brings an established session to the neighbor's configuration.
func (s *session) reapplyPolicy() {
	if s.neighbor.config.hasHardLimit() {
		resume := s.neighbor.speaker.rib.PauseSending()
		defer resume()
	}
	s.reimporting = true
	for f := range s.peer.Families {
		s.peer.SetPolicy(f, s.peerPolicy(f))
	}
	s.reimporting = false
	if err := s.checkLimits(); err != nil {
		s.fail(err)
	}
}

func (n Neighbor) hasLimit() bool {
	for _, rules := range n.Rules {
		if rules.Accepted.Max != 0 || rules.Received.Max != 0 {
			return true
		}
	}
	return false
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

// limitLevel is how near a family is to its limits.
type limitLevel uint8

const (
	withinLimit limitLevel = iota
	nearLimit
	overLimit
)

var limitWarnings = [...]string{
	nearLimit: "the neighbor is near its prefix limit",
	overLimit: "the neighbor is over its prefix limit",
}

func (l Limit) level(routes int) limitLevel {
	switch {
	case l.Max == 0:
		return withinLimit
	case uint64(routes) > uint64(l.Max):
		return overLimit
	case l.WarnPercent != 0 && 100*uint64(routes) >= uint64(l.WarnPercent)*uint64(l.Max):
		return nearLimit
	}
	return withinLimit
}

// checkLimits is called after each UPDATE, before the lock is released. An error ends the
// session, and sending must pause until then, so that the routes past a limit reach no other peer.
func (s *session) checkLimits() error {
	n := s.neighbor
	for _, f := range n.config.Families {
		rules, was := n.config.Rules[f], n.levels[f]
		n.levels[f] = withinLimit
		if rules.Accepted.Max == 0 && rules.Received.Max == 0 {
			continue
		}
		counts, _ := s.peer.Counts(f)
		for _, c := range [...]struct {
			Limit
			routes int
		}{{rules.Accepted, counts.Accepted}, {rules.Received, counts.Received}} {
			now := c.level(c.routes)
			if now == overLimit && !c.WarnOnly {
				n.levels[f] = overLimit
				n.startIdleTimer()
				return s.hardReset(wire.TooManyPrefixes(f, c.Max))
			}
			if now > was {
				n.log.Warn(limitWarnings[now], "family", f, "routes", c.routes, "limit", c.Max)
			}
			n.levels[f] = max(n.levels[f], now)
		}
	}
	return nil
}

// startIdleTimer keeps the neighbor idle for its RestartTime, or for good.
func (n *neighbor) startIdleTimer() {
	wait := n.config.RestartTime
	if n.config.StayDown {
		wait = math.MaxInt64
	}
	var timer *time.Timer
	timer = time.AfterFunc(wait, func() {
		n.speaker.runEvent(func() {
			if n.idleTimer == timer {
				n.stopIdleTimer()
				n.updateState()
			}
		})
	})
	n.idleTimer = timer
}

func (n *neighbor) stopIdleTimer() {
	if n.idleTimer != nil {
		n.idleTimer.Stop()
		n.idleTimer = nil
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
