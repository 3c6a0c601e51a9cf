package router

import (
	"slices"
	"time"

	"vtpe/bgp"
	"vtpe/fib"
)

const resourcePath = transportPath + "/resources/resource"

func (l *leaves) addGraceful(c bgp.Graceful, s bgp.GracefulState) {
	const at = "graceful-restart/state/"
	l.add(at+"enabled", c.Enabled)
	l.add(at+"helper-only", c.HelperOnly)
	l.add(at+"restart-time", uint64(c.RestartTime/time.Second))
	l.add(at+"stale-routes-time", uint64(c.StaleTime/time.Second))
	l.add(at+"local-restarting", s.LocalRestarting)
	l.add(at+"peer-restarting", s.PeerRestarting)
	if s.Peer == nil {
		return
	}
	l.add(at+"peer-restart-time", uint64(s.Peer.Time/time.Second))
	switch weHelp, itHelps := len(s.Peer.Families) > 0, !c.HelperOnly; {
	case weHelp && itHelps:
		l.add(at+"mode", "BILATERAL")
	case weHelp:
		l.add(at+"mode", "HELPER_ONLY")
	case itHelps:
		l.add(at+"mode", "REMOTE_HELPER")
	}
}

func (l *leaves) addFamilyGraceful(c bgp.Graceful, f bgp.FamilyState) {
	l.add("graceful-restart/state/enabled", c.Enabled && !slices.Contains(c.Except, f.Family))
	l.add("graceful-restart/state/advertised", f.RestartAdvertised)
	l.add("graceful-restart/state/received", f.RestartReceived)
	l.add("state/prefixes/stale", uint64(f.Stale))
}

func (r *Router) readResources(_ []string, emit emitter) {
	show := func(res fib.Resource, exhausted bool) {
		var l leaves
		l.add("state/name", res.Name)
		l.add("state/used", uint64(res.Used))
		l.add("state/capacity", uint64(res.Capacity))
		l.add("state/exhausted", exhausted)
		emit([]string{res.Name}, l)
	}
	used, capacity := r.labels.Usage()
	show(fib.Resource{Name: "labels", Used: used, Capacity: capacity}, used >= capacity)
	if r.fib != nil {
		for _, res := range r.fib.Resources() {
			show(res, res.Refused > 0)
		}
	}
}
