package dense

// index finds Refs by hash, with linear probing.
type index struct {
	slots []slot // a power of two
	count int
	sink  Ref // keeps the reads of prefetch from being optimised away
}

type slot struct {
	hash uint32
	ref  Ref
}

func (x *index) mask() uint32 { return uint32(len(x.slots) - 1) }

func (x *index) prefetch(hashes []uint32) {
	if x.count == 0 {
		return
	}
	for _, hash := range hashes {
		x.sink += x.slots[hash&x.mask()].ref
	}
}

func (x *index) add(hash uint32, r Ref) {
	x.count++
	if 4*x.count > 3*len(x.slots) {
		old := x.slots
		x.slots = make([]slot, max(16, 2*len(old)))
		for _, s := range old {
			if s.ref != 0 {
				x.place(s)
			}
		}
	}
	x.place(slot{hash, r})
}

func (x *index) place(s slot) {
	i := s.hash & x.mask()
	for x.slots[i].ref != 0 {
		i = (i + 1) & x.mask()
	}
	x.slots[i] = s
}

func (x *index) remove(hash uint32, r Ref) {
	mask := x.mask()
	hole := hash & mask
	for x.slots[hole].ref != r {
		hole = (hole + 1) & mask
	}
	// Move up each later slot whose probe would otherwise stop at the hole.
	for i := (hole + 1) & mask; x.slots[i].ref != 0; i = (i + 1) & mask {
		if (i-x.slots[i].hash)&mask >= (i-hole)&mask {
			x.slots[hole], hole = x.slots[i], i
		}
	}
	x.slots[hole] = slot{}
	x.count--
}
