package problems

import (
	"errors"
	"log/slog"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/vishvananda/netlink"

	"vtpe/fib/internal/rtnl"
)

// Inspector keeps a daemon's list of problems. One goroutine calls Update, and any the rest.
type Inspector struct {
	log  *slog.Logger
	wake chan struct{}
	list atomic.Pointer[list]

	memory memory // only Update uses it

	mu       sync.Mutex
	writers  map[rtnl.Writer]bool // that events have named since the last Update
	overflow bool                 // and there may be others
}

// list is replaced, never changed.
type list struct {
	problems []Problem
	// Those that cut off, by each of their PEs or, if they have none, of their VRFs.
	byPE  map[netip.Addr][]*Problem
	byVRF map[string][]*Problem
}

// NewInspector returns one that knows of no problem.
func NewInspector(log *slog.Logger) *Inspector {
	i := &Inspector{log: log, wake: make(chan struct{}, 1), writers: map[rtnl.Writer]bool{}}
	i.memory.writers = map[rtnl.Writer]bool{}
	i.list.Store(newList(nil))
	return i
}

func newList(problems []Problem) *list {
	l := &list{problems: problems, byVRF: map[string][]*Problem{}, byPE: map[netip.Addr][]*Problem{}}
	for i := range problems {
		switch p := &problems[i]; {
		case !p.CutsOff:
		case len(p.PEs) > 0:
			for _, pe := range p.PEs {
				l.byPE[pe] = append(l.byPE[pe], p)
			}
		default:
			for _, vrf := range p.VRFs {
				l.byVRF[vrf] = append(l.byVRF[vrf], p)
			}
		}
	}
	return l
}

// Problems returns the list, in order. Nobody may change it.
func (i *Inspector) Problems() []Problem { return i.list.Load().problems }

// CutOffBy returns the kinds of the problems that cut off a VRF's tunnels to a PE, in order.
func (i *Inspector) CutOffBy(vrf string, pe netip.Addr) (kinds []string) {
	l := i.list.Load()
	for _, p := range slices.Concat(l.byVRF[vrf], l.byPE[pe]) {
		if _, named := slices.BinarySearch(p.VRFs, vrf); named || len(p.VRFs) == 0 {
			kinds = append(kinds, p.Kind)
		}
	}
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
func (i *Inspector) Notify(e rtnl.Events) {
	i.mu.Lock()
	defer i.mu.Unlock()
	maps.Copy(i.writers, e.Writers)
	i.overflow = i.overflow || e.Overflow
	i.Wake()
}

func (i *Inspector) rememberEvents() {
	i.mu.Lock()
	defer i.mu.Unlock()
	maps.Copy(i.memory.writers, i.writers)
	clear(i.writers)
	i.memory.knowsWriters = i.memory.knowsWriters && !i.overflow
	i.overflow = false
}

// Due receives when an Update has been asked for.
func (i *Inspector) Due() <-chan struct{} { return i.wake }

// Update inspects the host, and reports whether the list has changed.
func (i *Inspector) Update(n Needs) (changed bool) {
	i.rememberEvents()
	found, learned, err := inspect(n, i.memory)
	if errors.Is(err, netlink.ErrDumpInterrupted) { // the host is being changed
		i.Wake()
		return false
	} else if err != nil {
		i.log.Error("the list of host problems may be out of date", "cause", err)
		return false
	}
	i.memory = learned
	old := i.Problems()
	i.follow(old, found)
	i.list.Store(newList(found))
	return !reflect.DeepEqual(old, found)
}
