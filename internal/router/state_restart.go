package router

import (
	"slices"
	"time"

	"vtpe/bgp"
	"vtpe/internal/model"
)

func (l *leaves) addGraceful(c bgp.Graceful, s bgp.GracefulState) {
	l.add(model.NeighborGracefulRestartEnabled, c.Enabled)
	l.add(model.NeighborGracefulRestartHelperOnly, c.HelperOnly)
	l.add(model.NeighborGracefulRestartRestartTime, uint64(c.RestartTime/time.Second))
	l.add(model.NeighborGracefulRestartStaleRoutesTime, uint64(c.StaleTime/time.Second))
	l.add(model.NeighborGracefulRestartLocalRestarting, s.LocalRestarting)
	l.add(model.NeighborGracefulRestartPeerRestarting, s.PeerRestarting)
	if s.Peer == nil {
		return
	}
	l.add(model.NeighborGracefulRestartPeerRestartTime, uint64(s.Peer.Time/time.Second))
	localHelper, remoteHelper := len(s.Peer.Families) > 0, !c.HelperOnly
	switch {
	case localHelper && remoteHelper:
		l.add(model.NeighborGracefulRestartMode, "BILATERAL")
	case localHelper:
		l.add(model.NeighborGracefulRestartMode, "HELPER_ONLY")
	case remoteHelper:
		l.add(model.NeighborGracefulRestartMode, "REMOTE_HELPER")
	}
}

func (l *leaves) addFamilyGraceful(c bgp.Graceful, f bgp.FamilyState) {
	l.add(model.FamilyGracefulRestartEnabled, c.Enabled && !slices.Contains(c.Except, f.Family))
	l.add(model.FamilyGracefulRestartAdvertised, f.RestartAdvertised)
	l.add(model.FamilyGracefulRestartReceived, f.RestartReceived)
	l.add(model.FamilyPrefixesStale, uint64(f.Stale))
}
