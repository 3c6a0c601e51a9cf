package vlan

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// maxRefusalsSent is how often one offer is refused. A refusal can be lost, but a neighbor that keeps
// coming back with the same VLAN is not worth more resets.
const maxRefusalsSent = 3

// A Result is what the link's owner must do.
type Result struct {
	Changed []string  // VRFs with a new Status, or none any more
	Refuse  *Refusal  // to send, which ends the session
	Wake    time.Time // when to Step though nothing has happened; zero for never
}

// A Refusal names an offer that we cannot take.
type Refusal struct {
	VRF    string
	Tags   Tags
	Reason Reason
}

// Step acts on all that has happened. Its work is in proportion to the VRFs that were touched or
// are waiting for a VLAN.
func (l *Link) Step(now time.Time) Result {
	if !l.restoring.IsZero() && !now.Before(l.restoring) {
		l.restoring = time.Time{}
		for _, v := range l.vrfs {
			v.restored, l.dirty[v] = false, true
		}
	}
	if l.session.announced {
		l.pool.expireHoldDowns(now)
	}
	maps.Copy(l.dirty, l.blocked)
	clear(l.blocked)

	// Releases come first and our own choices last, so that neither stands in an offer's way.
	touched := map[*vrf]bool{}
	for len(l.dirty) > 0 {
		batch := sorted(l.dirty)
		clear(l.dirty)
		for _, v := range batch {
			touched[v] = true
			l.release(now, v)
		}
		for _, v := range batch {
			l.follow(now, v)
		}
	}
	var r Result
	full := false
	for _, v := range sorted(touched) {
		full = l.choose(v, full)
		l.updateStatus(v, &r)
	}
	r.Wake = l.restoring
	if l.session.announced {
		r.Wake = l.pool.nextExpiry(r.Wake)
	}
	return r
}

// wants reports whether we would keep a VLAN for v with no offer.
func (l *Link) wants(v *vrf) bool { return l.config.Active && l.paired && v.routes }

func (l *Link) release(now time.Time, v *vrf) {
	needed := l.wants(v) || l.paired && len(v.offers) > 0
	if needed {
		v.restored = false
	}
	if !v.Attached {
		return
	}
	if moved := !l.config.allows(v.Tags); moved || !needed && !v.restored {
		until := now.Add(l.config.HoldDown)
		l.pool.heldDown[v.Tags.Inner] = holdDown{vrf: v.name, until: until, used: true, left: moved}
		l.detach(v)
	}
}

// follow gives v the VLAN that the neighbor offers, or the reason why not.
func (l *Link) follow(now time.Time, v *vrf) {
	v.Reason = ""
	offers := v.freshOffers()
	if !l.paired || len(offers) == 0 || v.Attached && (v.offers[v.Tags] || l.ourChoiceWins(v)) {
		return
	}
	for _, t := range offers {
		reason := l.freeVLANFor(now, v, t)
		if reason == "" {
			l.leave(now, v)
			l.attach(v, t)
			v.Reason = ""
			return
		}
		if v.Reason == "" {
			if v.offerToRefuse != t {
				v.offerToRefuse, v.refusalsSent = t, 0
			}
			v.Reason = reason
		}
	}
	if _, offered := v.offers[v.Tags]; !offered && !l.wants(v) {
		l.leave(now, v)
	}
}

// ourChoiceWins reports whether v's VLAN is our choice, and the neighbor must give way.
func (l *Link) ourChoiceWins(v *vrf) bool { return l.wants(v) && l.session.wins }

// freeVLANFor clears the way for v to have t, or says what stands in the way.
func (l *Link) freeVLANFor(now time.Time, v *vrf, t Tags) Reason {
	if r := l.pool.heldDown[t.Inner]; r.left && r.vrf == v.name && l.config.Active {
		return heldDown // it may be a passive end's echo of our earlier choice: following it would never end
	}
	if !l.config.allows(t) {
		return outOfRange
	}
	if owner := l.pool.owners[t.Inner]; owner != nil {
		if owner.offers[t] || l.ourChoiceWins(owner) {
			return inUse
		}
		l.leave(now, owner)
	}
	if !l.pool.holdDownOver(t.Inner, v) {
		return heldDown
	}
	return ""
}

// leave gives up v's VLAN, if it has one, because the neighbor thinks otherwise.
func (l *Link) leave(now time.Time, v *vrf) {
	if v.Attached {
		until := now.Add(l.config.HoldDown)
		l.pool.heldDown[v.Tags.Inner] = holdDown{vrf: v.name, until: until, used: v.agreed, left: true}
		l.detach(v)
	}
}

// choose picks a VLAN for v if that falls to us. It reports whether the range is known to be full.
func (l *Link) choose(v *vrf, full bool) bool {
	if v.Attached || !l.wants(v) || !l.session.up || v.Reason == heldDown && !l.session.wins {
		return full
	}
	id, ok := l.pool.former(l.config, v)
	if !ok && !full {
		id, ok = l.pool.pick(l.config)
		full = !ok
	}
	if ok {
		l.attach(v, Tags{l.config.Outer, id})
		if l.session.wins {
			v.Reason = "" // the neighbor will follow, and needs no refusal
		}
	} else if v.Reason == "" {
		v.Reason = Exhausted
	}
	return full
}

func (l *Link) updateStatus(v *vrf, r *Result) {
	if v.gone {
		delete(l.vrfs, v.name)
		r.Changed = append(r.Changed, v.name)
		return
	}
	if v.Reason != "" {
		l.blocked[v] = true
	}
	refusable := v.Reason == outOfRange || v.Reason == inUse
	if s := &l.session; refusable && s.synced && !s.refusing && v.refusalsSent < maxRefusalsSent {
		v.refusalsSent++
		s.refusing = true
		r.Refuse = &Refusal{v.name, v.offerToRefuse, v.Reason}
	}
	_, offered := v.offers[v.Tags]
	switch {
	case !l.paired:
		v.Reason = linkDown
	case v.Attached && offered:
		v.Reason, v.agreed, v.refusals = "", true, 0
		l.pool.accepted[v.Tags.Inner] = true
	case v.Reason != "":
	case l.config.Active && !v.routes && !v.Attached:
		v.Reason = NoRoutes
	default:
		v.Reason = NoOffer
	}
	if v.Status != v.reported {
		v.reported = v.Status
		r.Changed = append(r.Changed, v.name)
	}
}

func (l *Link) attach(v *vrf, t Tags) {
	r := l.pool.heldDown[t.Inner]
	v.Attached, v.Tags, v.agreed = true, t, r.used // its own traffic may still be on the way
	l.pool.owners[t.Inner] = v
	delete(l.pool.heldDown, t.Inner)
}

func (l *Link) detach(v *vrf) {
	delete(l.pool.owners, v.Tags.Inner)
	v.Attached, v.Tags, v.restored, l.dirty[v] = false, Tags{}, false, true
}

func (v *vrf) freshOffers() (offers []Tags) {
	for t, fresh := range v.offers {
		if fresh {
			offers = append(offers, t)
		}
	}
	slices.SortFunc(offers, func(a, b Tags) int {
		return cmp.Or(cmp.Compare(a.Outer, b.Outer), cmp.Compare(a.Inner, b.Inner))
	})
	return offers
}
