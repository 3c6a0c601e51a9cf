package takeover

import (
	"maps"
	"slices"
	"sync"

	"vtpe/fib/internal/attachments"
	"vtpe/fib/internal/bgproutes"
	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/host"
	"vtpe/fib/internal/lfib"
	"vtpe/fib/internal/links"
	"vtpe/fib/internal/tunnels"
	"vtpe/fib/internal/underlay"
)

// Takeover is the state of taking over from an earlier daemon. If there was none, it inherits nothing.
type Takeover struct {
	datapath *datapath.Datapath

	mu     sync.Mutex
	tables map[uint64]uint32 // inherited, by the hash of the VRF's name; nil if nothing is, or after Sweep
	owners *Owners           // nil until Begin
}

// Owners are those who have state to inherit.
type Owners struct {
	Links       *links.Table
	Host        *host.Host
	Endpoints   *underlay.Table
	Labels      *lfib.Table
	Tunnels     *tunnels.Table
	Attachments *attachments.Table
	Routes      *bgproutes.Table
}

// Tables returns the routing tables that these VRFs had.
func (t *Takeover) Tables(vrfs []host.VRF) map[string]uint32 {
	t.mu.Lock()
	defer t.mu.Unlock()
	tables := map[string]uint32{}
	for _, v := range vrfs {
		if table := t.tables[datapath.HashName(v.Name)]; table != 0 {
			tables[v.Name] = table
		}
	}
	return tables
}

// Begin attaches our programs in the place of an earlier daemon's. c is the first configuration, and
// tables has the routing table that each of its VRFs is to have.
func (t *Takeover) Begin(o Owners, c host.Config, tables map[string]uint32) error {
	had := t.Tables(c.VRFs)
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := o.Host.Inherit(); err != nil {
		return err
	}
	// The old programs know the old tables, and must not run beside routes in the new.
	for vrf, table := range had {
		if tables[vrf] != table {
			t.discard()
			break
		}
	}
	var err error
	if t.tables == nil {
		err = host.StopForwarding()
	} else {
		err = o.inherit(c, had)
	}
	if err != nil {
		return err
	}
	if err := o.Host.Attach(c); err != nil {
		return err
	}
	t.owners = &o
	return nil
}

// discard empties the inherited maps.
func (t *Takeover) discard() {
	for _, table := range t.tables {
		_ = t.datapath.Vrfs.Delete(table) // it fails only if it is gone
	}
	t.tables = nil
	shared := t.datapath.Shared
	clear(shared.Labels)
	clear(shared.Tunnels)
	clear(shared.Endpoints)
	clear(shared.Attachments)
}

func (o Owners) inherit(c host.Config, tables map[string]uint32) error {
	if err := o.Routes.Inherit(); err != nil {
		return err
	}
	o.Endpoints.Inherit()

	// The links and tables must be known before a label or an attachment is written again.
	o.Links.Track(host.InterfaceNames(c))
	if _, err := o.Links.Refresh(); err != nil {
		return err
	}
	o.Links.Publish()
	o.Labels.SetTables(tables)
	o.Attachments.SetTables(tables)

	names := map[uint64]string{}
	for _, name := range slices.Concat(slices.Collect(maps.Keys(tables)), c.Borders) {
		names[datapath.HashName(name)] = name
	}
	o.Tunnels.Inherit(names, o.Labels.Inherit())
	o.Attachments.Inherit(names)
	return nil
}

// InProgress reports whether inherited state is forwarding beside ours: from Begin until Sweep.
func (t *Takeover) InProgress() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.inProgress()
}

func (t *Takeover) inProgress() bool { return t.owners != nil && t.tables != nil }

// SweepTablesExcept empties each inherited routing table that its VRF does not have in tables.
func (t *Takeover) SweepTablesExcept(tables map[string]uint32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.inProgress() {
		return
	}
	gone := maps.Clone(t.tables)
	for vrf, table := range tables {
		if hash := datapath.HashName(vrf); gone[hash] == table {
			delete(gone, hash)
		}
	}
	for hash, table := range gone {
		delete(t.tables, hash)
		t.owners.Labels.SweepTable(table)
		t.owners.Routes.SweepTable(table)
		_ = t.datapath.Vrfs.Delete(table) // last, so that the next daemon would do all this again
	}
}

// Sweep ends the takeover. Routes go first, because they name all the rest.
func (t *Takeover) Sweep() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.inProgress() {
		return
	}
	t.tables = nil
	t.owners.Routes.Sweep()
	t.owners.Tunnels.Sweep()
	t.owners.Labels.Sweep()
	t.owners.Endpoints.Sweep()
	t.owners.Attachments.Sweep()
}
