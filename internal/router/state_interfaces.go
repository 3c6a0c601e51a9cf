package router

import (
	"maps"
	"math"
	"slices"

	"vtpe/fib"
	"vtpe/internal/model"
	"vtpe/internal/router/intent"
)

func (r *Router) readInterfaces(asked []string, emit emitter) {
	if r.fib == nil {
		return
	}
	for name, enabled := range r.running.Load().Loopbacks {
		if matches(asked[0], name) {
			var l leaves
			l.add(model.InterfaceAdminStatus, upOrDown(enabled))
			l.add(model.InterfaceOperStatus, upOrDown(enabled))
			emit([]string{name}, l)
		}
	}
	for _, i := range r.running.Load().FIB.Interfaces {
		if !matches(asked[0], i.Name) {
			continue
		}
		var l leaves
		if link := r.fib.Link(i.Name); link.Index == 0 {
			l.add(model.InterfaceOperStatus, "NOT_PRESENT")
		} else {
			l.add(model.InterfaceIfindex, uint64(link.Index))
			l.add(model.InterfaceAdminStatus, upOrDown(link.Enabled))
			l.add(model.InterfaceOperStatus, upOrDown(link.Up))
			mtu := link.MTU
			if i.MTU != 0 { // in the terms in which it was configured
				mtu += link.HeaderLength
			}
			l.add(model.InterfaceMTU, uint64(min(mtu, math.MaxUint16)))
			if c, ok := r.fib.LinkCounters(link.Index); ok {
				l.addLinkCounters(c)
			}
		}
		emit([]string{i.Name}, l)
	}
}

func (r *Router) readSubinterfaces(asked []string, emit emitter) {
	all := r.running.Load().Subinterfaces
	for _, name := range slices.Sorted(maps.Keys(all)) {
		s := all[name]
		index := decimal(uint64(s.Index))
		if !matches(asked[0], s.Interface) || !matches(asked[1], index) {
			continue
		}
		var l leaves
		if s.Loopback {
			l.add(model.SubinterfaceOperStatus, upOrDown(s.Enabled))
			emit([]string{s.Interface, index}, l)
			continue
		}
		l.add(model.SubinterfaceName, name)
		if r.fib != nil {
			r.addSubinterface(&l, s, r.fib.Link(name))
		}
		emit([]string{s.Interface, index}, l)
	}
}

func (r *Router) addSubinterface(l *leaves, s intent.Subinterface, link fib.LinkState) {
	if link.Index == 0 {
		l.add(model.SubinterfaceOperStatus, "NOT_PRESENT")
		return
	}
	l.add(model.SubinterfaceIfindex, uint64(link.Index))
	l.add(model.SubinterfaceOperStatus, upOrDown(link.Up && s.Enabled))
	l.add(model.SubinterfaceIPv4MTU, uint64(min(link.MTU, math.MaxUint16)))
	l.add(model.SubinterfaceIPv6MTU, uint64(link.MTU))
	if s.BesideTagged {
		return // the kernel counts their frames too
	}
	if c, ok := r.fib.LinkCounters(link.Index); ok {
		l.addLinkCounters(c)
	}
}

// subinterfaceOf goes by the configuration that is being applied too, whose routes can be read before it runs.
func (r *Router) subinterfaceOf(port string) intent.Subinterface {
	for _, c := range []*intent.Intent{r.applying.Load(), r.running.Load()} {
		if c != nil && c.Subinterfaces[port].Interface != "" {
			return c.Subinterfaces[port]
		}
	}
	return intent.Subinterface{Interface: port}
}

// addPort names a port as the configuration does.
func (r *Router) addPort(l *leaves, interfaceLeaf, subinterfaceLeaf, port string) {
	s := r.subinterfaceOf(port)
	l.add(interfaceLeaf, s.Interface)
	l.add(subinterfaceLeaf, uint64(s.Index))
}

func upOrDown(up bool) string {
	if up {
		return "UP"
	}
	return "DOWN"
}

// addLinkCounters serves subinterfaces too, whose leaves have the same paths.
func (l *leaves) addLinkCounters(c fib.LinkCounters) {
	l.add(model.InterfaceCountersInPkts, c.InPackets)
	l.add(model.InterfaceCountersInOctets, c.InOctets)
	l.add(model.InterfaceCountersInErrors, c.InErrors)
	l.add(model.InterfaceCountersInDiscards, c.InDiscards)
	l.add(model.InterfaceCountersOutPkts, c.OutPackets)
	l.add(model.InterfaceCountersOutOctets, c.OutOctets)
	l.add(model.InterfaceCountersOutErrors, c.OutErrors)
	l.add(model.InterfaceCountersOutDiscards, c.OutDiscards)
}
