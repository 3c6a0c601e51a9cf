package router

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"vtpe/bgp/wire"
	"vtpe/fib"
	"vtpe/internal/model"
	"vtpe/pm"
)

// read holds the lock for one VRF's keys, or one tunnel, at a time.
func (t *tunnels) read(asked []string, emit emitter) {
	var l leaves
	for _, vrf := range t.vrfNames(asked[0]) {
		for _, key := range t.keys(vrf, asked[1], asked[2]) {
			l = l[:0]
			if t.describe(key, &l) {
				emit(tunnelKeys(key), l)
			}
		}
	}
}

func (t *tunnels) vrfNames(asked string) []string {
	if asked != "" {
		return []string{asked}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Sorted(maps.Keys(t.vrfs))
}

func (t *tunnels) keys(vrf, askedPE, askedRD string) []fib.TunnelKey {
	pe, peErr := netip.ParseAddr(askedPE)
	rd, rdErr := wire.ParseRD(askedRD)
	if peErr == nil && rdErr == nil {
		return []fib.TunnelKey{{VRF: vrf, PE: pe, RD: uint64(rd)}}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.vrfs[vrf] == nil {
		return nil
	}
	all := t.vrfs[vrf].tunnels
	keys := slices.AppendSeq(make([]fib.TunnelKey, 0, len(all)), maps.Keys(all))
	slices.SortFunc(keys, func(a, b fib.TunnelKey) int { return cmp.Or(a.PE.Compare(b.PE), cmp.Compare(a.RD, b.RD)) })
	return keys
}

// describe adds a tunnel's leaves, if there is such a tunnel.
func (t *tunnels) describe(key fib.TunnelKey, l *leaves) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	v := t.vrfs[key.VRF]
	if v == nil {
		return false
	}
	tun, ok := v.tunnels[key]
	if !ok {
		return false
	}
	l.add(model.TunnelOperStatus, tun.status())
	l.add(model.TunnelUp, tun.status() == "UP")
	l.addText(model.TunnelReason, t.reason(key, tun))
	if tun.status() == "UP" {
		l.add(model.TunnelTrafficDirection, tun.trafficDirection())
	}
	l.addTime(model.TunnelLastChange, tun.changed)
	if tun.LocalLabel != 0 {
		l.add(model.TunnelLocalLabel, uint64(tun.LocalLabel))
		l.add(model.TunnelLocalLabelPair, tun.LocalPair)
	}
	if tun.RemoteLabel != 0 {
		l.add(model.TunnelRemoteLabel, uint64(tun.RemoteLabel))
		l.add(model.TunnelRemoteLabelPair, tun.RemotePair)
	}
	if t.fib == nil {
		return true
	}
	l.addCutOff(t.fib.CutOffBy(key))
	if c, ok := t.fib.Counters(key); ok {
		l.add(model.TunnelCountersOutPkts, c.OutPackets)
		l.add(model.TunnelCountersOutOctets, c.OutOctets)
		l.add(model.TunnelCountersInPkts, c.InPackets)
		l.add(model.TunnelCountersInOctets, c.InOctets)
	}
	if s, ok := t.monitor.State(key); ok {
		l.addSession(&s)
		l.addLoss(&s)
		l.addDelay(&s)
		l.addAvailability(&s.Availability)
	}
	return true
}

func (l *leaves) addSession(s *pm.State) {
	l.add(model.TunnelPMResponding, s.Responding)
	l.add(model.TunnelPMIntermittent, s.Intermittent)
	l.add(model.TunnelPMQueriesSent, s.Queries)
	l.add(model.TunnelPMResponsesReceived, s.Responses)
	if s.Responses > 0 {
		l.add(model.TunnelPMLastControlCode, uint64(s.LastControlCode))
	}
}

func (l *leaves) addLoss(s *pm.State) {
	if f := s.Forward; f.HasTotals {
		l.add(model.TunnelLossForwardSentPkts, f.Sent)
		l.add(model.TunnelLossForwardLostPkts, f.Lost)
		l.add(model.TunnelLossForwardUnaccountedPkts, f.Unaccounted)
		l.add(model.TunnelLossForwardSurplusPkts, f.Surplus)
	}
	if s.Forward.HasUnsettled {
		l.add(model.TunnelLossForwardUnsettledPkts, s.Forward.Unsettled)
	}
	if b := s.Backward; b.HasTotals {
		l.add(model.TunnelLossBackwardSentPkts, b.Sent)
		l.add(model.TunnelLossBackwardLostPkts, b.Lost)
		l.add(model.TunnelLossBackwardUnaccountedPkts, b.Unaccounted)
		l.add(model.TunnelLossBackwardSurplusPkts, b.Surplus)
	}
	if s.Backward.HasUnsettled {
		l.add(model.TunnelLossBackwardUnsettledPkts, s.Backward.Unsettled)
	}
	if s.Forward.HasTotals || s.Backward.HasTotals {
		method := "DIRECT"
		if s.Marking {
			method = "ALTERNATE_MARKING"
		}
		l.add(model.TunnelLossMethod, method)
		l.add(model.TunnelLossUnmeasurableIntervals, s.Unmeasurable)
	}
	if s.Forward.HasRate {
		l.add(model.TunnelLossForwardPPM, uint64(s.Forward.PPM))
	}
	if s.Backward.HasRate {
		l.add(model.TunnelLossBackwardPPM, uint64(s.Backward.PPM))
	}
	if s.Forward.HasRate || s.Backward.HasRate {
		l.add(model.TunnelLossThresholdExceeded, s.LossExceeded)
	}
}

func (l *leaves) addDelay(s *pm.State) {
	d := &s.Delay
	if d.Samples > 0 {
		l.add(model.TunnelDelayTwoWayNs, uint64(d.TwoWay))
		l.add(model.TunnelDelayTwoWayMinNs, uint64(d.Min))
		l.add(model.TunnelDelayTwoWayMeanNs, uint64(d.Mean))
		l.add(model.TunnelDelayTwoWayP99Ns, uint64(d.P99))
		l.add(model.TunnelDelayTwoWayMaxNs, uint64(d.Max))
		l.add(model.TunnelDelayForwardNs, int64(d.Forward))
		l.add(model.TunnelDelayBackwardNs, int64(d.Backward))
		l.add(model.TunnelDelayThresholdExceeded, s.DelayExceeded)
	}
	if d.Slowest.IsValid() {
		l.add(model.TunnelDelaySlowestTunnelAddress, d.Slowest.String())
	}
	if d.Samples > 1 {
		l.add(model.TunnelDelayJitterNs, uint64(d.Jitter))
	}
}

func (l *leaves) addAvailability(a *pm.Availability) {
	if a.Known {
		l.add(model.TunnelAvailabilityAvailable, a.Available)
		l.add(model.TunnelAvailabilityAvailableSeconds, uint64(a.AvailableTime/time.Second))
		l.add(model.TunnelAvailabilityUnavailableSeconds, uint64(a.UnavailableTime/time.Second))
	}
}
