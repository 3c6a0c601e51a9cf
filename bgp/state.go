package bgp

import (
	"net/netip"
	"slices"
	"time"

	"vtpe/bgp/wire"
)

// State is a state of RFC 4271's machine.
type State uint8

// A neighbor is Idle only while it is disabled. Between attempts it is Active,
// since it takes the peer's connections then.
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
	Address netip.Addr
	State   State
	// RouterID is the peer's, and HoldTime the negotiated one, while Established.
	RouterID netip.Addr
	HoldTime time.Duration
	// Transitions counts the times that a session has been established.
	Transitions     uint64
	LastEstablished time.Time
	Sent, Received  Messages
	// Families has an entry for each family that is configured.
	Families []FamilyState
}

// Messages counts one direction, over all of a neighbor's sessions.
type Messages struct {
	Updates, Notifications uint64
	// The last NOTIFICATION; its time is zero if there has been none.
	LastCode, LastSubcode uint8
	LastNotification      time.Time
}

func (m *Messages) note(n *wire.Notification) {
	m.Notifications++
	m.LastCode, m.LastSubcode, m.LastNotification = n.Cause.Code(), n.Cause.Subcode(), time.Now()
}

// FamilyState describes one family of a neighbor.
type FamilyState struct {
	Family wire.Family
	// Active says that the established session has negotiated the family, and
	// EndOfRIB that the peer has marked the end of its first routes.
	Active, EndOfRIB bool
	// Received and Sent count the routes that stand now.
	Received, Sent int
}

// Neighbors describes every neighbor, in order of address.
func (s *Speaker) Neighbors() []NeighborState {
	s.mu.Lock()
	defer s.mu.Unlock()
	states := make([]NeighborState, 0, len(s.neighbors))
	for _, n := range s.neighbors {
		states = append(states, n.describe())
	}
	slices.SortFunc(states, func(a, b NeighborState) int { return a.Address.Compare(b.Address) })
	return states
}

func (n *neighbor) describe() NeighborState {
	state := NeighborState{
		Address: n.config.Address, State: n.state,
		Transitions: n.transitions, LastEstablished: n.lastEstablished,
		Sent: n.sent, Received: n.received,
	}
	s := n.established()
	if s != nil {
		state.RouterID, state.HoldTime = s.open.ID, s.holdTime
	}
	for _, f := range n.config.Families {
		family := FamilyState{Family: f}
		if s != nil {
			counts, active := s.peer.Counts(f)
			family = FamilyState{f, active, counts.EndOfRIB, counts.Received, counts.Sent}
		}
		state.Families = append(state.Families, family)
	}
	return state
}
