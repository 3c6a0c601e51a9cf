package fib

// restingNumbers is how many numbers are given back after one before it is taken again,
// unless there is no other. A packet or message that still names it is long gone by then.
const restingNumbers = 4096

// numbers hands out the numbers from next, which is not zero, up to before end.
type numbers struct {
	next, end uint32
	free      []uint32 // oldest first
}

// take returns zero if all are taken.
func (n *numbers) take() (number uint32) {
	switch {
	case len(n.free) > restingNumbers, len(n.free) > 0 && n.next == n.end:
		number, n.free = n.free[0], n.free[1:]
	case n.next < n.end:
		number = n.next
		n.next++
	}
	return number
}

func (n *numbers) give(number uint32) {
	if number != 0 {
		n.free = append(n.free, number)
	}
}
