package label

import (
	"cmp"
	"fmt"
	"math/bits"
	"sync"
	"time"
)

const (
	// Min is the lowest label that is not reserved (RFC 3032).
	Min = 16
	// Max is the highest label.
	Max = 1<<20 - 1

	// HoldDown is how long a freed label stays out of use. By then a peer with default
	// timers has read the withdrawal, or has given up the session (90 seconds) and
	// its stale routes (180).
	HoldDown = 5 * time.Minute

	// FirstDynamic is a Start that is clear of the ranges that LDP and segment
	// routing usually take on the same host.
	FirstDynamic = 300000

	// headroom is how many free labels AllocateSpare leaves, for the VRFs and
	// tunnels that cannot do without one.
	headroom = 1 << 16

	blockSize = 1024

	// maxLag is how far past Start the previous run is taken to have got, at most,
	// before its last reservation was durable.
	maxLag = 64 * blockSize
)

// Options configure a Pool.
type Options struct {
	// Start is where the search for a free label begins. Zero, like any value
	// that is no label, means Min.
	Start uint32
	// Reserve, if not nil, is called before the first label of each block is
	// handed out, with the first label past that block. Passing the last such
	// value as Start after a restart avoids the labels of the previous run.
	// It must not block, nor call the Pool. The value need be durable only by
	// the time that a peer hears of the label.
	Reserve func(next uint32)
	// Store, if not nil, is told of the labels that AllocateFor gives out.
	Store Store
}

// A Pool allocates labels. It is safe for concurrent use.
type Pool struct {
	reserve func(uint32)
	store   Store

	mu       sync.Mutex
	taken    [(Max + 1) / 64]uint64 // a bit for each label that is reserved, excluded, inherited, in use or held down
	inUse    int
	heldDown []freed // oldest first
	start    uint32
	next     uint32
	excluded uint32 // zero for none
	reserved uint32 // what reserve was last told

	inherited map[string]inheritedRange // by owner, until claimed
	unclaimed int                       // the labels in those

	owners map[uint32]string // of the fixed and inherited labels below FirstDynamic, until their hold-down ends
}

type freed struct {
	label uint32
	until time.Time
}

// NewPool returns a pool with every label free.
func NewPool(o Options) *Pool {
	p := &Pool{
		reserve: o.Reserve, store: cmp.Or[Store](o.Store, noStore{}),
		next: wrap(o.Start), inherited: map[string]inheritedRange{}, owners: map[uint32]string{},
	}
	p.start = p.next
	p.taken[0] = 1<<Min - 1
	return p
}

// Allocate returns a label, or false if every label is in use or held down.
func (p *Pool) Allocate() (uint32, bool) { return p.allocate(1, 0) }

// AllocatePair returns the first of two adjacent labels, each of which must be freed.
func (p *Pool) AllocatePair() (uint32, bool) { return p.allocate(2, 0) }

func (p *Pool) allocate(n uint32, leave int) (uint32, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.expireHoldDowns()
	if p.inUse+p.unclaimed+len(p.heldDown)+leave >= Max-Min+1 {
		return 0, false
	}
	l := p.next
	for range len(p.taken) + 1 {
		free := ^p.taken[l/64] >> (l % 64)
		if n == 2 {
			free &= free >> 1 // so a pair lies within one word, and one block
		}
		if free != 0 {
			l += uint32(bits.TrailingZeros64(free))
			p.take(l, n)
			return l, true
		}
		l = wrap((l/64 + 1) * 64)
	}
	return 0, false
}

// expireHoldDowns frees the labels whose hold-down is over.
func (p *Pool) expireHoldDowns() {
	for len(p.heldDown) > 0 && !time.Now().Before(p.heldDown[0].until) {
		l := p.heldDown[0].label
		p.taken[l/64] &^= 1 << (l % 64)
		p.heldDown = p.heldDown[1:]
		delete(p.owners, l)
	}
}

func (p *Pool) take(l, n uint32) {
	p.taken[l/64] |= (1<<n - 1) << (l % 64)
	p.inUse += int(n)
	p.advancePast(l + n - 1)
}

// advancePast has allocation go on after l, in this run and in the next.
func (p *Pool) advancePast(l uint32) {
	if past := wrap((l/blockSize + 1) * blockSize); past != p.reserved && p.reserve != nil {
		p.reserve(past)
		p.reserved = past
	}
	p.next = wrap(l + 1)
}

// unreserved reports whether the previous run may have allocated l, and died
// before it had stored that.
func (p *Pool) unreserved(l uint32) bool {
	ahead := func(l uint32) uint32 { return (l - p.start) & Max }
	return p.reserve != nil && ahead(p.next) <= ahead(l) && ahead(l) < maxLag
}

// Exclude keeps one label from being allocated, in place of the one that it was
// given before. Zero excludes none. It refuses a label that is in use or held down.
func (p *Pool) Exclude(label uint32) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if label != wrap(label) {
		label = 0 // it would never be allocated
	}
	p.expireHoldDowns()
	if label != 0 && label != p.excluded && p.isTaken(label) {
		return fmt.Errorf("label %d is in use for a VRF or a tunnel, or was in the last %v: choose one below %d",
			label, HoldDown, FirstDynamic)
	}
	if p.excluded != 0 {
		p.taken[p.excluded/64] &^= 1 << (p.excluded % 64)
	}
	p.excluded = label
	p.taken[label/64] |= 1 << (label % 64)
	return nil
}

// Free takes back a label that Allocate returned.
func (p *Pool) Free(label uint32) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if label != wrap(label) || !p.isTaken(label) {
		panic(fmt.Sprintf("label: %d was not allocated", label))
	}
	p.inUse--
	p.startHoldDown(label)
}

// InUse counts the labels that have been allocated and not freed.
func (p *Pool) InUse() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.inUse
}

func wrap(label uint32) uint32 {
	if label < Min || label > Max {
		return Min
	}
	return label
}
