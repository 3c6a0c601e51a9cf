package bgp

import (
	"time"

	"vtpe/bgp/wire"
)

// The session over a border link, as package interconnect sees it.

// refusalRestartTime is how long routes wait for the session that follows a refusal.
const refusalRestartTime = 30 * time.Second

// BorderCodePoints are those of draft-jin-l3vpn-vpn4dc-interconnect.
type BorderCodePoints struct {
	// Attribute is discarded from the routes of every neighbor that is not on a border link.
	Attribute uint8
	// InvalidVLAN is the subcode of the UPDATE Message Error that refuses a VLAN.
	InvalidVLAN uint8
}

func (c BorderCodePoints) refusal() wire.Cause {
	return wire.Cause(lastUpdateError.Code())<<8 | wire.Cause(c.InvalidVLAN)
}

func (c Config) borders() (links []string) {
	for _, n := range c.Neighbors {
		if n.Border != "" {
			links = append(links, n.Border)
		}
	}
	return links
}

// refuses reports whether a NOTIFICATION with this cause refuses a VLAN.
func (s *session) refuses(cause wire.Cause) bool {
	return s.peer != nil && s.peer.Border != nil && cause == s.neighbor.speaker.config.Border.refusal()
}

// notifyBorder is called at the session's establishment, at each End-of-RIB, and at its end.
func (s *session) notifyBorder() {
	if b := s.peer.Border; b != nil {
		b.Session = nil
		if s.state == Established {
			b.Session = borderSession{s}
		}
		b.Changed()
	}
}

// borderSession is what the link's owner may ask of the session.
type borderSession struct{ *session }

func (s borderSession) WinsCollision() bool { return s.winsCollision() }

func (s borderSession) EndOfRIBReceived() bool { return s.peer.EndOfRIBCount() == len(s.peer.Families) }

func (s borderSession) EndOfRIBSent() bool { return s.peer.EndOfRIBSent() }

func (s borderSession) Refuse(data []byte) {
	n := s.neighbor.speaker.config.Border.refusal().Errorf("invalid VRF interface attribute with VLAN number")
	n.Data = data
	s.fail(n)
}

func (s borderSession) Reset() {
	s.fail(s.hardReset(&wire.Notification{Cause: wire.ConfigurationChange}))
}

func (s borderSession) RequestRefresh() {
	if s.open.Refresh {
		for _, code := range s.peer.Families {
			s.conn.send(wire.AppendRefresh(nil, code))
		}
	}
}
