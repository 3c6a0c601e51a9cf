package web

import (
	"time"

	"vtpe/internal/model"
	"vtpe/server/internal/view"
)

var (
	vrfQuery = view.NewQuery(model.Instance, model.InstanceConfigType,
		model.InstanceVTPMConfigEnabled, model.InstanceVTPMConfigIntervalMs,
		model.InstanceVTPMConfigLossThresholdPPM, model.InstanceVTPMConfigDelayThresholdNs)

	sampleQuery = view.NewQuery(model.Tunnel, model.TunnelOperStatus, model.TunnelReason, model.TunnelCutOff,
		model.TunnelPMResponding, model.TunnelPMIntermittent, model.TunnelPMQueriesSent,
		forward.sent, forward.lost, forward.ppm, forward.passed,
		backward.sent, backward.lost, backward.ppm, backward.passed,
		model.TunnelLossForwardUnsettledPkts, model.TunnelLossThresholdExceeded,
		model.TunnelDelayTwoWayNs, model.TunnelDelayThresholdExceeded, model.TunnelAvailabilityAvailable)
)

// A direction names the leaves of the loss in one direction.
type direction struct{ sent, lost, ppm, passed string }

var (
	forward = direction{
		sent: model.TunnelLossForwardSentPkts, lost: model.TunnelLossForwardLostPkts,
		ppm: model.TunnelLossForwardPPM, passed: model.TunnelCountersOutPkts,
	}
	backward = direction{
		sent: model.TunnelLossBackwardSentPkts, lost: model.TunnelLossBackwardLostPkts,
		ppm: model.TunnelLossBackwardPPM, passed: model.TunnelCountersInPkts,
	}
)

// A condition is the status of a tunnel, apart from its figures.
type condition string

const (
	measured     condition = "" // as most are, so it takes no room in the overview
	exceeded     condition = "exceeded"
	unmeasured   condition = "unmeasured"
	cutOff       condition = "cut-off"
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
	enabled                       bool
	interval                      time.Duration
	lossThreshold, delayThreshold figure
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
		if e.Text(model.InstanceConfigType) == "L3VRF" {
			ms, _ := e.Uint(model.InstanceVTPMConfigIntervalMs)
			vrfs[e.Keys[0]] = vrfSettings{
				enabled:        e.Bool(model.InstanceVTPMConfigEnabled),
				interval:       time.Duration(ms) * time.Millisecond,
				lossThreshold:  figureOf(e.Uint(model.InstanceVTPMConfigLossThresholdPPM)),
				delayThreshold: microseconds(e.Uint(model.InstanceVTPMConfigDelayThresholdNs)),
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
			delay:     microseconds(e.Uint(model.TunnelDelayTwoWayNs)),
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

// conditionOf prefers an outage to being cut off, since it has damage to show.
func conditionOf(e view.Entry, vrf vrfSettings) condition {
	c := measuredCondition(e, vrf)
	if e.Bool(model.TunnelCutOff) && c != silent && c != down {
		return cutOff
	}
	return c
}

func measuredCondition(e view.Entry, vrf vrfSettings) condition {
	queries, _ := e.Uint(model.TunnelPMQueriesSent)
	responding := e.Bool(model.TunnelPMResponding)
	switch status := e.Text(model.TunnelOperStatus); {
	case status == "ONE_WAY":
		return oneWay
	case status != "UP":
		return down
	case !vrf.enabled || !responding && queries <= 1: // the first may be on its way
		return unmeasured
	case !responding:
		return silent
	case e.Value(model.TunnelAvailabilityAvailable) == false:
		return unavailable
	case e.Bool(model.TunnelPMIntermittent):
		return intermittent
	case e.Bool(model.TunnelLossThresholdExceeded) || e.Bool(model.TunnelDelayThresholdExceeded):
		return exceeded
	}
	return measured
}

// outageOf is zero for a working tunnel, whose unsettled packets are only the latest.
func outageOf(e view.Entry, c condition) outage {
	if c != silent && c != down && c != oneWay {
		return outage{}
	}
	unsettled, _ := e.Uint(model.TunnelLossForwardUnsettledPkts)
	return outage{e.Text(model.TunnelReason), unsettled}
}
