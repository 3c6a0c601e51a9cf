package fib

import (
	"cmp"
	"maps"

	"vtpe/fib/internal/host"
	"vtpe/fib/internal/ipsec"
	"vtpe/fib/internal/takeover"
)

// ReservedInterface reports whether an interface can never be a port or a core interface.
func ReservedInterface(name string) bool { return host.ReservedInterface(name) }

// ReservedTable reports whether no VRF may have this table on any host.
func ReservedTable(table uint32) bool { return host.ReservedTable(table) }

// Configure brings the kernel to c. If the kernel refuses a part, all is put back; but while taking
// over from an earlier daemon, the rest stays and goes on forwarding.
func (f *FIB) Configure(c Config) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.inspector.Wake()
	if !f.configured {
		return f.configureFirst(c)
	}
	tables, err := host.AssignTables(c.VRFs, *f.tables.Load())
	if err != nil {
		return err
	}
	return f.applyOrUndo(c, tables)
}

func (f *FIB) configureFirst(c Config) error {
	inherited := f.takeover.Tables(c.VRFs)
	tables, err := host.AssignTables(c.VRFs, inherited)
	if err != nil {
		return err
	}
	if err := f.followIPsec(c); err != nil {
		return err
	}
	if err := f.takeover.Begin(f.owners(), c, tables); err != nil {
		return err
	}
	f.configured = true
	f.useInternalLink()
	if !f.takeover.InProgress() {
		return f.applyOrUndo(c, tables)
	}

	// There is no configuration to go back to, and an empty one would stop every customer.
	f.setTables(inherited)
	err = f.apply(c, tables)
	f.config = c
	f.host.Commit()
	f.announce()
	return err
}

func (f *FIB) owners() takeover.Owners {
	return takeover.Owners{
		Links: f.links, Host: f.host, Endpoints: f.endpoints, Labels: f.labels,
		Tunnels: f.tunnels, Attachments: f.attachments, Routes: f.routes,
	}
}

func (f *FIB) applyOrUndo(c Config, tables map[string]uint32) error {
	old := *f.tables.Load()
	err := f.apply(c, tables)
	if err == nil {
		f.config = c
	} else if undoErr := f.apply(f.config, old); undoErr != nil {
		f.opts.Log.Error("the kernel refused a change, and part of undoing it", "cause", undoErr)
	}
	f.host.Commit()
	f.announce()
	return err
}

// apply empties a table of one VRF's BGP routes and labels before another VRF can have it.
func (f *FIB) apply(c Config, tables map[string]uint32) error {
	staying := maps.Clone(*f.tables.Load())
	maps.DeleteFunc(staying, func(vrf string, table uint32) bool { return tables[vrf] != table })
	f.setTables(staying)
	f.takeover.SweepTablesExcept(tables)
	ipsecErr := f.followIPsec(c)
	err := f.host.Configure(c, tables)
	f.setTables(tables)
	f.endpoints.Configure(c.Transport, c.CoreInterfaces)
	return cmp.Or(ipsecErr, err)
}

func (f *FIB) followIPsec(c Config) error {
	return f.ipsec.Configure(ipsec.Local{Source: c.Source, Prefixes: c.TunnelPrefixes})
}

func (f *FIB) setTables(tables map[string]uint32) {
	f.labels.SetTables(tables)
	f.tables.Store(&tables)
	f.attachments.SetTables(tables)
	f.routes.SetTables(tables)
}

func (f *FIB) useInternalLink() {
	in := f.host.InternalLink()
	f.routes.SetInternalLink(in.Inside)
	f.channel.SetLink(in.Outside)
}

// Inherited returns the VTs that an earlier daemon left, from the first Configure until Sweep.
// Only these labels may be given to the same tunnels again: any other would come without the
// counters that the peer expects of it. It also reports whether forwarding was kept at all.
func (f *FIB) Inherited() (vts map[TunnelKey]VT, kept bool) {
	f.mu.Lock()
	kept = f.takeover.InProgress()
	f.mu.Unlock()
	return f.tunnels.Inherited(), kept
}

// InheritedNotes returns the notes of an earlier daemon, from the first Configure until Sweep.
func (f *FIB) InheritedNotes() []Note { return f.tunnels.InheritedNotes() }

// Sweep removes the routes, labels, VTs and attachments that an earlier daemon left and that
// have not been set since. It must not be called under a lock that the callbacks take.
func (f *FIB) Sweep() { f.changeKernel(f.takeover.Sweep) }
