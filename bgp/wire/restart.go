package wire

import (
	"slices"
	"time"

	gobgp "github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// MaxRestartTime is the most that the capability's 12 bits can say.
const MaxRestartTime = 4095 * time.Second

// HardReset is the Cease after which no route is kept (RFC 8538 section 3).
const HardReset Cause = 0x0609

// Restart is the Graceful Restart capability (RFC 4724 section 3).
type Restart struct {
	Restarting   bool // R: the sender has restarted, and must not be waited for
	Notification bool // N: routes outlast a NOTIFICATION too (RFC 8538)
	// Time is how long the sender's routes should wait for its next session.
	Time     time.Duration
	Families []RestartFamily
}

// RestartFamily is a family whose routes should outlast the session.
type RestartFamily struct {
	Code
	Forwarding bool // F: those of the session before are still good
}

// Family looks a family up. The capability may be nil.
func (r *Restart) Family(c Code) (listed, forwarding bool) {
	if r != nil {
		for _, f := range r.Families {
			if f.Code == c {
				return true, f.Forwarding
			}
		}
	}
	return false, false
}

// parseRestart returns nil for a value that lacks even the flags and the time.
func parseRestart(value []byte) *Restart {
	const rBit, nBit, fBit = 0x80, 0x40, 0x80
	if len(value) < 2 {
		return nil
	}
	r := &Restart{
		Restarting:   value[0]&rBit != 0,
		Notification: value[0]&nBit != 0,
		Time:         time.Duration(be.Uint16(value)&0xfff) * time.Second,
	}
	for entry := range slices.Chunk(value[2:], 4) {
		if len(entry) == 4 {
			r.Families = append(r.Families, RestartFamily{Code{be.Uint16(entry), entry[2]}, entry[3]&fBit != 0})
		}
	}
	return r
}

func (r *Restart) capability() *gobgp.CapGracefulRestart {
	var tuples []*gobgp.CapGracefulRestartTuple
	for _, f := range r.Families {
		family := gobgp.AfiSafiToRouteFamily(f.AFI, f.SAFI)
		tuples = append(tuples, gobgp.NewCapGracefulRestartTuple(family, f.Forwarding))
	}
	seconds := uint16(min(r.Time, MaxRestartTime) / time.Second)
	return gobgp.NewCapGracefulRestart(r.Restarting, r.Notification, seconds, tuples)
}

// Hard returns the Hard Reset that carries n.
func (n *Notification) Hard() *Notification {
	return HardReset.Errorf("%v", n).with(append([]byte{n.Cause.Code(), n.Cause.Subcode()}, n.Data...))
}

// Reason returns the cause that a Hard Reset carries, or else n's own.
func (n *Notification) Reason() Cause {
	if n.Cause == HardReset && len(n.Data) >= 2 {
		return Cause(be.Uint16(n.Data))
	}
	return n.Cause
}
