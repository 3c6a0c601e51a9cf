package fib

import "sync"

// restingNumbers is how many numbers are given back after one before it is taken again,
// unless there is no other. A packet or message that still names it is long gone by then.
const restingNumbers = 4096

// numbers hands out the places in one of the datapath's tables.
type numbers struct {
	first, end uint32
	alarm      func(full bool)

	mu      sync.Mutex
	next    uint32
	free    []uint32 // oldest first
	refused int
}

// newNumbers has those from first, which is not zero, up to before end.
func newNumbers(first uint32, end int) *numbers {
	return &numbers{first: first, next: first, end: uint32(end), alarm: func(bool) {}}
}

// take returns zero if all are taken. That too must be given back.
func (n *numbers) take() (number uint32) {
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case len(n.free) > restingNumbers, len(n.free) > 0 && n.next == n.end:
		number, n.free = n.free[0], n.free[1:]
	case n.next < n.end:
		number = n.next
		n.next++
	default:
		if n.refused++; n.refused == 1 {
			n.alarm(true)
		}
	}
	return number
}

// claim takes a number that is higher than all taken so far.
func (n *numbers) claim(number uint32) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for ; n.next < number; n.next++ {
		n.free = append(n.free, n.next)
	}
	n.next++
}

func (n *numbers) give(number uint32) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if number == 0 {
		if n.refused--; n.refused == 0 {
			n.alarm(false)
		}
	} else {
		n.free = append(n.free, number)
	}
}
