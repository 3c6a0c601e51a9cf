package problems

import (
	"fmt"
	"log/slog"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"vtpe/fib/internal/rtnl"
)

// Inspector keeps a daemon's list of problems. One goroutine calls Update, and any the rest.
type Inspector struct {
	log  *slog.Logger
	wake chan struct{}
	list atomic.Pointer[list]
}

// list is replaced, never changed.
type list struct {
	problems []Problem
	// The kinds of the problems that cut each off.
	byVRF map[string][]string
	byPE  map[netip.Addr][]string
}

// NewInspector returns one that knows of no problem.
func NewInspector(log *slog.Logger) *Inspector {
	i := &Inspector{log: log, wake: make(chan struct{}, 1)}
	i.list.Store(newList(nil))
	return i
}

func newList(problems []Problem) *list {
	l := &list{problems: problems, byVRF: map[string][]string{}, byPE: map[netip.Addr][]string{}}
	for _, p := range problems {
		if !p.CutsOff {
			continue
		}
		for _, vrf := range p.VRFs {
			l.byVRF[vrf] = append(l.byVRF[vrf], p.Kind)
		}
		for _, pe := range p.PEs {
			l.byPE[pe] = append(l.byPE[pe], p.Kind)
		}
	}
	return l
}

// Problems returns the list, in order. Nobody may change it.
func (i *Inspector) Problems() []Problem { return i.list.Load().problems }

// CutOffBy returns the kinds of the problems that cut off a VRF or a PE, in order.
func (i *Inspector) CutOffBy(vrf string, pe netip.Addr) []string {
	l := i.list.Load()
	kinds := slices.Concat(l.byVRF[vrf], l.byPE[pe])
	slices.Sort(kinds)
	return slices.Compact(kinds)
}

// Wake asks for an Update.
func (i *Inspector) Wake() {
	select {
	case i.wake <- struct{}{}:
	default:
	}
}

// Notify asks for an Update, because of changes in the kernel.
func (i *Inspector) Notify(rtnl.Events) { i.Wake() }

// Due receives when an Update has been asked for.
func (i *Inspector) Due() <-chan struct{} { return i.wake }

// Update inspects the host, and reports whether the list has changed.
func (i *Inspector) Update(n Needs) (changed bool) {
	found, err := Inspect(n)
	if err != nil {
		i.log.Error("the list of host problems may be out of date", "cause", err)
		return false
	}
	old := i.Problems()
	i.follow(old, found)
	i.list.Store(newList(found))
	return !reflect.DeepEqual(old, found)
}

// follow dates the problems that there are now, and logs how they differ from the old ones.
func (i *Inspector) follow(old, now []Problem) {
	for n := range now {
		p := &now[n]
		at, known := slices.BinarySearchFunc(old, *p, compare)
		p.Since = time.Now()
		if known {
			p.Since = old[at].Since
		}
		if !known || old[at].CutsOff != p.CutsOff || old[at].Cause != p.Cause {
			i.logProblem(*p)
		}
	}
	for _, p := range old {
		if _, remains := slices.BinarySearchFunc(now, p, compare); !remains {
			i.log.Info("a host problem has ended", "problem", p.Kind, "subject", p.Subject, "was", p.Cause)
		}
	}
}

func (i *Inspector) logProblem(p Problem) {
	attrs := []any{"problem", p.Kind, "subject", p.Subject, "cause", p.Cause, "effect", p.Effect, "mend", p.Mend}
	if len(p.VRFs) > 0 {
		attrs = append(attrs, "vrfs", some(p.VRFs))
	}
	if len(p.PEs) > 0 {
		attrs = append(attrs, "remote-pes", some(p.PEs))
	}
	if p.CutsOff {
		i.log.Error("a host problem cuts traffic off", attrs...)
	} else {
		i.log.Warn("a host problem may cut traffic off", attrs...)
	}
}

// some lists the first few, and counts the rest.
func some[T any](all []T) string {
	const few = 5
	var names []string
	for _, one := range all[:min(few, len(all))] {
		names = append(names, fmt.Sprint(one))
	}
	if len(all) > few {
		return fmt.Sprintf("%s and %d more", strings.Join(names, ", "), len(all)-few)
	}
	return strings.Join(names, ", ")
}
