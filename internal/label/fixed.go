package label

import "slices"

// AllocateFixed is AllocateFor with the label chosen. It reports false if the label is taken, or is held down after
// any use but this owner's.
func (p *Pool) AllocateFixed(owner string, label uint32) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.expireHoldDowns()
	if label != wrap(label) {
		return false
	}
	if p.isTaken(label) {
		i := slices.IndexFunc(p.heldDown, func(f freed) bool { return f.label == label })
		if i < 0 || p.owners[label] != owner {
			return false
		}
		p.heldDown = slices.Delete(p.heldDown, i, i+1)
	}
	p.taken[label/64] |= 1 << (label % 64)
	p.inUse++
	p.noteOwner(label, owner)
	p.store.Bind(label, owner)
	return true
}

// noteOwner remembers whose a label is, if it is one that can be chosen.
func (p *Pool) noteOwner(label uint32, owner string) {
	if label < FirstDynamic {
		p.owners[label] = owner
	}
}

// HasInherited reports whether an owner has a label of the previous run to claim.
func (p *Pool) HasInherited(owner string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	_, ok := p.inherited[owner]
	return ok
}
