package host

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"golang.org/x/sys/unix"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/rtnl"
)

// An object is one thing in the kernel. Adding it again, or over another object with the same
// key, does no harm.
type object interface {
	key() any
	add(*kernel) error
	remove(*kernel) error
	fmt.Stringer
}

// kernel is what we believe to be installed of a plan, and what its objects need to change that.
type kernel struct {
	datapath *datapath.Datapath
	internal InternalLink
	journal  *journal

	hookPrograms HookPrograms // ours, and an earlier daemon's

	order     []*installed
	installed map[any]*installed
	toggled   []int    // links that were set up or down, or given an MTU
	raised    []string // VRFs' links that were made or set up

	// The counters that the present change has removed, by the hash of the VRF's name. A VRF that
	// moves to another table, or is put back after a refusal, goes on from them.
	removedCounters map[uint64][]datapath.PerCPUCounters
}

type installed struct {
	step
	dirty   bool  // the kernel may have dropped it
	refused bool  // the kernel would not have it; tried again when it or its link changes, and by Audit
	cause   error // of the refusal, unless that follows from another
}

// markDirty has the next converge add again what the kernel may have lost, and reports whether there is any.
func (k *kernel) markDirty(lost func(step) bool) (some bool) {
	for _, p := range k.order {
		if lost(p.step) {
			p.dirty, some = true, true
		}
	}
	return some
}

// markLinksDirty marks what the kernel removes when these links go down.
func (k *kernel) markLinksDirty(indexes []int) {
	if len(indexes) == 0 {
		return
	}
	dirty := map[int]bool{}
	for _, l := range indexes {
		dirty[l] = true
	}
	k.markDirty(func(s step) bool {
		r, _ := s.object.(route)
		return dirty[s.link] || slices.ContainsFunc(r.hops, func(h nexthop) bool { return dirty[h.link] })
	})
}

// converge does all that it can, and reports the first refusal: the others tend to follow from it.
func (k *kernel) converge(want plan) error {
	early, late := k.unwanted(want)
	first := k.removeAll(early)

	order := make([]*installed, 0, len(want))
	unguarded := map[int]bool{} // links without our program, which must get no address and stay down
	for _, s := range want {
		p := k.installed[s.key()]
		if p == nil || p.dirty || !reflect.DeepEqual(p.object, s.object) {
			admin, _ := s.object.(adminState)
			p = &installed{refused: unguarded[s.link] || admin.up && unguarded[admin.index]}
			k.installed[s.key()] = p
			if !p.refused {
				if err := s.add(k); err != nil {
					p.refused, p.cause = true, fmt.Errorf("the kernel refused %v: %w", s.object, err)
					first = cmp.Or(first, p.cause)
				}
			}
		}
		if p.refused && isProgram(s.object) {
			unguarded[s.link] = true
		}
		p.step = s
		order = append(order, p)
	}
	k.order = order
	return cmp.Or(first, k.removeAll(late), k.journal.save())
}

func isProgram(o object) bool {
	switch o.(type) {
	case filter, hook, vrfLinkPrograms:
		return true
	}
	return false
}

// unwanted returns what is installed and not in the plan, last first. Rules and sysctls are to go only after the
// plan is in place: a rule may be moving, and an earlier daemon's programs may need a sysctl until they are replaced.
func (k *kernel) unwanted(want plan) (early, late []*installed) {
	wanted := make(map[any]bool, len(want))
	for _, s := range want {
		wanted[s.key()] = true
	}
	for _, p := range slices.Backward(k.order) {
		if wanted[p.key()] {
			continue
		}
		switch o := p.object.(type) {
		case rule, sysctl:
			late = append(late, p)
		case route:
			if o.changesMetric(wanted) {
				late = append(late, p)
			} else {
				early = append(early, p)
			}
		default:
			early = append(early, p)
		}
	}
	return early, late
}

func (k *kernel) removeAll(unwanted []*installed) (first error) {
	var readdressed []int
	for _, p := range unwanted {
		delete(k.installed, p.key())
		if err := p.remove(k); err != nil && !rtnl.IsGone(err) && !p.refused {
			first = cmp.Or(first, fmt.Errorf("remove %v: %w", p.object, err))
		}
		// An IPv4 address takes along the others of its subnet, and the last one the routes.
		if a, ok := p.object.(address); ok {
			readdressed = append(readdressed, a.Index)
		}
	}
	k.markLinksDirty(readdressed)
	return first
}

// ignoreExists ignores an error that says that there was no need to add.
func ignoreExists(err error) error {
	if errors.Is(err, unix.EEXIST) {
		return nil
	}
	return err
}
