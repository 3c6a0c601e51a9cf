package fib

import (
	"net/netip"
	"reflect"
	"time"
)

// VRFState is what a VRF has without BGP.
type VRFState struct {
	Table  uint32
	Ports  []PortState // those that are up
	Routes []LocalRoute
}

// PortState is a port that is up.
type PortState struct {
	Name      string
	Index     int
	Addresses []netip.Prefix
}

// LocalRoute is a connected or static route that is in the kernel.
type LocalRoute struct {
	Prefix netip.Prefix
	Static bool
	Hops   []Hop // for a connected route, one with no gateway; none if it discards
}

// follow does the work that no caller waits for.
func (f *FIB) follow(revised <-chan struct{}) {
	forget := time.NewTicker(time.Minute)
	defer forget.Stop()
	for {
		select {
		case <-f.done:
			return
		case <-f.routes.wake:
			f.changeKernel(f.routes.flush)
		case <-revised:
			f.changeKernel(f.routes.revise)
		case <-forget.C:
			f.endpoints.forgetMTUs(time.Now())
		case <-f.watcher.wake:
			e := f.watcher.take()
			f.endpoints.refresh()
			f.changeKernel(func() { f.repair(e) })
			f.opts.UnderlayChanged()
		}
	}
}

// changeKernel does nothing before the first Configure.
func (f *FIB) changeKernel(change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.kernel != nil {
		change()
	}
}

// announce shows the links' state to all that depends on it, and tells the callbacks what is new.
func (f *FIB) announce() {
	changed := f.links.publish()
	f.links.logFaults(f.opts.Log)
	if len(changed) > 0 {
		f.labels.followLinks()
		f.attachments.followLinks()
	}
	f.routes.doubt(f.stale)
	f.routes.revise()
	f.stale = nil

	now := f.vrfStates()
	for vrf := range f.announced {
		if _, ok := now[vrf]; !ok {
			f.opts.VRFChanged(vrf, VRFState{})
		}
	}
	for vrf, state := range now {
		if !reflect.DeepEqual(state, f.announced[vrf]) {
			f.opts.VRFChanged(vrf, state)
		}
	}
	f.announced = now
	for _, name := range changed {
		f.opts.LinkChanged(name)
	}
}

func (f *FIB) vrfStates() map[string]VRFState {
	names := map[int]string{}
	for name, l := range f.links.present {
		names[l.index] = name
	}
	routes := map[uint32][]LocalRoute{}
	for _, p := range f.kernel.order {
		if r, ok := p.object.(route); ok && r.metric == metricLocal && !p.refused {
			local := LocalRoute{Prefix: r.prefix, Static: len(r.hops) == 0 || r.hops[0].gateway.IsValid()}
			for _, h := range r.hops {
				local.Hops = append(local.Hops, Hop{Port: names[h.link], Gateway: h.gateway})
			}
			routes[r.table] = append(routes[r.table], local)
		}
	}

	states, tables := map[string]VRFState{}, f.labels.tablesNow()
	for _, v := range f.config.VRFs {
		s := VRFState{Table: tables[v.Name], Routes: routes[tables[v.Name]]}
		for _, port := range v.Ports {
			if l := f.links.present[port.Name]; l.up {
				s.Ports = append(s.Ports, PortState{Name: port.Name, Index: l.index, Addresses: port.Addresses})
			}
		}
		states[v.Name] = s
	}
	return states
}
