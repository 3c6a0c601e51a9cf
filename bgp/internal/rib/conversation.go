package rib

import (
	"iter"
	"maps"
	"net/netip"
	"time"

	"vtpe/bgp/wire"
)

// Conversation is the record of one session, for monitors. A Peer may outlast several.
type Conversation struct {
	Peer           *Peer
	Local, Remote  netip.AddrPort
	Sent, Received []byte // the OPEN messages
	Began, Ended   time.Time

	// Notification is the one that ended it, if one did.
	Notification *wire.Notification
	ByPeer       bool
}

// Begin records that a session is established.
func (r *RIB) Begin(c *Conversation) {
	if r.conversations == nil {
		r.conversations = map[*Conversation]struct{}{}
	}
	c.Began, r.conversations[c] = time.Now(), struct{}{}
	r.listeners.Tell(struct{}{}, c)
}

// End comes before the session's routes go, so that no monitor need hear of each.
func (r *RIB) End(c *Conversation) {
	c.Ended = time.Now()
	delete(r.conversations, c)
	r.listeners.Tell(struct{}{}, c)
}

// Conversations yields those that have begun and not ended.
func (r *RIB) Conversations() iter.Seq[*Conversation] { return maps.Keys(r.conversations) }

// OnConversation has f called after each Begin and End, until stop is.
func (r *RIB) OnConversation(f func(*Conversation)) (stop func()) {
	return r.listeners.Add(struct{}{}, f)
}
