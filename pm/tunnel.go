package pm

import (
	"time"

	"vtpe/fib"
)

// tunnel is both roles on one VT.
type tunnel struct {
	key    fib.TunnelKey
	config *Config
	labels labels
	down   bool // a failure has taken its labels
	noRoom bool // in the datapath, so that its traffic passes and its queries do not
	querier
	responder

	availability availabilityMeter
	savedUptime  uptime

	lossAlarm, delayAlarm, answerAlarm alarm

	reported  error // the last argument of Trouble
	heapIndex int   // in the queue, or -1
}

type labels struct {
	local, remote uint32
	marking       bool
}

func (t *tunnel) up() bool     { return t.labels.local != 0 && t.labels.remote != 0 }
func (t *tunnel) active() bool { return t.up() && t.config.measures() }

// owns reports whether a message came by the tunnel's present labels, and so has their counts.
func (t *tunnel) owns(in *fib.Arrival) bool {
	return t.up() && in.Label == t.labels.local+uint32(bit(in.Second, 1))
}

func (t *tunnel) ends() ends {
	return ends{local: endpoint{t.config.LocalRD, t.config.LocalPE}, remote: endpoint{t.key.RD, t.key.PE}}
}

// change reports whether a new session has begun.
func (t *tunnel) change(now time.Time, vt fib.VT, counters *fib.LabelCounters, c *Config) bool {
	t.observe(now)
	t.loss.relabel(vt, counters)

	next := labels{vt.LocalLabel, vt.RemoteLabel, vt.Marking()}
	relabeled, sameSession := next != t.labels, t.config.sameSession(c)
	t.labels, t.config, t.marker.on = next, c, next.marking
	if !relabeled && sameSession {
		return false
	}
	if relabeled || !t.active() {
		t.observeEnd(now)
		t.fail(nil)
		t.answers = 0
	}
	t.start(now, c)
	return true
}

// chooseLabel picks the label that traffic takes when a session begins. It stays where the datapath has
// it if it can, since a query may be on its way on the other.
func (t *tunnel) chooseLabel(counters *fib.LabelCounters) {
	t.marker.second = counters.Second && (t.marker.on || !t.up())
}
