package bgp

import "vtpe/bgp/wire"

// maxMessage is the longest shutdown communication, in bytes (RFC 9003).
const maxMessage = 255

// Drain is graceful shutdown (RFC 8326) of a whole speaker.
//
// The routes that lead through it are sent with the community GRACEFUL_SHUTDOWN, so that peers
// move to other paths while these still work. Reflected routes are not: they carry no traffic here.
// Nor does its own choice of routes change, so a packet that still arrives is never sent back.
type Drain struct {
	Enabled bool
	// Message is told to a neighbor whose session is shut down meanwhile.
	Message string
}

func (d Drain) hasMessage() bool { return d.Enabled && d.Message != "" }

// cease returns the NOTIFICATION by which we end a session. Disabling BGP deconfigures its
// neighbors, but only an Administrative Shutdown can carry the message.
func (d Drain) cease(cause wire.Cause) *wire.Notification {
	if !d.hasMessage() || cause != wire.AdministrativeShutdown && cause != wire.PeerDeconfigured {
		return &wire.Notification{Cause: cause}
	}
	data := append([]byte{byte(len(d.Message))}, d.Message...)
	return &wire.Notification{Cause: wire.AdministrativeShutdown, Data: data}
}

func (s *Speaker) logDrain(next Drain) {
	switch {
	case next.Enabled == s.config.Drain.Enabled:
	case next.Enabled:
		s.log.Warn("graceful shutdown is on: neighbors are asked to send traffic another way")
	default:
		s.log.Info("graceful shutdown is off")
	}
}
