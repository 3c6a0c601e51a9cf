package pm

import (
	"time"

	"vtpe/fib"
)

// State is what is known of one tunnel. Forward is from the local VRF to the remote one.
type State struct {
	Responding         bool
	Intermittent       bool // it answers only some queries
	Queries, Responses uint64
	LastControlCode    uint8 // once there is a response

	Marking           bool // loss is measured by alternate marking
	Forward, Backward Loss
	Unmeasurable      uint64 // intervals that gave no result of their own
	LossExceeded      bool

	Delay         Delay // known if it has samples
	DelayExceeded bool

	Availability Availability
}

// Loss is one direction's count of customers' packets. Each that was sent is in Sent,
// Unaccounted or Unsettled.
type Loss struct {
	HasTotals  bool
	Sent, Lost uint64 // in intervals that were measured
	HasRate    bool
	PPM        uint32 // of the last interval

	Unaccounted uint64 // their fate can never be known
	Surplus     uint64 // arrived beyond those that were sent

	HasUnsettled bool
	Unsettled    uint64 // their fate is not known yet
}

// Availability is a tunnel's time in and out of service.
type Availability struct {
	Known, Available               bool
	AvailableTime, UnavailableTime time.Duration
}

// state leaves out what only the datapath's counters can tell.
func (t *tunnel) state() State {
	m, a := &t.loss, &t.availability
	return State{
		Responding:      t.responding,
		Intermittent:    t.isIntermittent(),
		Queries:         t.queries,
		Responses:       t.responses,
		LastControlCode: uint8(t.lastCode),
		// A total is final only once marking has closed the balance that direct measurement left.
		Marking:       (t.marker.on || !t.up()) && !m.forward.direct && !m.backward.direct,
		Forward:       m.forwardLoss(),
		Backward:      m.backwardLoss(),
		Unmeasurable:  m.unmeasurable,
		Delay:         t.delay.delay(),
		LossExceeded:  t.lossExceeded(),
		DelayExceeded: t.delayExceeded(),
		Availability:  Availability{a.observed, !a.unavailable, a.availableTime, a.unavailableTime},
	}
}

func (m *lossMeter) forwardLoss() Loss  { return m.show(&m.forward, m.forwardRate) }
func (m *lossMeter) backwardLoss() Loss { return m.show(&m.backward, m.backwardRate) }

func (m *lossMeter) show(l *ledger, r rate) Loss {
	if !m.hasTotals(l) {
		return Loss{}
	}
	return Loss{
		HasTotals: true, Sent: l.sent, Lost: l.totalLost(), HasRate: r.known, PPM: r.ppm,
		Unaccounted: l.unaccounted, Surplus: l.surplus,
	}
}

// addUnsettled adds what the counters have that the ledgers do not. Only the sender knows that in
// full, so backward it is what has arrived, and is left out when that would hide an outage.
func (t *tunnel) addUnsettled(s *State, c *fib.LabelCounters) {
	s.Forward.HasUnsettled = t.loss.remote != 0
	s.Backward.HasUnsettled = t.responding && s.Backward.HasTotals
	for i := range c.Out {
		var settled counts
		if s.Forward.HasTotals && t.loss.forward.basis[i] != senderLost {
			settled.sent = t.loss.forward.last[i].sent
		}
		s.Forward.Unsettled += excess(c.Out[i], settled.sent)
		if s.Backward.HasUnsettled {
			s.Backward.Unsettled += excess(c.In[i], t.loss.backward.last[i].received)
		}
	}
}

func (t *tunnel) lossExceeded() bool {
	limit := t.config.LossThresholdPPM
	return limit != nil && max(t.loss.forwardRate.ppm, t.loss.backwardRate.ppm) > *limit
}

func (t *tunnel) delayExceeded() bool {
	limit := t.config.DelayThreshold
	return limit != nil && t.delay.forward+t.delay.backward > *limit
}
