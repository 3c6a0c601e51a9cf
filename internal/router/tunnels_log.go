package router

import (
	"vtpe/bgp/vt"
	"vtpe/bgp/wire"
	"vtpe/fib"
	"vtpe/pm"
)

// subject names a tunnel in a line of the log.
func subject(k fib.TunnelKey, more ...any) []any {
	return append([]any{"vrf", k.VRF, "remote-pe", k.PE, "remote-rd", wire.RD(k.RD)}, more...)
}

// logStatus leaves out the steps below UP, by which every tunnel comes.
func (t *tunnels) logStatus(k fib.TunnelKey, old, now tunnel) {
	was, is := old.status() == "UP", now.status() == "UP"
	switch {
	case is && !was:
		t.log.Info("tunnel up", subject(k)...)
	case was && !is, old.lost == vt.Restarting && now.lost != 0 && now.lost != vt.Restarting:
		t.log.Warn("tunnel down", subject(k, "cause", t.reason(k, now))...)
	}
}

func (t *tunnels) logRemoval(k fib.TunnelKey, old tunnel) {
	if old.status() == "UP" || old.lost != 0 {
		t.log.Info("tunnel removed", subject(k, "status", old.status())...)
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
	case a.Measure == "answers" && a.Raised:
		t.log.Warn("tunnel answers only some queries", subject(k)...)
	case a.Measure == "answers":
		t.log.Info("tunnel answers its queries again", subject(k)...)
	case !a.Raised:
		t.log.Info("threshold cleared", subject(k, "measure", a.Measure)...)
	case a.Measure == "loss":
		t.log.Warn("threshold crossed", subject(k, "measure", a.Measure,
			"forward-ppm", s.Forward.PPM, "backward-ppm", s.Backward.PPM,
			"threshold-ppm", *a.Config.LossThresholdPPM)...)
	default:
		t.log.Warn("threshold crossed",
			subject(k, "measure", a.Measure, "two-way", s.Delay.TwoWay, "threshold", *a.Config.DelayThreshold)...)
	}
}
