package router

import (
	"slices"
	"time"

	"vtpe/bgp"
)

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
