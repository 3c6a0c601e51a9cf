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
	lastUp labels // when it last had both
	querier
	responder

	lossAlarm, delayAlarm alarm

	reported error // the last argument of Trouble
	due      time.Time
	place    int // in the queue, or -1
}

type labels struct {
	local, remote uint32
	marking       bool
}

func (t *tunnel) up() bool     { return t.labels.local != 0 && t.labels.remote != 0 }
func (t *tunnel) active() bool { return t.up() && len(t.config.queryTypes()) > 0 }

// owns reports whether a message came by the tunnel's present labels, and so has their counts.
func (t *tunnel) owns(in *fib.Arrival) bool {
	return t.up() && in.Label == t.labels.local+uint32(bit(in.Second, 1))
}

func (t *tunnel) ends() ends {
	return ends{local: endpoint{t.config.LocalRD, t.config.LocalPE}, remote: endpoint{t.key.RD, t.key.PE}}
}

// change reports whether a new session has begun.
func (t *tunnel) change(now time.Time, vt fib.VT, c *Config) bool {
	next := labels{vt.LocalLabel, vt.RemoteLabel, vt.Marking()}
	relabeled, sameSession := next != t.labels, t.config.sameSession(c)
	if next.remote != t.labels.remote || !next.marking {
		t.marker.second = false
	}
	t.labels, t.config, t.marker.on = next, c, next.marking
	if !relabeled && sameSession {
		return false
	}

	if relabeled || !t.active() {
		t.loss.forget()
		t.fail(nil)
	}
	if relabeled && t.up() {
		if next.remote != t.lastUp.remote {
			t.loss.forward.startAtZero()
		}
		if next.local != t.lastUp.local {
			t.loss.backward.startAtZero()
		}
		t.lastUp = next
	}
	t.start(now, c)
	return true
}
