package interconnect

import (
	"vtpe/bgp/interconnect/internal/vlan"
	"vtpe/bgp/internal/rib"
	"vtpe/internal/lldp"
)

// severalVRFs is the one reason for an attachment to be down that the negotiation does not know.
const severalVRFs = "SEVERAL_VRFS"

// LinkState describes a link.
type LinkState struct {
	Reason   string   // why it is not up, by its name in the YANG model; empty if it is
	Peer     Endpoint // zero if not known
	Refusals Refusals
	Unused   UnusedRoutes
}

// Refusals counts the NOTIFICATIONs that refuse a VLAN.
type Refusals struct{ Sent, Received uint64 }

// UnusedRoutes counts the neighbor's present routes that make no attachment.
type UnusedRoutes struct{ NoAttribute, WrongEndpoint, NoVRF, SeveralVRFs uint64 }

// AttachmentState describes a VRF on a link.
type AttachmentState struct {
	VRF      string
	Attached bool // this end has a VLAN
	VLAN     uint16
	Reason   string // as in LinkState
}

// Link describes a link. One whose neighbor the speaker does not have is just down.
func (s *Service) Link(name string) LinkState {
	state := LinkState{Reason: sessionDown}
	s.speaker.View(func(*rib.RIB) {
		l := s.links[name]
		if l == nil {
			return
		}
		state.Refusals, state.Unused = l.refusals, l.unused
		if l.problem != "" {
			state.Reason = l.problem
			return
		}
		state.Peer = Endpoint{l.peer.Systems[0], string(l.peer.Port)}
		if l.session != nil {
			state.Reason = ""
		}
	})
	return state
}

// Attachments describes one VRF on a link or, if vrf is empty, all that may be attached.
func (s *Service) Attachments(name, vrf string) (states []AttachmentState) {
	s.speaker.View(func(*rib.RIB) {
		switch l := s.links[name]; {
		case l == nil:
		case vrf == "":
			for _, m := range l.members {
				states = append(states, m.state())
			}
		case l.members[vrf] != nil:
			states = append(states, l.members[vrf].state())
		}
	})
	return states
}

func (m *member) state() AttachmentState {
	state := AttachmentState{m.vrf.Name, m.Attached, m.Tags.Inner, string(m.Reason)}
	if m.ambiguous > 0 && (m.Reason == vlan.NoOffer || m.Reason == vlan.NoRoutes) {
		state.Reason = severalVRFs
	}
	return state
}

// LLDP returns what a link has heard and counted.
func (s *Service) LLDP(name string) ([]lldp.Neighbor, lldp.Counters) { return s.agent.Port(name) }
