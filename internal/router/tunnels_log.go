package router

import (
	"vtpe/bgp/wire"
	"vtpe/fib"
	"vtpe/pm"
)

// subject names a tunnel in a line of the log.
func subject(k fib.TunnelKey, more ...any) []any {
	return append([]any{"vrf", k.VRF, "remote-pe", k.PE, "remote-rd", wire.RD(k.RD)}, more...)
}

// logStatus leaves out the steps below UP, by which every tunnel comes and goes.
func (t *tunnels) logStatus(k fib.TunnelKey, old, now tunnel) {
	switch was, is := old.status() == "UP", now.status() == "UP"; {
	case was == is:
	case is:
		t.log.Info("tunnel up", subject(k)...)
	case now.RemoteLabel == 0:
		t.log.Warn("tunnel down", subject(k, "cause", "BGP no longer has the remote VRF's label")...)
	default:
		t.log.Warn("tunnel down", subject(k, "cause", "BGP no longer has the remote VRF as importing a target of this one")...)
	}
}

// logRemoval counts on BGP's taking a tunnel's labels one at a time: only an edit takes both at once.
func (t *tunnels) logRemoval(k fib.TunnelKey, old tunnel) {
	if old.status() == "UP" {
		t.log.Info("tunnel removed", subject(k, "cause", "the configuration has changed")...)
	}
}

func (t *tunnels) logTrouble(k fib.TunnelKey, cause error) {
	if cause != nil {
		t.log.Warn("tunnel is not being measured", subject(k, "cause", cause)...)
	} else {
		t.log.Info("tunnel is being measured again", subject(k)...)
	}
}

func (t *tunnels) logAlarm(k fib.TunnelKey, a pm.Alarm) {
	switch s := &a.State; {
	case !a.Raised:
		t.log.Info("threshold cleared", subject(k, "measure", a.Measure)...)
	case a.Measure == "loss":
		t.log.Warn("threshold crossed", subject(k, "measure", a.Measure,
			"forward-ppm", s.Forward.PPM, "backward-ppm", s.Backward.PPM, "threshold-ppm", *a.Config.LossThresholdPPM)...)
	default:
		t.log.Warn("threshold crossed", subject(k, "measure", a.Measure, "two-way", s.Delay.TwoWay, "threshold", *a.Config.DelayThreshold)...)
	}
}
