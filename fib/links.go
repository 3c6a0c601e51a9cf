package fib

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// LinkState is what the host has under a configured interface's name.
type LinkState struct {
	Index       int // zero if there is no such interface
	Enabled, Up bool
	MTU         int
}

// Link returns the state of an interface that the configuration names.
func (f *FIB) Link(name string) LinkState {
	return f.links.now()[name].state()
}

// LinkCounters are the kernel's counters of an interface.
type LinkCounters struct {
	InPackets, InOctets, InErrors, InDiscards     uint64
	OutPackets, OutOctets, OutErrors, OutDiscards uint64
}

// LinkCounters returns the counters of the interface with this index, if there is one.
func (*FIB) LinkCounters(index int) (LinkCounters, bool) {
	l, err := netlink.LinkByIndex(index)
	if err != nil || l.Attrs().Statistics == nil {
		return LinkCounters{}, false
	}
	s := l.Attrs().Statistics
	return LinkCounters{s.RxPackets, s.RxBytes, s.RxErrors, s.RxDropped, s.TxPackets, s.TxBytes, s.TxErrors, s.TxDropped}, true
}

// identity tells a link from one that was made anew under its name.
type identity struct {
	name  string
	index int
}

func (i identity) String() string { return fmt.Sprintf("interface %q", i.name) }

type link struct {
	identity
	enabled, up bool
	mtu         int
}

func (l link) state() LinkState { return LinkState{l.index, l.enabled, l.up, l.mtu} }

// linkTable follows the interfaces that the configuration names. An event only says where to
// look, so a late or lost one cannot leave a wrong belief. FIB.mu guards all but published.
type linkTable struct {
	unsure    map[string]bool // has every tracked name; true if it must be looked up
	present   map[string]link
	faults    map[string]string // as last logged
	published atomic.Pointer[map[string]link]
}

func newLinkTable() *linkTable {
	t := &linkTable{present: map[string]link{}}
	t.published.Store(new(map[string]link))
	return t
}

// track follows these names and no others.
func (t *linkTable) track(names []string) {
	unsure := make(map[string]bool, len(names))
	for _, name := range names {
		_, present := t.present[name]
		unsure[name] = t.unsure[name] || !present
	}
	t.unsure = unsure
	maps.DeleteFunc(t.present, func(name string, _ link) bool {
		_, tracked := unsure[name]
		return !tracked
	})
}

// suspect has these links looked up again, and reports whether any of them is tracked.
func (t *linkTable) suspect(indexes []int, names []string) (tracked bool) {
	for name, l := range t.present {
		if slices.Contains(indexes, l.index) {
			t.unsure[name], tracked = true, true
		}
	}
	for _, name := range names {
		if _, ok := t.unsure[name]; ok {
			t.unsure[name], tracked = true, true
		}
	}
	return tracked
}

// refresh looks up what is unsure, and returns the indexes that those names had and have.
func (t *linkTable) refresh() (found []int, err error) {
	for name, unsure := range t.unsure {
		if !unsure {
			continue
		}
		l, err := findLink(name)
		if err != nil {
			return found, err
		}
		t.unsure[name] = false
		if old, ok := t.present[name]; ok {
			found = append(found, old.index)
		}
		if l == nil {
			delete(t.present, name)
			continue
		}
		const running = unix.IFF_UP | unix.IFF_LOWER_UP
		a := l.Attrs()
		t.present[name] = link{identity{name, a.Index}, a.RawFlags&unix.IFF_UP != 0, a.RawFlags&running == running, a.MTU}
		found = append(found, a.Index)
	}
	return found, nil
}

// now returns the links as last published, in a map that nobody may change.
func (t *linkTable) now() map[string]link { return *t.published.Load() }

// publish shows the present state to Link, and returns the names whose state is new.
func (t *linkTable) publish() (changed []string) {
	now := maps.Clone(t.present)
	before := *t.published.Swap(&now)
	for name := range t.unsure {
		if before[name].state() != now[name].state() {
			changed = append(changed, name)
		}
	}
	return changed
}

// findLink returns nil if no link has this name. An alternative name does not count.
func findLink(name string) (netlink.Link, error) {
	l, err := netlink.LinkByName(name)
	if errors.As(err, new(netlink.LinkNotFoundError)) {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("look up interface %q: %w", name, err)
	}
	if l.Attrs().Name != name {
		return nil, nil
	}
	return l, nil
}

func byIndex(index int) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: index}}
}
