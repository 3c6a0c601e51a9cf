package pm

// State is what is known of one tunnel. Forward is from the local VRF to the remote one.
type State struct {
	Responding         bool
	Queries, Responses uint64
	LastControlCode    uint8 // once there is a response

	HasTotals         bool // Sent, Lost and Unmeasurable are known
	HasRates          bool // PPM and LossExceeded are known
	Forward, Backward Loss
	Unmeasurable      uint64 // intervals that are in no total
	LossExceeded      bool

	Delay         Delay // known if it has samples
	DelayExceeded bool
}

func (q *querier) state(c *Config) State {
	s := State{
		Responding:      q.responding,
		Queries:         q.queries,
		Responses:       q.responses,
		LastControlCode: uint8(q.lastCode),
		HasTotals:       q.loss.started,
		HasRates:        q.loss.current,
		Forward:         q.loss.forward.loss(),
		Backward:        q.loss.backward.loss(),
		Unmeasurable:    q.loss.unmeasurable,
		Delay:           q.delay.delay(),
	}
	s.LossExceeded, s.DelayExceeded = q.exceeded(c)
	return s
}

func (q *querier) exceeded(c *Config) (loss, delay bool) {
	loss = c.LossThresholdPPM != nil && q.loss.current &&
		max(q.loss.forward.ppm, q.loss.backward.ppm) > *c.LossThresholdPPM
	delay = c.DelayThreshold != nil && len(q.delay.window) > 0 && q.delay.twoWay() > *c.DelayThreshold
	return loss, delay
}
