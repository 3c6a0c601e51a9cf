package pm

// State is what is known of one tunnel. Forward is from the local VRF to the remote one.
type State struct {
	Responding         bool
	Queries, Responses uint64
	LastControlCode    uint8 // once there is a response

	Marking           bool // loss is measured by alternate marking
	Forward, Backward Loss
	Unmeasurable      uint64 // intervals that gave no result of their own
	LossExceeded      bool

	Delay         Delay // known if it has samples
	DelayExceeded bool
}

func (q *querier) state(c *Config) State {
	return State{
		Responding:      q.responding,
		Queries:         q.queries,
		Responses:       q.responses,
		LastControlCode: uint8(q.lastCode),
		Marking:         q.marker.on,
		Forward:         q.loss.forward.Loss,
		Backward:        q.loss.backward.Loss,
		Unmeasurable:    q.loss.unmeasurable,
		Delay:           q.delay.delay(),
		LossExceeded:    q.lossExceeded(c),
		DelayExceeded:   q.delayExceeded(c),
	}
}

func (q *querier) lossExceeded(c *Config) bool {
	return c.LossThresholdPPM != nil && max(q.loss.forward.PPM, q.loss.backward.PPM) > *c.LossThresholdPPM
}

func (q *querier) delayExceeded(c *Config) bool {
	return c.DelayThreshold != nil && q.delay.forward+q.delay.backward > *c.DelayThreshold
}
