package router

import (
	"net/netip"
	"time"

	"vtpe/bgp"
	"vtpe/internal/router/intent"
)

// errorCodes are OpenConfig's names for NOTIFICATION codes.
var errorCodes = map[uint8]string{
	1: "MESSAGE_HEADER_ERROR",
	2: "OPEN_MESSAGE_ERROR",
	3: "UPDATE_MESSAGE_ERROR",
	4: "HOLD_TIMER_EXPIRED",
	5: "FINITE_STATE_MACHINE_ERROR",
	6: "CEASE",
	7: "ROUTE_REFRESH_MESSAGE_ERROR",
}

func (r *Router) neighborKeys(address netip.Addr) []string {
	return []string{intent.DefaultInstance, "BGP", r.running.Load().Protocol, address.String()}
}

func (r *Router) neighborChanged(address netip.Addr) {
	keys := r.neighborKeys(address)
	r.changes.Mark(neighborPath, keys...)
	for name := range intent.Families {
		r.changes.Mark(familyPath, append(keys, name)...)
	}
}

func (r *Router) readNeighbors(_ []string, emit emitter) {
	for _, n := range r.speaker.Neighbors() {
		var l leaves
		l.add("state/session-state", n.State.String())
		l.add("state/established", n.State == bgp.Established)
		l.add("state/established-transitions", n.Transitions)
		l.addTime("state/last-established", n.LastEstablished)
		l.addMessages("state/messages/sent/", n.Sent)
		l.addMessages("state/messages/received/", n.Received)
		if n.State == bgp.Established {
			l.add("timers/state/negotiated-hold-time", uint64(n.HoldTime/time.Second))
		}
		emit(r.neighborKeys(n.Address), l)
	}
}

func (l *leaves) addMessages(at string, m bgp.Messages) {
	l.add(at+"UPDATE", m.Updates)
	l.add(at+"NOTIFICATION", m.Notifications)
	l.addTime(at+"last-notification-time", m.LastNotification)
	if name, ok := errorCodes[m.LastCode]; ok {
		l.add(at+"last-notification-error-code", name)
	}
}

// addTime leaves out what has not happened.
func (l *leaves) addTime(path string, t time.Time) {
	if !t.IsZero() {
		l.add(path, uint64(t.UnixNano()))
	}
}

// readFamilies shows a family that is not enabled too, as inactive, if it is configured.
func (r *Router) readFamilies(_ []string, emit emitter) {
	for _, n := range r.speaker.Neighbors() {
		for name, family := range intent.Families {
			var state bgp.FamilyState
			for _, f := range n.Families {
				if f.Family == family {
					state = f
				}
			}
			var l leaves
			l.add("state/active", state.Active)
			l.add("state/prefixes/received", uint64(state.Received))
			l.add("state/prefixes/sent", uint64(state.Sent))
			emit(append(r.neighborKeys(n.Address), name), l)
		}
	}
}
