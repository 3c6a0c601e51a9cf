package fib

import "log/slog"

// Resource is one of the datapath's tables.
type Resource struct {
	Name           string
	Used, Capacity int
	Refused        int // entries that are wanted and have no room
}

// Resources says how full the datapath is.
func (f *FIB) Resources() (all []Resource) {
	for _, r := range f.resources() {
		all = append(all, r.usage())
	}
	return all
}

// TunnelsFull reports whether a VT for this key would find no room.
func (f *FIB) TunnelsFull(key TunnelKey) bool {
	t := f.tunnels
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.byKey[key] == nil && len(t.byID) == len(t.datapath.tunnels)-1
}

// resource is a table that can fill, and what comes of that.
type resource struct {
	*numbers
	name, effect string
}

func (f *FIB) resources() []resource {
	return []resource{
		{f.tunnels.ids, "tunnels", "traffic to further remote VRFs is not measured; raise --max-tunnels"},
		{f.endpoints.ids, "peers", "traffic to further PEs is dropped; raise --max-peers"},
		{f.labels.ids, "adjacencies", "the labels of further next hops ask for a lookup in their VRF"},
		{f.attachments.ids, "attachments", "traffic on further VLANs is dropped"},
	}
}

func (r resource) capacity() int { return int(r.end - r.first) }

func (r resource) usage() Resource {
	r.mu.Lock()
	defer r.mu.Unlock()
	return Resource{Name: r.name, Used: int(r.next-r.first) - len(r.free), Capacity: r.capacity(), Refused: r.refused}
}

// alarmTo has the table tell when it fills, and when it has room again.
func (r resource) alarmTo(log *slog.Logger) {
	log = log.With("resource", r.name, "capacity", r.capacity())
	r.alarm = func(full bool) {
		if full {
			log.Error("a table of the datapath is full", "effect", r.effect)
		} else {
			log.Info("nothing lacks room in a table of the datapath any more")
		}
	}
}
