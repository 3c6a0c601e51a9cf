package label

import (
	"time"
)

// Store records who has which label, for the next run. Its methods are called under
// the pool's lock, and must not block.
type Store interface {
	Bind(label uint32, owner string)
	// Unbind is also called for labels that were never bound.
	Unbind(label uint32)
}

type noStore struct{}

func (noStore) Bind(uint32, string) {}
func (noStore) Unbind(uint32)       {}

// Inherit sets aside a label that an owner had in the previous run, and with pair the
// one after it. It reports false if either is taken, or is no label.
func (p *Pool) Inherit(owner string, label uint32, pair bool) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	h := inheritedRange{label, 1}
	if pair {
		h.count = 2
	}
	for l := range h.all {
		if l != wrap(l) || p.isTaken(l) {
			return false
		}
	}
	if old, ok := p.inherited[owner]; ok {
		p.freeInherited(old)
	}
	for l := range h.all {
		p.taken[l/64] |= 1 << (l % 64)
		if p.unreserved(l) {
			p.advancePast(l) // since peers will hear of it now
		}
	}
	p.inherited[owner] = h
	p.noteOwner(label, owner)
	p.unclaimed += int(h.count)
	return true
}

// inheritedRange is one inherited label, or a pair.
type inheritedRange struct{ first, count uint32 }

func (h inheritedRange) all(yield func(uint32) bool) {
	for i := range h.count {
		if !yield(h.first + i) {
			return
		}
	}
}

// Claim allocates what an owner has inherited, if that is a pair or a single label as asked.
func (p *Pool) Claim(owner string, pair bool) (uint32, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	h, ok := p.inherited[owner]
	if !ok || pair != (h.count == 2) {
		return 0, false
	}
	delete(p.inherited, owner)
	p.unclaimed -= int(h.count)
	p.inUse += int(h.count)
	return h.first, true
}

// AllocateFor returns the label that an owner has inherited, or else a new one,
// and has it stored until it is freed.
func (p *Pool) AllocateFor(owner string) (uint32, bool) { return p.allocateFor(owner, 0) }

// AllocateSpare is AllocateFor for an owner that can do without. It is refused
// a new label once only headroom are free.
func (p *Pool) AllocateSpare(owner string) (uint32, bool) { return p.allocateFor(owner, headroom) }

func (p *Pool) allocateFor(owner string, leave int) (uint32, bool) {
	l, ok := p.Claim(owner, false)
	if !ok {
		l, ok = p.allocate(1, leave)
	}
	if ok {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.store.Bind(l, owner)
	}
	return l, ok
}

// FreeUnclaimed frees the inherited labels that nobody has claimed. They are held down like any other.
func (p *Pool) FreeUnclaimed() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, h := range p.inherited {
		p.freeInherited(h)
	}
	p.inherited = map[string]inheritedRange{}
}

func (p *Pool) freeInherited(h inheritedRange) {
	p.unclaimed -= int(h.count)
	for l := range h.all {
		p.startHoldDown(l)
	}
}

func (p *Pool) startHoldDown(label uint32) {
	p.store.Unbind(label)
	p.heldDown = append(p.heldDown, freed{label, time.Now().Add(HoldDown)})
}

func (p *Pool) isTaken(label uint32) bool { return p.taken[label/64]&(1<<(label%64)) != 0 }

// Usage counts the labels that cannot be allocated now, and all that there are.
func (p *Pool) Usage() (used, capacity int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.expireHoldDowns()
	used = p.inUse + p.unclaimed + len(p.heldDown)
	if p.excluded != 0 {
		used++
	}
	return used, Max - Min + 1
}
