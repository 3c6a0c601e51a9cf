package links

import (
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/rtnl"
)

// Hop is a customer's router on a port.
type Hop struct {
	Port    string
	Gateway netip.Addr
}

// State is what the host has under a configured interface's name.
type State struct {
	Index       int // zero if there is no such interface
	Enabled, Up bool
	MTU         int
	// HeaderLength is what a frame has before the IP packet: Ethernet's header, or nothing.
	HeaderLength int
}

// ID tells a link from one that was made anew under its name.
type ID struct {
	Name  string
	Index int
}

func (i ID) String() string { return fmt.Sprintf("interface %q", i.Name) }

// Snapshot has the tracked links that exist, by name. Nobody may change it.
type Snapshot map[string]State

// ID returns the ID of a link, if it exists.
func (s Snapshot) ID(name string) (ID, bool) {
	l, ok := s[name]
	return ID{Name: name, Index: l.Index}, ok
}

// Table follows a set of interfaces by name.
type Table struct {
	log       *slog.Logger
	published atomic.Pointer[Snapshot]

	mu      sync.Mutex
	dirty   map[string]bool // has every tracked name; true if it must be looked up
	current Snapshot
	vlans   map[string]bool   // the names of our VLAN devices
	faults  map[string]string // as last logged
}

// New returns a table that tracks nothing.
func New(log *slog.Logger) *Table {
	t := &Table{log: log, current: Snapshot{}}
	t.published.Store(new(Snapshot))
	return t
}

// Track follows these names and no others.
func (t *Table) Track(names []string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	dirty := make(map[string]bool, len(names))
	for _, name := range names {
		_, exists := t.current[name]
		dirty[name] = t.dirty[name] || !exists
	}
	t.dirty = dirty
	maps.DeleteFunc(t.current, func(name string, _ State) bool {
		_, tracked := dirty[name]
		return !tracked
	})
}

// MarkDirty has the next Refresh look these links up, and reports whether any of them is tracked.
func (t *Table) MarkDirty(indexes []int, names []string) (tracked bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for name, l := range t.current {
		if slices.Contains(indexes, l.Index) {
			t.dirty[name], tracked = true, true
		}
	}
	for _, name := range names {
		if _, ok := t.dirty[name]; ok {
			t.dirty[name], tracked = true, true
		}
	}
	return tracked
}

// Refresh looks up the dirty links, and returns the indexes that those names had and have.
func (t *Table) Refresh() (indexes []int, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for name, dirty := range t.dirty {
		if !dirty {
			continue
		}
		l, err := rtnl.FindLink(name)
		if err != nil {
			return indexes, err
		}
		t.dirty[name] = false
		if old, ok := t.current[name]; ok {
			indexes = append(indexes, old.Index)
		}
		if l == nil || t.vlans[name] && OurVLAN(l) == nil {
			delete(t.current, name)
			continue
		}
		t.current[name] = stateOf(l.Attrs())
		indexes = append(indexes, l.Attrs().Index)
	}
	return indexes, nil
}

const ethernetHeaderLength = 14

func stateOf(a *netlink.LinkAttrs) State {
	const running = unix.IFF_UP | unix.IFF_LOWER_UP
	s := State{Index: a.Index, Enabled: a.RawFlags&unix.IFF_UP != 0, Up: a.RawFlags&running == running, MTU: a.MTU}
	if a.EncapType == "ether" {
		s.HeaderLength = ethernetHeaderLength
	}
	return s
}

// Current returns the links as last refreshed.
func (t *Table) Current() Snapshot {
	t.mu.Lock()
	defer t.mu.Unlock()
	return maps.Clone(t.current)
}

// Published returns the links as last published.
func (t *Table) Published() Snapshot { return *t.published.Load() }

// Publish shows the current state to readers of Published, and returns the names whose state is new.
func (t *Table) Publish() (changed []string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := maps.Clone(t.current)
	before := *t.published.Swap(&now)
	for name := range t.dirty {
		if before[name] != now[name] {
			changed = append(changed, name)
		}
	}
	return changed
}
