package pm

import (
	"net/netip"
	"slices"
	"time"
)

// minInterval is the shortest query interval, as querier and as responder.
const minInterval = 10 * time.Millisecond

// Config is how one tunnel is measured.
type Config struct {
	// The local VRF, as messages name it.
	LocalPE netip.Addr
	LocalRD uint64

	Enabled  bool // if not, nothing is asked, and queries are refused
	Interval time.Duration
	Class    uint8         // the TC of queries
	Disabled []ChannelType // neither sent nor answered (RFC 6374 section 8)

	// A result above its threshold is flagged. Nil is no threshold.
	LossThresholdPPM *uint32
	DelayThreshold   *time.Duration
}

func (c *Config) allows(t ChannelType) bool {
	return !slices.Contains(c.Disabled, t)
}

func (c *Config) measures() bool { return len(c.queryTypes()) > 0 }

// Lists of queries, which nobody may change.
var combined, delayOnly = []ChannelType{DLMDM}, []ChannelType{DM}

// queryTypes prefers one combined message to two.
func (c *Config) queryTypes() []ChannelType {
	switch {
	case !c.Enabled:
		return nil
	case c.allows(DLMDM):
		return combined
	}
	return slices.DeleteFunc([]ChannelType{DLM, DM}, func(t ChannelType) bool { return !c.allows(t) })
}

// sameSession reports whether a session that began under c can go on under d.
func (c *Config) sameSession(d *Config) bool {
	return c.LocalPE == d.LocalPE && c.LocalRD == d.LocalRD && c.Class == d.Class &&
		c.Interval == d.Interval && slices.Equal(c.queryTypes(), d.queryTypes())
}

// ends are the two VRFs of a tunnel.
type ends struct{ local, remote endpoint }

// check refuses a message that names other VRFs than those of the tunnel that it came by.
func (e ends) check(m *message) error {
	switch {
	case m.destination != endpoint{} && m.destination != e.local:
		return invalidDestination
	case m.source != endpoint{} && m.source != e.remote:
		return connectionMismatch
	}
	return nil
}
