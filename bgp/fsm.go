package bgp

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// The events of one connection, in the order of its life. All run under the
// speaker's lock, and none does I/O: they leave bytes and timers for the
// goroutines of connection.go.

const (
	// openHoldTime is how long a peer may take to send its OPEN (RFC 4271 section 8.2.2).
	openHoldTime = 4 * time.Minute
	// minSendHoldTime is how long a peer may leave our messages unread, unless
	// twice the hold time is longer (RFC 9687).
	minSendHoldTime = 8 * time.Minute
)

// connected begins a session on a new connection.
func (n *neighbor) connected(conn net.Conn, d direction) {
	s := startSession(n, conn, d)
	if old := n.established(); old != nil && !old.closeIfPeerRestarted() {
		s.fail(wire.Collision.Errorf("a session is established already"))
		return
	}
	if old := n.sessions[d]; old != nil {
		old.fail(wire.Collision.Errorf("the peer has connected again"))
	}
	open := wire.Open{
		AS: n.params.localAS, ID: n.params.routerID, HoldTime: n.params.holdTime, AS4: true, Refresh: true,
	}
	for _, f := range n.config.Families {
		open.Families = append(open.Families, n.params.codes[f])
		if rib.TraitsOf(f).ExtendedNextHop || f == wire.IPv4 && n.params.extendedNextHop {
			open.IPv6NextHops = append(open.IPv6NextHops, n.params.codes[f])
		}
	}
	s.offered = n.capability()
	open.Restart = s.offered
	s.record.Sent = open.Append(nil)
	s.conn.send(s.record.Sent)
	s.state = OpenSent
	n.sessions[d] = s
	n.updateState()
}

// receive handles any message but an established session's UPDATEs and KEEPALIVEs.
// An error ends the session.
func (s *session) receive(m wire.Message) error {
	n := s.neighbor
	switch {
	case m.Type == wire.TypeNotification:
		notification := wire.ParseNotification(m.Body)
		n.received.note(notification)
		if s.refuses(notification.Cause) {
			s.peer.Border.Refused(notification.Data)
		}
		s.record.Notification, s.record.ByPeer = notification, true
		s.close(fmt.Sprintf("the peer sent %v", notification), notification.Cause)
	case s.state == OpenSent && m.Type == wire.TypeOpen:
		s.recordOpen(m.Body)
		return s.opened(m.Body)
	case s.state == OpenSent:
		return wire.UnexpectedInOpenSent.Unexpected(m.Type)
	case s.state == OpenConfirm && m.Type == wire.TypeKeepalive:
		s.establish()
	case s.state == OpenConfirm:
		return wire.UnexpectedInOpenConfirm.Unexpected(m.Type)
	case m.Type == wire.TypeOpen:
		return wire.UnexpectedInEstablished.Unexpected(m.Type)
	case m.Type == wire.TypeRefresh:
		if code, ok := wire.ParseRefresh(m.Body); ok {
			s.peer.Refresh(code)
			if b := s.peer.Border; b != nil {
				b.RefreshRequested()
			}
		}
	}
	return nil
}

func (s *session) opened(body []byte) (err error) {
	n := s.neighbor
	if s.open, err = wire.ParseOpen(body); err != nil {
		return err
	}
	switch {
	case s.open.AS != n.params.peerAS:
		return wire.BadPeerAS.Errorf("the peer is in AS %d, but peer-as is %d", s.open.AS, n.params.peerAS)
	case s.open.AS == n.params.localAS && s.open.ID == n.params.routerID:
		return wire.BadIdentifier.Errorf("the peer has our own router-id %v", s.open.ID)
	}
	if loser := s.collisionLoser(); loser != nil {
		loser.fail(&wire.Notification{Cause: wire.Collision})
		if loser == s {
			return nil
		}
	}
	s.state, s.holdTime = OpenConfirm, min(n.params.holdTime, s.open.HoldTime)
	s.conn.setHoldTime(s.holdTime)
	s.keepAlive()
	n.updateState()
	return nil
}

// collisionLoser returns the session to give up, if there are two. The one that stays
// was begun by the end with the higher identifier.
func (s *session) collisionLoser() *session {
	n := s.neighbor
	in, out := n.sessions[inbound], n.sessions[outbound]
	switch {
	case in == nil || out == nil:
		return nil
	case s.winsCollision():
		// No need to wait for the other OPEN. If we confirmed this connection
		// meanwhile, the peer might establish it and drop the one that we keep.
		return in
	case in.state == OpenConfirm || out.state == OpenConfirm:
		return out
	}
	return nil
}

// winsCollision reports whether we have the higher identifier (RFC 4271 section 6.8), or
// else the higher AS (RFC 6286 section 2.3).
func (s *session) winsCollision() bool {
	t := &s.neighbor.params
	return cmp.Or(t.routerID.Compare(s.open.ID), cmp.Compare(t.localAS, s.open.AS)) > 0
}

func (s *session) establish() {
	n := s.neighbor
	if other := n.sessions[1-s.direction]; other != nil {
		other.fail(&wire.Notification{Cause: wire.Collision})
	}
	offered := s.open.Families
	if len(offered) == 0 {
		offered = []wire.Code{wire.IPv4.Code(0)} // a speaker of RFC 4271 alone
	}
	families, policies := map[wire.Family]wire.Code{}, map[wire.Family]rib.PeerPolicy{}
	var agreed, refused []string
	for _, f := range n.config.Families {
		if code := n.params.codes[f]; slices.Contains(offered, code) {
			families[f], policies[f], agreed = code, s.peerPolicy(f), append(agreed, f.String())
		} else {
			refused = append(refused, f.String())
		}
	}
	s.join(rib.Session{
		Address: n.config.Address, VRF: n.vrf, Port: n.params.portName, Border: n.speaker.rib.Border(n.params.border),
		AS: s.open.AS, LocalAS: n.params.localAS,
		ID: s.open.ID, LocalID: n.params.routerID,
		AS4: s.open.AS4, IPv6NextHops: slices.Contains(s.open.IPv6NextHops, wire.VPNv4.Code(0)),
		PrefixAttribute: n.params.prefixAttribute,
		Client:          n.params.clusterID != netip.Addr{}, ClusterID: n.params.clusterID,
		Families: families, Policies: policies,
		Wake:              s.wake,
		TakesIPv6NextHops: n.params.extendedNextHop,
	})
	s.recordEstablished()
	n.transitions++
	n.lastEstablished, n.lastFailure = time.Now(), ""
	n.log.Info("BGP session established", "families", agreed, "peer-lacks", refused)
	s.warnOfMissingNextHops(policies)
	n.updateState()
}

// keepAlive sends a KEEPALIVE, and has more follow as configured.
func (s *session) keepAlive() {
	s.conn.keepAlive(min(cmp.Or(s.neighbor.config.KeepaliveInterval, s.holdTime), s.holdTime/3))
}

func (s *session) endOfRIB() error {
	s.peer.HandleEndOfRIB()
	s.updateSyncState()
	return s.checkLimits()
}

// fail ends the session, and tells the peer why if err is a NOTIFICATION.
func (s *session) fail(err error) {
	if s.closed {
		return
	}
	notification, ok := errors.AsType[*wire.Notification](err)
	if !ok {
		s.close(describe(err), 0)
		return
	}
	s.conn.send(notification.Append(nil))
	s.neighbor.sent.note(notification)
	s.record.Notification = notification
	s.close(fmt.Sprintf("we sent %v", notification), notification.Cause)
}

func (s *session) close(why string, cause wire.Cause) {
	n, was := s.neighbor, s.state
	s.state, s.closed = Idle, true
	s.conn.hangUp()
	stopTimer(&s.membershipTimer)
	if n.sessions[s.direction] != s {
		return
	}
	n.sessions[s.direction] = nil
	switch {
	case was == Established:
		n.speaker.rib.SessionDown(&s.record)
		if !n.speaker.closed {
			s.notifyBorder()
			s.retainOrRemoveRoutes(cause)
		}
		if n.idleTimer == nil {
			n.stopIdleTimer()
		}
		n.backoff = max(n.backoff, firstRetry)
		if time.Since(n.lastEstablished) >= stableAfter || isRefusal(cause) {
			n.backoff = min(firstRetry, n.config.ConnectRetry)
		}
		if n.config.Enabled {
			n.log.Warn("BGP session lost", "cause", why, "stale-routes", s.peer.Stale())
		} else {
			n.log.Info("BGP session closed", "cause", why)
		}
	case n.config.Enabled && cause != wire.Collision && n.sessions[1-s.direction] == nil:
		n.logFailure(errors.New(why))
	}
	n.updateState()
}
