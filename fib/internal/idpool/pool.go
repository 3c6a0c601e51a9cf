package idpool

import (
	"log/slog"
	"sync"
)

// holdDown is how many IDs are released after one before it is acquired again, unless there is
// no other. A packet or message that still names it is long gone by then.
const holdDown = 4096

// Pool is a range of IDs.
type Pool struct {
	log          *slog.Logger
	name, effect string
	first, end   uint32

	mu      sync.Mutex
	next    uint32
	free    []uint32 // oldest first
	refused int
}

// New returns a pool of the IDs from first, which is not zero, up to before end.
func New(first uint32, end int) *Pool {
	return &Pool{log: slog.New(slog.DiscardHandler), first: first, next: first, end: uint32(end)}
}

// ForTable returns the pool of a table in the datapath, whose entry zero stands for none. It logs
// when the table fills, with the effect of that, and when it is no longer full.
func ForTable(size int, log *slog.Logger, name, effect string) *Pool {
	p := New(1, size)
	p.log = log.With("resource", name, "capacity", p.capacity())
	p.name, p.effect = name, effect
	return p
}

// Acquire returns zero if no ID is free. That too must be released.
func (p *Pool) Acquire() (id uint32) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case len(p.free) > holdDown, len(p.free) > 0 && p.next == p.end:
		id, p.free = p.free[0], p.free[1:]
	case p.next < p.end:
		id = p.next
		p.next++
	default:
		p.refused++
		if p.refused == 1 {
			p.log.Error("a table of the datapath is full", "effect", p.effect)
		}
	}
	return id
}

// Reserve acquires a given ID, which must be higher than all acquired so far.
func (p *Pool) Reserve(id uint32) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for ; p.next < id; p.next++ {
		p.free = append(p.free, p.next)
	}
	p.next++
}

// Release undoes Acquire or Reserve.
func (p *Pool) Release(id uint32) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if id != 0 {
		p.free = append(p.free, id)
		return
	}
	p.refused--
	if p.refused == 0 {
		p.log.Info("a table of the datapath is no longer full")
	}
}

// Usage is how full one of the datapath's tables is.
type Usage struct {
	Name           string
	Used, Capacity int
	Refused        int // entries that are wanted and have no room
}

// Usage returns how full the pool is.
func (p *Pool) Usage() Usage {
	p.mu.Lock()
	defer p.mu.Unlock()
	return Usage{Name: p.name, Used: int(p.next-p.first) - len(p.free), Capacity: p.capacity(), Refused: p.refused}
}

func (p *Pool) capacity() int { return int(p.end - p.first) }
