package bgp

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"vtpe/bgp/wire"
)

// State is a state of RFC 4271's machine.
type State uint8

// A neighbor is Idle only while it is disabled, is kept idle by a prefix
// limit, has no port that leads to it, or has just lost a session whose routes
// are being removed. Between attempts it is Active, since
// it takes the peer's connections then.
const (
	Idle State = iota
	Connect
	Active
	OpenSent
	OpenConfirm
	Established
)

// String returns OpenConfig's name for the state.
func (s State) String() string {
	return [...]string{"IDLE", "CONNECT", "ACTIVE", "OPENSENT", "OPENCONFIRM", "ESTABLISHED"}[s]
}

// NeighborState describes a neighbor at one moment.
type NeighborState struct {
	VRF     string // empty outside VRFs
	Address netip.Addr
	State   State
	// Dynamic is the prefix of a neighbor that is not configured.
	Dynamic netip.Prefix
	// HoldTime is the negotiated one, while Established.
	HoldTime time.Duration
	// Transitions counts the times that a session has been established.
	Transitions     uint64
	LastEstablished time.Time
	Sent, Received  Messages
	Graceful        GracefulState
	// Families has an entry for each family that is configured.
	Families []FamilyState
}

// Messages counts one direction, over all of a neighbor's sessions.
type Messages struct {
	Updates, Notifications uint64
	// The reason for the last NOTIFICATION, and its time; zero if there has been none.
	LastCause        wire.Cause
	LastNotification time.Time
}

func (m *Messages) note(n *wire.Notification) {
	m.Notifications++
	m.LastCause, m.LastNotification = n.Reason(), time.Now()
}

// FamilyState describes one family of a neighbor.
type FamilyState struct {
	Family wire.Family
	// Active says that the established session has negotiated the family.
	Active bool
	// These count the routes that stand now. Received are those of PrePolicy that are accepted.
	Received, Sent, PrePolicy int
	// OverLimit says that a prefix limit is exceeded, or keeps the neighbor idle.
	OverLimit bool
	// Stale counts those of PrePolicy that are from an earlier session.
	Stale int
	// These say whose graceful restart capability has the family.
	RestartAdvertised, RestartReceived bool
}

// Neighbors describes every neighbor, in order of VRF and address.
func (s *Speaker) Neighbors() []NeighborState {
	s.mu.Lock()
	defer s.mu.Unlock()
	var states []NeighborState
	for _, in := range s.instances {
		for _, n := range in.neighbors {
			states = append(states, n.describe())
		}
	}
	slices.SortFunc(states, func(a, b NeighborState) int {
		return cmp.Or(cmp.Compare(a.VRF, b.VRF), a.Address.Compare(b.Address))
	})
	return states
}

func (n *neighbor) describe() NeighborState {
	state := NeighborState{
		VRF: n.vrf, Address: n.config.Address, State: n.state, Dynamic: n.dynamic,
		Transitions: n.transitions, LastEstablished: n.lastEstablished,
		Sent: n.sent, Received: n.received,
	}
	s := n.established()
	if s != nil {
		state.HoldTime = s.holdTime
	} else if n.state == Established {
		state.State = Idle // its routes are being removed
	}
	for _, f := range n.config.Families {
		family := FamilyState{Family: f, OverLimit: n.levels[f] == overLimit}
		if s != nil {
			counts, active := s.peer.Counts(f)
			family.Active, family.Sent = active, counts.Sent
		}
		state.Families = append(state.Families, family)
	}
	n.describeGraceful(&state)
	return state
}

// EnabledNeighbors returns the addresses of the neighbors outside VRFs that are configured and enabled.
func (s *Speaker) EnabledNeighbors() map[netip.Addr]bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	enabled := map[netip.Addr]bool{}
	for _, n := range s.config.Neighbors {
		if n.Enabled {
			enabled[n.Address] = true
		}
	}
	return enabled
}
