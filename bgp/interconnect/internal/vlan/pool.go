package vlan

import (
	"maps"
	"time"
)

// maxRefusals ends the search for a VLAN that the neighbor will take, since each try resets the
// session. By then no gap of more than 64 VLANs is left untried, even in the widest range.
const maxRefusals = 66

// pool is what is known of each VLAN ID on a link.
type pool struct {
	owners      map[uint16]*vrf
	heldDown    map[uint16]holdDown
	refused     map[uint16]bool // by the neighbor
	accepted    map[uint16]bool // by the neighbor, at some time
	searchEnded bool            // the search has been given up: only IDs at or beside accepted ones are tried
}

type holdDown struct {
	vrf   string // that had it
	until time.Time
	used  bool // it may have carried traffic
	left  bool // the VRF moved away, and did not merely stop needing it
}

func newPool() pool {
	return pool{
		owners: map[uint16]*vrf{}, heldDown: map[uint16]holdDown{},
		refused: map[uint16]bool{}, accepted: map[uint16]bool{},
	}
}

func (p *pool) expireHoldDowns(now time.Time) {
	maps.DeleteFunc(p.heldDown, func(_ uint16, r holdDown) bool { return !now.Before(r.until) })
}

// nextExpiry returns the first end of a hold-down, or other if that is sooner and not zero.
func (p *pool) nextExpiry(other time.Time) time.Time {
	for _, r := range p.heldDown {
		if other.IsZero() || r.until.Before(other) {
			other = r.until
		}
	}
	return other
}

// holdDownOver reports whether no other VRF's traffic can still arrive with this ID.
func (p *pool) holdDownOver(id uint16, v *vrf) bool {
	r := p.heldDown[id]
	return !r.used || r.vrf == v.name
}

// former returns the ID that v released a moment ago.
func (p *pool) former(c Config, v *vrf) (id uint16, ok bool) {
	for candidate, r := range p.heldDown {
		usable := !p.refused[candidate] && c.allows(Tags{c.Outer, candidate})
		if r.vrf == v.name && !r.left && usable && (!ok || candidate < id) {
			id, ok = candidate, true
		}
	}
	return id, ok
}

// pick returns the lowest free ID. Once the neighbor has refused some, its range may differ from
// ours, so pick prefers an ID at or beside one that it has accepted, then the farthest from any
// that it has refused.
func (p *pool) pick(c Config) (best uint16, ok bool) {
	var distance []int
	farthest := 0
	for id := c.Min; id <= c.Max; id++ {
		if _, down := p.heldDown[id]; down || p.owners[id] != nil || p.refused[id] {
			continue
		}
		if len(p.refused) == 0 || p.accepted[id] || p.accepted[id-1] || p.accepted[id+1] {
			return id, true
		}
		if p.searchEnded {
			continue
		}
		if distance == nil {
			distance = p.distances(c)
		}
		if distance[id] > farthest {
			best, farthest = id, distance[id]
		}
	}
	return best, farthest > 0
}

// distances returns how far each ID of the range is from the nearest refused one.
func (p *pool) distances(c Config) []int {
	const far = 1 << 16
	d := make([]int, c.Max+1)
	for id, run := int(c.Min), far; id <= int(c.Max); id++ {
		run++
		if p.refused[uint16(id)] {
			run = 0
		}
		d[id] = run
	}
	for id := int(c.Max) - 1; id >= int(c.Min); id-- {
		d[id] = min(d[id], d[id+1]+1)
	}
	return d
}
