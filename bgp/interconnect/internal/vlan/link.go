package vlan

import (
	"maps"
	"slices"
	"strings"
	"time"
)

// Tags are the VLAN IDs of a frame; zero where it has no tag.
type Tags struct{ Outer, Inner uint16 }

// Config is our end of a link.
type Config struct {
	Active   bool
	Min, Max uint16 // of the inner tag
	Outer    uint16
	HoldDown time.Duration
}

func (c Config) allows(t Tags) bool {
	return t.Outer == c.Outer && c.Min <= t.Inner && t.Inner <= c.Max
}

// Reason is why a VRF's attachment is not up; empty if it is.
type Reason string

// The reasons.
const (
	linkDown   Reason = "LINK_DOWN"
	NoRoutes   Reason = "NO_ROUTES"
	NoOffer    Reason = "WAITING_FOR_NEIGHBOR"
	Exhausted  Reason = "RANGE_EXHAUSTED"
	outOfRange Reason = "VLAN_OUT_OF_RANGE"
	inUse      Reason = "VLAN_IN_USE"
	heldDown   Reason = "HOLD_DOWN"
)

// Status is where a VRF stands on the link.
type Status struct {
	Attached bool // we accept frames with Tags, and say so on our routes
	Tags     Tags
	Reason   Reason
}

// restoreTime is how long a VLAN from before a restart is held with nothing to justify it.
const restoreTime = 3 * time.Minute

// A Link is the negotiation on one link. It is not safe for concurrent use.
type Link struct {
	config  Config
	paired  bool // we know who is at the other end
	session struct{ up, synced, announced, wins, refusing bool }

	vrfs      map[string]*vrf
	pool      pool
	dirty     map[*vrf]bool
	blocked   map[*vrf]bool // waiting for a VLAN
	restoring time.Time     // until then; zero afterwards
}

type vrf struct {
	name   string
	gone   bool
	routes bool
	offers map[Tags]bool // true if made in this session

	Status
	reported Status
	agreed   bool // the neighbor has offered Tags at some time
	restored bool
	refusals int // by the neighbor, since the last agreement

	objection Tags // the offer that we would refuse, with reason outOfRange or inUse
	told      int  // how often we have
}

// New returns a link with no VRFs.
func New(c Config) *Link {
	return &Link{config: c, vrfs: map[string]*vrf{}, pool: newPool(), dirty: map[*vrf]bool{}, blocked: map[*vrf]bool{}}
}

// Restore attaches a VRF as it was before a restart, if the configuration still allows that.
func (l *Link) Restore(now time.Time, name string, t Tags) {
	if v := l.touch(name); l.config.allows(t) && !v.Attached && l.pool.holders[t.Inner] == nil {
		l.attach(v, t)
		v.agreed, v.restored, l.restoring = true, true, now.Add(restoreTime)
	}
}

// RestoreRest follows every Restore. It rests a VLAN that a VRF had before a restart, unless that
// has been attached again.
func (l *Link) RestoreRest(name string, id uint16) {
	if l.pool.holders[id] == nil {
		l.pool.resting[id] = rest{vrf: name, used: true}
	}
}

// Rests returns the resting VLANs that may still carry traffic, and whose that is.
func (l *Link) Rests() map[uint16]string {
	rests := map[uint16]string{}
	for id, r := range l.pool.resting {
		if r.used {
			rests[id] = r.vrf
		}
	}
	return rests
}

// Configure changes our end.
func (l *Link) Configure(c Config) {
	old := l.config
	l.config = c
	if old.HoldDown = c.HoldDown; old != c {
		l.Retry()
	}
}

// SetPaired says whether the link is up with a known other end.
func (l *Link) SetPaired(paired bool) {
	if l.paired != paired {
		l.paired = paired
		l.touchAll()
	}
}

// SetRoutes adds a VRF if it is new, and says whether it has routes for the neighbor.
func (l *Link) SetRoutes(name string, some bool) { l.touch(name).routes = some }

// SetOffers adds a VRF if it is new, and gives the VLANs on the neighbor's routes for it.
func (l *Link) SetOffers(name string, tags []Tags) {
	v := l.touch(name)
	offers := make(map[Tags]bool, len(tags))
	for _, t := range tags {
		fresh, known := v.offers[t]
		offers[t] = fresh || !known && l.session.up
	}
	v.offers = offers
}

// Remove forgets a VRF.
func (l *Link) Remove(name string) {
	if v := l.vrfs[name]; v != nil {
		v.gone, v.routes, v.offers, v.restored, l.dirty[v] = true, false, nil, false, true
	}
}

// SessionUp says that BGP is established, and whether our identifier is the higher.
func (l *Link) SessionUp(wins bool) {
	l.session.up, l.session.wins = true, wins
	l.touchAll()
}

// Synced says that the neighbor has sent all its routes, so every offer that remains is current.
func (l *Link) Synced() {
	l.session.synced = true
	l.markOffers(true)
}

// Announced says that our End-of-RIB has gone out. Until then the neighbor may be sending by stale
// routes of ours, so every rest begins anew. Only the first call in a session counts.
func (l *Link) Announced(now time.Time) {
	if l.session.announced {
		return
	}
	l.session.announced = true
	for id, r := range l.pool.resting {
		r.until = now.Add(l.config.HoldDown)
		l.pool.resting[id] = r
	}
}

// SessionDown says that BGP has ended. Unless a refusal by either end was the cause, the neighbor
// may come back changed, so what it has refused is worth another try.
func (l *Link) SessionDown(byRefusal bool) {
	l.session.up, l.session.synced, l.session.announced, l.session.refusing = false, false, false, false
	l.markOffers(false)
	if !byRefusal {
		l.Retry()
	}
}

// Refused says that the neighbor has refused one of our VLANs.
func (l *Link) Refused(t Tags) {
	if !l.config.allows(t) {
		return
	}
	v := l.pool.holders[t.Inner]
	if v == nil || !l.config.Active {
		return
	}
	if _, offered := v.offers[t]; offered {
		return // the VLAN has changed hands since, and is the neighbor's own choice
	}
	l.detach(v)
	v.refusals++
	l.pool.refused[t.Inner] = true
	l.pool.spent = l.pool.spent || v.refusals >= maxRefusals
}

// Status returns where a VRF stood after the last Step, if the link knows it.
func (l *Link) Status(name string) (Status, bool) {
	if v := l.vrfs[name]; v != nil {
		return v.reported, true
	}
	return Status{}, false
}

func (l *Link) touch(name string) *vrf {
	v := l.vrfs[name]
	if v == nil {
		v = &vrf{name: name}
		l.vrfs[name] = v
	}
	v.gone, l.dirty[v] = false, true
	return v
}

func (l *Link) touchAll() {
	for _, v := range l.vrfs {
		l.dirty[v] = true
	}
}

func (l *Link) markOffers(fresh bool) {
	for _, v := range l.vrfs {
		for t := range v.offers {
			v.offers[t] = fresh
		}
		l.dirty[v] = true
	}
}

// Retry forgets what either end has refused, because one of them has changed.
func (l *Link) Retry() {
	clear(l.pool.refused)
	l.pool.spent = false
	for _, v := range l.vrfs {
		v.refusals, v.told, l.dirty[v] = 0, 0, true
	}
}

func sorted(set map[*vrf]bool) []*vrf {
	return slices.SortedFunc(maps.Keys(set), func(a, b *vrf) int { return strings.Compare(a.name, b.name) })
}
