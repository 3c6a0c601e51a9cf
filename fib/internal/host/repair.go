package host

import (
	"slices"

	"vtpe/fib/internal/rtnl"
)

// Repair follows the host's links, and puts back what others have taken from the kernel. Our own
// removals come here too, and find nothing to do. It reports whether anything may have changed.
func (h *Host) Repair(e rtnl.Events) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if e.Overflow {
		e.Names = InterfaceNames(h.config)
	}
	dirty := h.links.MarkDirty(e.Ifindexes, e.Names)
	dirty = dirty || h.vlans.blocked && len(e.Names) > 0 // what was in the way may have gone
	touched, found := h.found.notice(e)
	h.kernel.markLinksDirty(touched)
	dirty = dirty || found
	if e.Sysctls || e.Overflow || len(e.Ifindexes) > 0 {
		dirty = h.repairInternalLink() || dirty
		dirty = h.markChanged(func(s step) bool { return s.link == 0 }) || dirty
	}
	if e.Rules || e.Overflow {
		if priority, err := choosePriority(); err == nil {
			h.priority = priority
		}
	}

	lost := make(map[rtnl.RouteKey]bool, len(e.Routes))
	for _, key := range e.Routes {
		lost[key] = true
	}
	if e.Overflow || e.Rules || len(lost) > 0 {
		damaged := h.kernel.markDirty(func(s step) bool {
			r, isRoute := s.object.(route)
			_, isRule := s.object.(rule)
			return e.Overflow || isRule && e.Rules || isRoute && lost[r.RouteKey]
		})
		dirty = dirty || damaged
	}
	if !dirty {
		return false
	}

	missing := h.kernel.missing(e, lost)
	h.putBack()
	missing = slices.DeleteFunc(missing, h.kernel.lacks) // what went with its link is no longer in the plan
	if len(missing) > 0 {
		h.log.Warn("put back what was removed from the kernel", "count", len(missing), "first", missing[0].String())
	}
	return true
}

// Audit puts back the settings of whose change the kernel sends no event. It reports whether there were any.
func (h *Host) Audit() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	repaired := h.repairInternalLink()
	changed := h.markChanged(func(step) bool { return true })
	if repaired || changed {
		h.putBack()
	}
	accepted := h.retryRefused()
	return repaired || changed || accepted
}

func (h *Host) putBack() {
	if err := h.converge(); err != nil {
		h.log.Error("the host changed, and part of the configuration cannot be put back", "cause", err)
	}
}

// A setting is an object that can tell whether someone has changed it.
type setting interface{ changed(*kernel) bool }

// markChanged marks those of the chosen settings that have been changed, and reports whether there are any.
func (h *Host) markChanged(chosen func(step) bool) bool {
	var changed []object
	for _, p := range h.kernel.order {
		s, ok := p.object.(setting)
		if ok && !p.refused && chosen(p.step) && s.changed(h.kernel) {
			p.dirty = true
			changed = append(changed, p.object)
			h.countPutBack(p.object)
		}
	}
	if len(changed) > 0 {
		h.log.Warn("put back settings that were changed", "count", len(changed), "first", changed[0].String())
	}
	return len(changed) > 0
}

// repairInternalLink sets the link up again if it is damaged, and reports whether it was.
func (h *Host) repairInternalLink() bool {
	damage := h.kernel.internal.damage()
	if damage == "" {
		return false
	}
	for _, s := range insideSettings {
		h.countPutBack(s)
	}
	if err := h.attach(); err != nil {
		h.log.Error("cannot repair the internal link", "cause", err)
		return false
	}
	h.log.Warn("repaired the internal link", "interface", insideName, "cause", damage)
	h.refreshed = append(h.refreshed, h.kernel.internal.Inside) // with IPv6, it loses its next hops
	h.kernel.markDirty(func(s step) bool {
		_, isSysctl := s.object.(sysctl)
		return isSysctl
	})
	return true
}

// missing returns the routes, rules and programs of the plan that these events have taken away.
func (k *kernel) missing(e rtnl.Events, lost map[rtnl.RouteKey]bool) (objects []object) {
	rules := map[rule]bool{}
	haveRules := e.Rules && dumpRules(func(r rule, ours bool) { rules[r] = rules[r] || ours }) == nil
	// The events tell of our own deletions too, which a later change may have undone.
	dumped, there := map[uint32]bool{}, map[rtnl.RouteKey]bool{}
	isThere := func(r rtnl.RouteKey) bool {
		if !dumped[r.Table] {
			dumped[r.Table] = true
			// If this fails, the events are believed.
			_ = rtnl.DumpRoutes(r.Table, func(key rtnl.RouteKey, ours bool) bool {
				if ours && lost[key] {
					there[key] = true
				}
				return true
			})
		}
		return there[r]
	}
	for _, p := range k.order {
		var gone bool
		switch o := p.object.(type) {
		case route:
			gone = lost[o.RouteKey] && !isThere(o.RouteKey)
		case rule:
			gone = haveRules && !rules[o]
		case filter:
			gone = slices.Contains(e.Ifindexes, o.Index) && ourFilter(o.Index, o.side) == nil
		}
		if gone && !p.refused {
			objects = append(objects, p.object)
		}
	}
	return objects
}

func (k *kernel) lacks(o object) bool {
	return k.installed[o.key()] == nil || k.installed[o.key()].refused
}
