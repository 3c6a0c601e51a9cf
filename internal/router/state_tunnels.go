package router

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"vtpe/bgp/wire"
	"vtpe/fib"
	"vtpe/pm"
)

// read holds the lock for one VRF's keys, or one tunnel, at a time.
func (t *tunnels) read(asked []string, emit emitter) {
	var l leaves
	for _, vrf := range t.vrfNames(asked[0]) {
		for _, key := range t.keys(vrf, asked[1], asked[2]) {
			if l = l[:0]; t.describe(key, &l) {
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
	return slices.SortedFunc(maps.Keys(t.vrfs[vrf].tunnels), func(a, b fib.TunnelKey) int {
		return cmp.Or(a.PE.Compare(b.PE), cmp.Compare(a.RD, b.RD))
	})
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
	l.add("state/oper-status", tun.status())
	l.add("state/up", tun.status() == "UP")
	l.addText("state/reason", t.reason(key, tun))
	if tun.status() == "UP" {
		l.add("state/traffic-direction", tun.trafficDirection())
	}
	l.addTime("state/last-change", tun.changed)
	if tun.LocalLabel != 0 {
		l.add("state/local-label", uint64(tun.LocalLabel))
		l.add("state/local-label-pair", tun.LocalPair)
	}
	if tun.RemoteLabel != 0 {
		l.add("state/remote-label", uint64(tun.RemoteLabel))
		l.add("state/remote-label-pair", tun.RemotePair)
	}
	if t.fib == nil {
		return true
	}
	if c, ok := t.fib.Counters(key); ok {
		l.add("state/counters/out-pkts", c.OutPackets)
		l.add("state/counters/out-octets", c.OutOctets)
		l.add("state/counters/in-pkts", c.InPackets)
		l.add("state/counters/in-octets", c.InOctets)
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
	l.add("pm/state/responding", s.Responding)
	l.add("pm/state/intermittent", s.Intermittent)
	l.add("pm/state/queries-sent", s.Queries)
	l.add("pm/state/responses-received", s.Responses)
	if s.Responses > 0 {
		l.add("pm/state/last-control-code", uint64(s.LastControlCode))
	}
}

func (l *leaves) addLoss(s *pm.State) {
	if f := s.Forward; f.HasTotals {
		l.add("loss/state/forward-sent-pkts", f.Sent)
		l.add("loss/state/forward-lost-pkts", f.Lost)
		l.add("loss/state/forward-unaccounted-pkts", f.Unaccounted)
		l.add("loss/state/forward-surplus-pkts", f.Surplus)
	}
	if s.Forward.HasUnsettled {
		l.add("loss/state/forward-unsettled-pkts", s.Forward.Unsettled)
	}
	if b := s.Backward; b.HasTotals {
		l.add("loss/state/backward-sent-pkts", b.Sent)
		l.add("loss/state/backward-lost-pkts", b.Lost)
		l.add("loss/state/backward-unaccounted-pkts", b.Unaccounted)
		l.add("loss/state/backward-surplus-pkts", b.Surplus)
	}
	if s.Backward.HasUnsettled {
		l.add("loss/state/backward-unsettled-pkts", s.Backward.Unsettled)
	}
	if s.Forward.HasTotals || s.Backward.HasTotals {
		method := "DIRECT"
		if s.Marking {
			method = "ALTERNATE_MARKING"
		}
		l.add("loss/state/method", method)
		l.add("loss/state/unmeasurable-intervals", s.Unmeasurable)
	}
	if s.Forward.HasRate {
		l.add("loss/state/forward-ppm", uint64(s.Forward.PPM))
	}
	if s.Backward.HasRate {
		l.add("loss/state/backward-ppm", uint64(s.Backward.PPM))
	}
	if s.Forward.HasRate || s.Backward.HasRate {
		l.add("loss/state/threshold-exceeded", s.LossExceeded)
	}
}

func (l *leaves) addDelay(s *pm.State) {
	d := &s.Delay
	if d.Samples > 0 {
		l.add("delay/state/two-way-ns", uint64(d.TwoWay))
		l.add("delay/state/two-way-min-ns", uint64(d.Min))
		l.add("delay/state/two-way-mean-ns", uint64(d.Mean))
		l.add("delay/state/two-way-p99-ns", uint64(d.P99))
		l.add("delay/state/two-way-max-ns", uint64(d.Max))
		l.add("delay/state/forward-ns", int64(d.Forward))
		l.add("delay/state/backward-ns", int64(d.Backward))
		l.add("delay/state/threshold-exceeded", s.DelayExceeded)
	}
	if d.Slowest.IsValid() {
		l.add("delay/state/slowest-tunnel-address", d.Slowest.String())
	}
	if d.Samples > 1 {
		l.add("delay/state/jitter-ns", uint64(d.Jitter))
	}
}

func (l *leaves) addAvailability(a *pm.Availability) {
	if a.Known {
		l.add("availability/state/available", a.Available)
		l.add("availability/state/available-seconds", uint64(a.AvailableTime/time.Second))
		l.add("availability/state/unavailable-seconds", uint64(a.UnavailableTime/time.Second))
	}
}
