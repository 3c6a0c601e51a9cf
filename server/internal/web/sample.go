package web

import (
	"time"

	"vtpe/server/internal/view"
)

var (
	vrfQuery = view.NewQuery(view.Instances, "config/type",
		"vt/pm/config/enabled", "vt/pm/config/interval-ms", "vt/pm/config/loss-threshold-ppm", "vt/pm/config/delay-threshold-ns")

	sampleQuery = view.NewQuery(view.Tunnels, "state/oper-status", "pm/state/responding", "pm/state/queries-sent",
		forward.sent, forward.lost, forward.ppm, forward.passed, backward.sent, backward.lost, backward.ppm, backward.passed,
		"loss/state/threshold-exceeded", "delay/state/two-way-ns", "delay/state/threshold-exceeded",
		"state/reason", forwardUnsettled, "pm/state/intermittent", "availability/state/available")
)

const forwardUnsettled = "loss/state/forward-unsettled-pkts"

// A direction names the leaves of one way's loss.
type direction struct{ sent, lost, ppm, passed string }

var (
	forward  = direction{"loss/state/forward-sent-pkts", "loss/state/forward-lost-pkts", "loss/state/forward-ppm", "state/counters/out-pkts"}
	backward = direction{"loss/state/backward-sent-pkts", "loss/state/backward-lost-pkts", "loss/state/backward-ppm", "state/counters/in-pkts"}
)

// A condition is how a tunnel is, apart from its figures.
type condition string

const (
	measured     condition = "" // as most are, so it takes no room in the overview
	exceeded     condition = "exceeded"
	unmeasured   condition = "unmeasured"
	silent       condition = "silent"
	intermittent condition = "intermittent"
	unavailable  condition = "unavailable"
	oneWay       condition = "one-way"
	down         condition = "down"
	gone         condition = "gone"
)

// An outage is what is known of a tunnel on which nothing is being settled.
type outage struct {
	Reason    string `json:"reason,omitempty"`
	Unsettled uint64 `json:"unsettled,omitempty"`
}

// vrfSettings are how a VRF's tunnels are measured.
type vrfSettings struct {
	enabled               bool
	interval              time.Duration
	lossLimit, delayLimit figure
}

type tunnelKey struct{ vrf, pe, rd string }

// A reading is what the router says of one tunnel.
type reading struct {
	key               tunnelKey
	condition         condition
	outage            outage
	forward, backward totals
	delay             figure
}

func readVRFs(read view.Reader) map[string]vrfSettings {
	vrfs := map[string]vrfSettings{}
	read(vrfQuery, func(e view.Entry) {
		if e.Text("config/type") == "L3VRF" {
			ms, _ := e.Uint("vt/pm/config/interval-ms")
			vrfs[e.Keys[0]] = vrfSettings{
				enabled:    e.Bool("vt/pm/config/enabled"),
				interval:   time.Duration(ms) * time.Millisecond,
				lossLimit:  figureOf(e.Uint("vt/pm/config/loss-threshold-ppm")),
				delayLimit: microseconds(e.Uint("vt/pm/config/delay-threshold-ns")),
			}
		}
	})
	return vrfs
}

func readTunnels(read view.Reader, vrfs map[string]vrfSettings) (readings []reading) {
	read(sampleQuery, func(e view.Entry) {
		condition := conditionOf(e, vrfs[e.Keys[0]])
		readings = append(readings, reading{
			key:       tunnelKey{e.Keys[0], e.Keys[1], e.Keys[2]},
			condition: condition,
			outage:    outageOf(e, condition),
			forward:   forward.read(e),
			backward:  backward.read(e),
			delay:     microseconds(e.Uint("delay/state/two-way-ns")),
		})
	})
	return readings
}

func (d direction) read(e view.Entry) (t totals) {
	t.sent, _ = e.Uint(d.sent)
	t.lost, _ = e.Uint(d.lost)
	t.passed, _ = e.Uint(d.passed)
	t.rate = figureOf(e.Uint(d.ppm))
	return t
}

func conditionOf(e view.Entry, vrf vrfSettings) condition {
	queries, _ := e.Uint("pm/state/queries-sent")
	responding := e.Bool("pm/state/responding")
	switch status := e.Text("state/oper-status"); {
	case status == "ONE_WAY":
		return oneWay
	case status != "UP":
		return down
	case !vrf.enabled || !responding && queries <= 1: // the first may be on its way
		return unmeasured
	case !responding:
		return silent
	case e.Value("availability/state/available") == false:
		return unavailable
	case e.Bool("pm/state/intermittent"):
		return intermittent
	case e.Bool("loss/state/threshold-exceeded") || e.Bool("delay/state/threshold-exceeded"):
		return exceeded
	}
	return measured
}

// outageOf is zero for a working tunnel, whose unsettled packets are only the latest.
func outageOf(e view.Entry, c condition) outage {
	if c != silent && c != down && c != oneWay {
		return outage{}
	}
	unsettled, _ := e.Uint(forwardUnsettled)
	return outage{e.Text("state/reason"), unsettled}
}
