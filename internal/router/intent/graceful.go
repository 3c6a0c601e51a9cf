package intent

import (
	"cmp"
	"time"

	"vtpe/bgp"
)

// graceful is the leaves of a graceful-restart container, each nil if unset.
type graceful struct {
	enabled, helperOnly    *bool
	restartTime, staleTime *uint16
}

func (g graceful) or(outer graceful) graceful {
	return graceful{
		cmp.Or(g.enabled, outer.enabled), cmp.Or(g.helperOnly, outer.helperOnly),
		cmp.Or(g.restartTime, outer.restartTime), cmp.Or(g.staleTime, outer.staleTime),
	}
}

// readGlobalGraceful completes an instance's settings with the global instance's.
func (r *reader) readGlobalGraceful(p *protocol) graceful {
	c := value(p.Bgp.Global.GetGracefulRestart().GetConfig())
	return graceful{c.Enabled, c.HelperOnly, c.RestartTime, c.StaleRoutesTime}.or(r.graceful)
}

// readDeferral keeps the longest that any instance asks for: there is one wait for all.
func (r *reader) readDeferral(p *protocol) {
	if c := value(p.Bgp.Global.GetGracefulRestart().GetConfig()); c.SelectionDeferralTime != nil {
		r.deferral = max(r.deferral, seconds(c.SelectionDeferralTime, 0))
	}
}

// Deferral is the longest that a restart waits for the neighbors' routes.
func (i *Intent) Deferral() time.Duration { return cmp.Or(i.deferral, time.Minute) }

func readGraceful(entry *neighbor, instance graceful) bgp.Graceful {
	c := value(entry.GetGracefulRestart().GetConfig())
	set := graceful{c.Enabled, c.HelperOnly, c.RestartTime, c.StaleRoutesTime}.or(instance)
	g := bgp.Graceful{
		Enabled:     set.enabled == nil || *set.enabled,
		HelperOnly:  value(set.helperOnly),
		RestartTime: seconds(set.restartTime, 90),
		StaleTime:   seconds(set.staleTime, 180),
	}
	for name, family := range sorted(families) {
		on := value(entry.GetAfiSafis().GetAfiSafi(name).GetGracefulRestart().GetConfig()).Enabled
		if on != nil && !*on {
			g.Except = append(g.Except, family)
		}
	}
	return g
}
