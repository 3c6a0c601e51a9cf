package router

import (
	"fmt"
	"log/slog"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"vtpe/bgp"
	"vtpe/internal/journal"
	"vtpe/internal/router/intent"
	"vtpe/internal/statedir"
)

const (
	helpersFile = "neighbors.log"
	// sweepDelay is how long what is left of the previous run goes on forwarding
	// while peers learn what has replaced it (RFC 4781 section 4).
	sweepDelay = time.Second
)

// helpers stores which neighbors keep our routes, and so must be waited for after a restart.
type helpers struct {
	*journal.Journal
	before []bgp.NeighborID // in the previous run
}

func openHelpers(dir *statedir.Dir, log *slog.Logger) (h helpers, err error) {
	if h.Journal, err = journal.Open(dir, helpersFile, log); err != nil {
		return h, err
	}
	for key := range h.Entries() {
		escaped, address, _ := strings.Cut(key, "/")
		var id bgp.NeighborID
		id.VRF, err = url.PathUnescape(escaped)
		if err == nil {
			id.Address, err = netip.ParseAddr(address)
		}
		if err != nil {
			return h, fmt.Errorf("%s is damaged: %w", dir.Path(helpersFile), err)
		}
		h.before = append(h.before, id)
	}
	return h, nil
}

func (h helpers) note(id bgp.NeighborID, helping bool) {
	if key := url.PathEscape(id.VRF) + "/" + id.Address.String(); helping {
		h.Set(key, "helps")
	} else {
		h.Delete(key)
	}
}

// makeDurable writes to disk what peers or a client are about to be told.
func (r *Router) makeDurable() {
	r.reserved.sync()
	r.bindings.Sync()
	r.vlans.Sync()
	r.releases.Sync()
	r.helpers.Sync()
}

// takeOver goes on from the previous run. It comes between the first configuration of the
// FIB and that of BGP, and what it returns must follow the latter.
func (r *Router) takeOver(c *intent.Intent) (configured func()) {
	// A reflector has no forwarding to lose.
	kept := r.fib == nil || len(c.VPNs) == 0
	if r.fib != nil {
		vts, forwarding := r.fib.Inherited()
		r.tunnelsRestarted = r.takeOverTunnels(c, vts)
		kept = kept || forwarding
	}
	if !kept || len(r.helpers.before) == 0 {
		return r.startAfresh(c)
	}

	began := time.Now()
	r.log.Info("restarting gracefully: forwarding stays as it is until the neighbors have sent their routes",
		"neighbors", len(r.helpers.before))
	proceed, selected := r.speaker.Restart(bgp.Restart{Awaited: r.helpers.before, Deferral: c.Deferral()})
	return func() {
		proceed()
		r.restarting.Go(func() {
			select {
			case <-selected:
			case <-r.closing:
				return
			}
			took := time.Since(began)
			if r.pause(sweepDelay) {
				r.sweep()
				r.labels.FreeUnclaimed()
				r.log.Info("graceful restart is complete", "selection-deferred", took.Round(time.Millisecond))
			}
		})
	}
}

// startAfresh is takeOver when no neighbor has routes of ours that are still good. Customers'
// routes get their old labels all the same, if they come in time.
func (r *Router) startAfresh(c *intent.Intent) (configured func()) {
	if len(r.helpers.before) > 0 {
		r.log.Warn("forwarding has not been kept: neighbors will drop our routes, and learn them again")
	}
	for _, id := range r.helpers.before {
		r.helpers.note(id, false)
	}
	return func() {
		r.sweep()
		r.restarting.Go(func() {
			if r.pause(c.Deferral()) {
				r.labels.FreeUnclaimed()
			}
		})
	}
}

func (r *Router) sweep() {
	if r.fib != nil {
		r.tunnelsRestarted()
		r.fib.Sweep()
	}
}

// pause reports false if the router is closed first.
func (r *Router) pause(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-r.closing:
		return false
	}
}
