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

// restoreTime is how long a VLAN from before a restart is kept with no route and no offer.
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

	offerToRefuse Tags // the offer that we would refuse, with reason outOfRange or inUse
	refusalsSent  int  // how often we have
}

// New returns a link with no VRFs.
func New(c Config) *Link {
	return &Link{config: c, vrfs: map[string]*vrf{}, pool: newPool(), dirty: map[*vrf]bool{}, blocked: map[*vrf]bool{}}
}

// Restore attaches a VRF as it was before a restart, if the configuration still allows that.
func (l *Link) Restore(now time.Time, name string, t Tags) {
	if v := l.markDirty(name); l.config.allows(t) && !v.Attached && l.pool.owners[t.Inner] == nil {
		l.attach(v, t)
		v.agreed, v.restored, l.restoring = true, true, now.Add(restoreTime)
	}
}

// RestoreHoldDown comes after the calls of Restore. It holds down a VLAN that a VRF had before a
// restart, unless that has been attached again.
func (l *Link) RestoreHoldDown(name string, id uint16) {
	if l.pool.owners[id] == nil {
		l.pool.heldDown[id] = holdDown{vrf: name, used: true}
	}
}

// HoldDowns returns the held-down VLANs that may still carry traffic, and whose that is.
func (l *Link) HoldDowns() map[uint16]string {
	holdDowns := map[uint16]string{}
	for id, r := range l.pool.heldDown {
		if r.used {
			holdDowns[id] = r.vrf
		}
	}
	return holdDowns
}

// Configure changes our end.
func (l *Link) Configure(c Config) {
	old := l.config
	l.config = c
	old.HoldDown = c.HoldDown
	if old != c {
		l.Retry()
	}
}

// SetPaired says whether the link is up with a known other end.
func (l *Link) SetPaired(paired bool) {
	if l.paired != paired {
		l.paired = paired
		l.markAllDirty()
	}
}

// SetRoutes adds a VRF if it is new, and says whether it has routes for the neighbor.
func (l *Link) SetRoutes(name string, some bool) { l.markDirty(name).routes = some }

// SetOffers adds a VRF if it is new, and gives the VLANs on the neighbor's routes for it.
func (l *Link) SetOffers(name string, tags []Tags) {
	v := l.markDirty(name)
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
	l.markAllDirty()
}

// EndOfRIBReceived says that the neighbor has sent all its routes, so every offer that remains is current.
func (l *Link) EndOfRIBReceived() {
	l.session.synced = true
	l.markOffers(true)
}

// EndOfRIBSent says that our End-of-RIB has gone out. Until then the neighbor may be sending by stale
// routes of ours, so every hold-down begins anew. Only the first call in a session counts.
func (l *Link) EndOfRIBSent(now time.Time) {
	if l.session.announced {
		return
	}
	l.session.announced = true
	for id, r := range l.pool.heldDown {
		r.until = now.Add(l.config.HoldDown)
		l.pool.heldDown[id] = r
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
	v := l.pool.owners[t.Inner]
	if v == nil || !l.config.Active {
		return
	}
	if _, offered := v.offers[t]; offered {
		return // the VLAN has changed hands since, and is the neighbor's own choice
	}
	l.detach(v)
	v.refusals++
	l.pool.refused[t.Inner] = true
	l.pool.searchEnded = l.pool.searchEnded || v.refusals >= maxRefusals
}

// Status returns where a VRF stood after the last Step, if the link knows it.
func (l *Link) Status(name string) (Status, bool) {
	if v := l.vrfs[name]; v != nil {
		return v.reported, true
	}
	return Status{}, false
}

func (l *Link) markDirty(name string) *vrf {
	v := l.vrfs[name]
	if v == nil {
		v = &vrf{name: name}
		l.vrfs[name] = v
	}
	v.gone, l.dirty[v] = false, true
	return v
}

func (l *Link) markAllDirty() {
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
	l.pool.searchEnded = false
	for _, v := range l.vrfs {
		v.refusals, v.refusalsSent, l.dirty[v] = 0, 0, true
	}
}

func sorted(set map[*vrf]bool) []*vrf {
	return slices.SortedFunc(maps.Keys(set), func(a, b *vrf) int { return strings.Compare(a.name, b.name) })
}
