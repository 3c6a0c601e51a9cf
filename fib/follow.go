package fib

import (
	"reflect"
	"time"

	"vtpe/fib/internal/rtnl"
)

// auditEvery is how long a setting that someone has changed may stay so, if the kernel sends no event for it.
// It is longer by auditPerVRF for each VRF, which bounds the audit's share of a core.
const (
	auditEvery  = 5 * time.Second
	auditPerVRF = 50 * time.Millisecond
)

// follow does the work that no caller waits for.
func (f *FIB) follow() {
	expiry := time.NewTicker(time.Minute)
	defer expiry.Stop()
	audit := time.NewTimer(auditEvery)
	defer audit.Stop()
	for {
		select {
		case <-f.done:
			return
		case <-f.routes.FlushDue():
			f.changeKernel(f.routes.Flush)
		case <-f.routes.ReviseDue():
			f.changeKernel(f.routes.Revise)
		case <-expiry.C:
			f.endpoints.ExpireMTUs(time.Now())
		case <-audit.C:
			f.changeKernel(f.audit)
			audit.Reset(auditEvery + time.Duration(len(*f.tables.Load()))*auditPerVRF)
		case <-f.watcher.Ready():
			e := f.watcher.Take()
			f.endpoints.Refresh()
			f.changeKernel(func() { f.repair(e) })
			f.inspector.Notify(e)
			f.opts.UnderlayChanged()
		}
	}
}

// changeKernel does nothing before the first Configure.
func (f *FIB) changeKernel(change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.configured {
		change()
	}
}

// repair follows the host's links, and puts back what others have taken from the kernel.
func (f *FIB) repair(e rtnl.Events) {
	if e.Overflow {
		f.opts.Log.Warn("events from the kernel were lost: writing everything again")
	}
	f.routes.MarkDeleted(e)
	// Even if the internal link is intact, it may have been down for a moment, and lost its next hops.
	if in := f.host.InternalLink(); e.TouchLink(in.Inside) || e.TouchLink(in.Outside) {
		f.routes.MarkLinksDirty(in.Inside)
	}
	changed := f.host.Repair(e)
	f.useInternalLink()
	if changed {
		f.announce()
	}
	f.routes.Revise() // before BGP hears of the change: the routes' backups are ready now
	restored := f.routes.Restore(e.Routes)
	if restored > 0 {
		f.opts.Log.Warn("put back routes that were removed from the kernel", "count", restored)
	}
}

func (f *FIB) audit() {
	changed := f.host.Audit()
	if changed {
		f.useInternalLink()
		f.announce()
	}
}

// announce shows the links' state to all that depends on it, and tells the callbacks what is new.
func (f *FIB) announce() {
	changed := f.links.Publish()
	f.links.LogFaults()
	if len(changed) > 0 {
		f.labels.FollowLinks()
		f.attachments.FollowLinks()
	}
	f.routes.MarkLinksDirty(f.host.TakeRefreshedLinks()...)
	f.routes.Revise()

	now := f.host.VRFStates()
	for vrf := range f.announced {
		if _, ok := now[vrf]; !ok {
			f.opts.VRFChanged(vrf, VRFState{})
		}
	}
	for vrf, state := range now {
		if !reflect.DeepEqual(state, f.announced[vrf]) {
			f.opts.VRFChanged(vrf, state)
		}
	}
	f.announced = now
	for _, name := range changed {
		f.opts.LinkChanged(name)
	}
}
