package rib

// recipients says who should have a destination, and by which set.
type recipients struct {
	set         *AttrSet // nil for no one
	only        *adjRIB  // nil for all that accept the set
	constrained bool     // RT constraint applies
	// pick, if not nil, stands for all of the above.
	pick func(*adjRIB) *AttrSet
}

// setFor returns nil if the peer should not have the route. Export policy is
// left for the moment of sending, since it costs more.
func (r recipients) setFor(a *adjRIB) *AttrSet {
	switch {
	case r.pick != nil:
		return r.pick(a)
	case r.set == nil || r.only != nil && r.only != a || !a.accepts(r.set):
		return nil
	case r.constrained && !a.peer.filter.matches(r.set):
		return nil
	}
	return r.set
}

func (t *Table[K]) recipients(d ref, best Path) recipients {
	if d == t.defaultRoute.dest {
		return t.defaultRecipients(best)
	}
	if best.AttrSet == nil {
		return recipients{}
	}
	return t.rules.recipients(d, t.dests.Key(d), best.AttrSet)
}

// queueChange queues d for the peers that should gain or lose it and, if the path is
// a new one, for those that keep it.
func (t *Table[K]) queueChange(d ref, best Path, isNew bool) {
	to := t.recipients(d, best)
	for _, a := range t.peers {
		if has, should := a.sent.Has(d), to.setFor(a) != nil; has != should || has && isNew {
			a.enqueue(d)
		}
	}
}

func (t *Table[K]) queueKey(key K, isNew bool) {
	if d := t.dests.Find(key); d != 0 {
		t.queueChange(d, t.best(d), isNew)
	}
}

// dump queues all that the peer should have, set by set, so that it packs well.
func (t *Table[K]) dump(a *adjRIB) {
	if a.Out.DefaultRoute {
		a.enqueue(t.defaultDest())
	}
	t.eachBest(a, func(s *AttrSet) bool { return a.traits.Membership || a.accepts(s) }, func(d ref, should bool) {
		if should {
			a.enqueue(d)
		}
	})
}

// requeue queues what the peer should gain or lose of the affected sets.
func (t *Table[K]) requeue(a *adjRIB, affected func(*AttrSet) bool) {
	t.eachBest(a, affected, func(d ref, should bool) {
		if should != a.sent.Has(d) {
			a.enqueue(d)
		}
	})
}

func (t *Table[K]) eachBest(a *adjRIB, wanted func(*AttrSet) bool, visit func(d ref, should bool)) {
	t.walkPaths(wanted, func(r ref, p *path) {
		if t.dests.At(p.dest).first == r {
			visit(p.dest, t.recipients(p.dest, t.usablePath(p)).setFor(a) != nil)
		}
	})
}
