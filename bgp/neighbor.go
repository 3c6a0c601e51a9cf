package bgp

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"

	"vtpe/bgp/wire"
)

const (
	// firstRetry is the wait after a first failure. Each further one adds half,
	// up to the neighbor's ConnectRetry.
	firstRetry = 100 * time.Millisecond
	// stableAfter is how long a session must last for the wait to start over.
	stableAfter = 10 * time.Second
)

type direction int

const (
	inbound direction = iota
	outbound
)

// neighbor is a configured peer. The speaker's lock guards it.
type neighbor struct {
	speaker *Speaker
	vrf     string
	log     *slog.Logger
	config  Neighbor
	params  sessionParams
	at      neighborPort // in a VRF
	dynamic netip.Prefix // that it has connected from, if it is not configured

	sessions [2]*session // by direction; both exist only until a collision is resolved
	attempt  *dialAttempt
	backoff  time.Duration // before the next attempt
	retained *retention    // while routes are stale

	idleTimer *time.Timer // while a prefix limit keeps it idle
	limited   bool        // the configuration has such a limit
	levels    byFamily[limitLevel]

	state           State
	transitions     uint64
	lastEstablished time.Time
	sent, received  Messages
	lastFailure     string
}

// dialAttempt is a wait, and then one try at connecting.
type dialAttempt struct {
	cancel   context.CancelFunc
	dialling bool
}

func (n *neighbor) configure(c Neighbor, t sessionParams, at neighborPort) {
	if s := n.established(); s != nil && t.portName == "" && n.vrf != global {
		n.params.portName = ""
		s.fail(errors.New("no port that is up leads to the neighbor"))
		n.dropStale()
	}
	if n.idleTimer != nil && (!sameLimits(c.Rules, n.config.Rules) || c.StayDown != n.config.StayDown) {
		n.stopIdleTimer()
	}
	switch {
	case !c.Enabled:
		n.stop(wire.AdministrativeShutdown, false)
	case t != n.params:
		n.stop(wire.ConfigurationChange, t.keepsRoutesFrom(n.params))
	case c.Passive != n.config.Passive || c.ConnectRetry != n.config.ConnectRetry:
		n.cancelDial()
		n.backoff = 0
	}
	newInterval := c.KeepaliveInterval != n.config.KeepaliveInterval
	n.config, n.params, n.at = c, t, at
	n.limited = c.hasLimit()
	for _, s := range n.sessions {
		if s != nil && s.holdTime > 0 && newInterval {
			s.keepAlive()
		}
	}
	if s := n.established(); s != nil {
		s.reapplyPolicy()
	}
	n.reapplyPolicyToStale()
	n.updateState()
}

// wantsSession reports whether the neighbor should have a session now.
func (n *neighbor) wantsSession() bool {
	return n.config.Enabled && n.idleTimer == nil && (n.vrf == global || n.params.portName != "")
}

// stop ends all that the neighbor is doing, and leaves it disabled. Unless it
// is graceful, neither end keeps a route.
func (n *neighbor) stop(cause wire.Cause, graceful bool) {
	n.config.Enabled = false
	n.stopIdleTimer()
	n.cancelDial()
	n.backoff = 0
	for _, s := range n.sessions {
		if s != nil {
			reason := n.speaker.config.Drain.cease(cause)
			if !graceful {
				reason = s.hardReset(reason)
			}
			s.fail(reason)
			n.backoff = firstRetry // let the peer see this session end before the next begins
		}
	}
	if !graceful {
		n.dropStale()
	}
	n.updateState()
}

// updateState is called after every event. It starts or cancels dialling, and works out the
// neighbor's state from that of its connections.
func (n *neighbor) updateState() {
	state := Idle
	for _, s := range n.sessions {
		if s != nil {
			state = max(state, s.state)
		}
	}
	switch {
	case state >= OpenConfirm:
		n.cancelDial()
	case n.wantsSession() && !n.config.Passive && n.attempt == nil && n.sessions[outbound] == nil:
		// An inbound connection that stays silent must not keep us from dialling.
		n.dial()
	}
	if state == Idle && n.wantsSession() {
		state = Active
		if n.attempt != nil && n.attempt.dialling {
			state = Connect
		}
	}
	if state != n.state {
		n.state = state
		n.speaker.changed(n.vrf, n.config.Address)
	}
	n.forgetIfUnused()
}

func (n *neighbor) cancelDial() {
	if n.attempt != nil {
		n.attempt.cancel()
		n.attempt = nil
	}
}

func (n *neighbor) dial() {
	ctx, cancel := context.WithCancel(context.Background())
	n.attempt = &dialAttempt{cancel: cancel}
	c, t, wait := n.config, n.params, jitter(n.backoff)
	n.backoff = min(max(firstRetry, n.backoff*3/2), c.ConnectRetry)

	// unlessAbandoned handles an event of this attempt.
	unlessCancelled := func(event func()) (handled bool) {
		n.speaker.runEvent(func() {
			handled = ctx.Err() == nil
			if handled {
				event()
				n.updateState()
			}
		})
		return handled
	}
	n.speaker.goroutines.Go(func() {
		select {
		case <-ctx.Done():
		case <-time.After(wait):
		}
		if !unlessCancelled(func() { n.attempt.dialling = true }) {
			return
		}
		limited, release := context.WithTimeout(ctx, c.ConnectRetry)
		defer release()
		remote := netip.AddrPortFrom(c.Address.WithZone(""), c.Port) // the socket is bound to that port
		conn, err := n.speaker.network.Dial(limited, t.localAddress, remote, t.socket)
		if !unlessCancelled(func() { n.dialled(conn, err) }) && err == nil {
			conn.Close()
		}
	})
}

func (n *neighbor) dialled(conn net.Conn, err error) {
	n.cancelDial()
	if err == nil {
		n.connected(conn, outbound)
		return
	}
	if e, ok := errors.AsType[net.Error](err); ok && e.Timeout() {
		n.backoff = 0 // the attempt itself took ConnectRetry
	}
	n.logFailure(err)
}

// logFailure logs why there is no session, unless that is what it logged last.
func (n *neighbor) logFailure(err error) {
	if cause := describe(err); cause != n.lastFailure {
		n.lastFailure = cause
		n.log.Warn("no BGP session", "cause", cause)
	}
}

// describe leaves out a socket error's ports, which are new each time.
func describe(err error) string {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	return err.Error()
}

func (n *neighbor) established() *session {
	for _, s := range n.sessions {
		if s != nil && s.state == Established {
			return s
		}
	}
	return nil
}

// jitter takes up to a quarter off d (RFC 4271 section 10).
func jitter(d time.Duration) time.Duration { return d - rand.N(d/4+1) }
