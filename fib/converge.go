package fib

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"golang.org/x/sys/unix"
)

// An object is one thing in the kernel. Adding it again, or over another object with the same
// key, does no harm.
type object interface {
	key() any
	add(*kernel) error
	remove(*kernel) error
	fmt.Stringer
}

// kernel is what we believe that the kernel holds of a plan.
type kernel struct {
	datapath *datapath
	inside   inside
	journal  *journal

	order   []*placed
	placed  map[any]*placed
	toggled []int // links that were set up or down
}

type placed struct {
	step
	doubted bool // the kernel may have dropped it
	refused bool // the kernel would not have it; tried again when it or its link changes
}

// doubt has the next converge add again what the kernel may have lost, and reports whether there is any.
func (k *kernel) doubt(lost func(step) bool) (some bool) {
	for _, p := range k.order {
		if lost(p.step) {
			p.doubted, some = true, true
		}
	}
	return some
}

// doubtLinks doubts what goes with these links.
func (k *kernel) doubtLinks(links []int) {
	if len(links) == 0 {
		return
	}
	doubted := map[int]bool{}
	for _, l := range links {
		doubted[l] = true
	}
	k.doubt(func(s step) bool {
		r, _ := s.object.(route)
		return doubted[s.link] || slices.ContainsFunc(r.hops, func(h hop) bool { return doubted[h.link] })
	})
}

// converge does all that it can, and reports the first refusal: the others tend to follow from it.
func (k *kernel) converge(want plan) error {
	first := k.removeAllBut(want)

	order := make([]*placed, 0, len(want))
	unguarded := map[int]bool{} // links without our program, which must not be opened
	for _, s := range want {
		p := k.placed[s.key()]
		if p == nil || p.doubted || !reflect.DeepEqual(p.object, s.object) {
			admin, _ := s.object.(adminState)
			p = &placed{refused: unguarded[s.link] || admin.up && unguarded[admin.index]}
			k.placed[s.key()] = p
			if !p.refused {
				if err := s.add(k); err != nil {
					p.refused = true
					first = cmp.Or(first, fmt.Errorf("the kernel refused %v: %w", s.object, err))
				}
			}
		}
		if _, isFilter := s.object.(filter); isFilter && p.refused {
			unguarded[s.link] = true
		}
		p.step = s
		order = append(order, p)
	}
	k.order = order
	return cmp.Or(first, k.journal.save())
}

func (k *kernel) removeAllBut(want plan) (first error) {
	wanted := make(map[any]bool, len(want))
	for _, s := range want {
		wanted[s.key()] = true
	}
	var bereft []int
	for _, p := range slices.Backward(k.order) {
		if wanted[p.key()] {
			continue
		}
		delete(k.placed, p.key())
		if err := p.remove(k); err != nil && !isGone(err) && !p.refused {
			first = cmp.Or(first, fmt.Errorf("remove %v: %w", p.object, err))
		}
		// An IPv4 address takes along the others of its subnet, and the last one the routes.
		if a, ok := p.object.(address); ok {
			bereft = append(bereft, a.index)
		}
	}
	k.doubtLinks(bereft)
	return first
}

// unlessThere ignores an error that says that there was no need to add.
func unlessThere(err error) error {
	if errors.Is(err, unix.EEXIST) {
		return nil
	}
	return err
}

// isGone reports whether err says that there was nothing to remove.
func isGone(err error) bool {
	return errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ESRCH) ||
		errors.Is(err, unix.ENODEV) || errors.Is(err, unix.EADDRNOTAVAIL)
}
