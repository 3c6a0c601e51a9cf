package host

import (
	"cmp"
	"log/slog"
	"sync"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/links"
)

// Host is the configured part of one network namespace. Inherit must be its first call.
type Host struct {
	log      *slog.Logger
	store    Store
	datapath *datapath.Datapath
	links    *links.Table
	earlier  HookPrograms

	mu        sync.Mutex
	kernel    *kernel
	found     hostsOwn
	config    Config            // as last given to Configure
	tables    map[string]uint32 // likewise
	priority  int               // of our rules
	vlans     vlanDevices
	refreshed []int // links looked up since TakeRefreshedLinks

	putBacks map[string]putBacks // by a sysctl's path
}

// New changes nothing in the kernel.
func New(d *datapath.Datapath, earlier HookPrograms, linkTable *links.Table, store Store, log *slog.Logger) *Host {
	return &Host{
		log: log, store: store, datapath: d, earlier: earlier, links: linkTable, putBacks: map[string]putBacks{},
	}
}

// Attach sets up the internal link, with our programs in the place of any earlier ones.
func (h *Host) Attach(c Config) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if c.Source.IsValid() { // inherited routes lead to the new programs at once
		if err := (transportSettings{c.Source, c.LocalLabel}).add(h.kernel); err != nil {
			return err
		}
	}
	return h.attach()
}

func (h *Host) attach() error {
	in, err := setUpInternalLink(h.datapath)
	if err == nil {
		h.kernel.internal = in
	}
	return err
}

// InternalLink returns the internal link as it was last set up.
func (h *Host) InternalLink() InternalLink {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.kernel.internal
}

// Configure brings the kernel to c, with each VRF in its table. It does all that it can, and
// reports the first refusal.
func (h *Host) Configure(c Config, tables map[string]uint32) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.config, h.tables = c, tables
	h.links.Track(InterfaceNames(c))
	h.links.SetVLANs(vlanNames(c))
	return h.converge()
}

// Commit says that the last Configure will not be undone. The VRFs that it removed lose their counters.
func (h *Host) Commit() {
	h.mu.Lock()
	defer h.mu.Unlock()
	clear(h.kernel.removedCounters)
}

// converge goes round again if it set a link up or down or changed its MTU, because routes depend on that.
func (h *Host) converge() error {
	first := h.convergeVLANs()
	for {
		refreshed, refreshErr := h.links.Refresh()
		h.kernel.markLinksDirty(refreshed)
		h.refreshed = append(h.refreshed, refreshed...)
		present := h.links.Current()
		refreshErr = cmp.Or(refreshErr, h.found.refresh(h.config, present))
		want := makePlan(h.config, h.tables, present, &h.found)
		want.placeRules(h.priority)
		err := h.kernel.converge(want)
		first = cmp.Or(first, refreshErr, err)
		if len(h.kernel.toggled)+len(h.kernel.raised) == 0 {
			return first
		}
		h.links.MarkDirty(h.kernel.toggled, h.kernel.raised)
		h.kernel.toggled, h.kernel.raised = nil, nil
	}
}

// TakeRefreshedLinks returns the links that may have been down since the last call.
func (h *Host) TakeRefreshedLinks() (indexes []int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	indexes, h.refreshed = h.refreshed, nil
	return indexes
}
