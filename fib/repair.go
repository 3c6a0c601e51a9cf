package fib

import (
	"slices"

	"golang.org/x/sys/unix"
)

// repair follows the host's links, and puts back what others have taken from the kernel.
// Our own removals come here too, and find nothing to do.
func (f *FIB) repair(e events) {
	if e.overflow {
		f.opts.Log.Warn("events from the kernel were lost: writing everything again")
		e.names = f.config.interfaceNames()
		f.routes.doubtAll()
	}
	in := f.kernel.inside
	doubted := f.links.suspect(e.indexes, e.names)
	if e.overflow || slices.Contains(e.indexes, in.index) || slices.Contains(e.indexes, in.peer) {
		doubted = f.repairInside() || doubted
	}

	lost := make(map[routeKey]bool, len(e.routes))
	for _, key := range e.routes {
		lost[key] = true
	}
	damaged := (e.overflow || e.rules || len(lost) > 0) && f.kernel.doubt(func(s step) bool {
		r, isRoute := s.object.(route)
		_, isRule := s.object.(rule)
		return e.overflow || isRule && e.rules || isRoute && lost[r.routeKey]
	})
	for _, id := range e.nexthops {
		f.routes.deleted[id] = true
	}

	if doubted || damaged {
		missing := f.kernel.missing(e, lost)
		if err := f.converge(f.config, f.labels.tablesNow()); err != nil {
			f.opts.Log.Error("the host changed, and part of the configuration cannot be put back", "cause", err)
		}
		// What went with its link is no longer in the plan.
		if missing = slices.DeleteFunc(missing, f.kernel.lacks); len(missing) > 0 {
			f.opts.Log.Warn("put back what was removed from the kernel", "count", len(missing), "first", missing[0].String())
		}
		f.announce()
	}
	f.routes.revise() // before BGP hears of the change: the routes' backups are ready now
	if n := f.routes.restore(e.routes); n > 0 {
		f.opts.Log.Warn("put back routes that were removed from the kernel", "count", n)
	}
}

// missing returns the routes, rules and programs of the plan that these events have taken away.
func (k *kernel) missing(e events, lost map[routeKey]bool) (objects []object) {
	rules := map[rule]bool{}
	haveRules := e.rules && dumpRules(func(r rule, ours bool) { rules[r] = rules[r] || ours }) == nil
	// The events tell of our own deletions too, which a later change may have undone.
	dumped, there := map[uint32]bool{}, map[routeKey]bool{}
	isThere := func(r routeKey) bool {
		if !dumped[r.table] {
			dumped[r.table] = true
			_ = dumpRoutes(r.table, func(key routeKey, ours bool) bool { // failing that, the events are believed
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
			gone = lost[o.routeKey] && !isThere(o.routeKey)
		case rule:
			gone = haveRules && !rules[o]
		case filter:
			gone = slices.Contains(e.indexes, o.index) && ourFilter(o.index, o.side) == nil
		}
		if gone && !p.refused {
			objects = append(objects, p.object)
		}
	}
	return objects
}

func (k *kernel) lacks(o object) bool { return k.placed[o.key()] == nil || k.placed[o.key()].refused }

// repairInside reports whether the internal link had to be set up again. Even if not, it may have
// been down for a moment, and lost its next hops.
func (f *FIB) repairInside() bool {
	f.routes.doubt([]int{f.kernel.inside.index})
	if f.kernel.inside.intact() {
		return false
	}
	if err := f.useInside(); err != nil {
		f.opts.Log.Error("the internal link was changed and cannot be put right", "cause", err)
		return false
	}
	f.opts.Log.Warn("put the internal link right: it, or a program on it, had been removed or set down", "interface", insideName)
	return f.kernel.doubt(func(s step) bool {
		_, isSysctl := s.object.(sysctl)
		return isSysctl
	})
}

func (f *FIB) useInside() error {
	in, err := setUpInside(f.datapath)
	if err != nil {
		return err
	}
	f.kernel.inside, f.routes.inside = in, in.index
	f.channel.outside.Store(int32(in.peer))
	return nil
}

// intact reports whether the pair is still there, up, and with its programs.
func (in inside) intact() bool {
	l, _ := findInside()
	return l != nil && l.Attrs().Index == in.index && l.Attrs().RawFlags&unix.IFF_LOWER_UP != 0 &&
		ourFilter(in.index, egress) != nil && ourFilter(in.peer, ingress) != nil && ourFilter(in.peer, egress) != nil
}
