package rib

import (
	"iter"
	"maps"
	"net/netip"
	"time"

	"vtpe/bgp/wire"
)

// SessionRecord describes one session, for monitors. A Peer may outlast several.
type SessionRecord struct {
	Peer           *Peer
	Local, Remote  netip.AddrPort
	Sent, Received []byte // the OPEN messages
	Began, Ended   time.Time

	// Notification is the one that ended it, if one did.
	Notification *wire.Notification
	ByPeer       bool
}

// SessionUp records that a session is established.
func (r *RIB) SessionUp(c *SessionRecord) {
	if r.sessions == nil {
		r.sessions = map[*SessionRecord]struct{}{}
	}
	c.Began, r.sessions[c] = time.Now(), struct{}{}
	r.sessionWatchers.Notify(struct{}{}, c)
}

// SessionDown comes before the session's routes go, so that no monitor need hear of each.
func (r *RIB) SessionDown(c *SessionRecord) {
	c.Ended = time.Now()
	delete(r.sessions, c)
	r.sessionWatchers.Notify(struct{}{}, c)
}

// Sessions yields those that have begun and not ended.
func (r *RIB) Sessions() iter.Seq[*SessionRecord] { return maps.Keys(r.sessions) }

// WatchSessions has f called after each SessionUp and SessionDown, until stop is.
func (r *RIB) WatchSessions(f func(*SessionRecord)) (stop func()) {
	return r.sessionWatchers.Add(struct{}{}, f)
}
