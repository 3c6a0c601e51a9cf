package router

import (
	"math"
	"net/netip"

	"vtpe/fib"
)

func (r *Router) readInterfaces(asked []string, emit emitter) {
	if r.fib == nil {
		return
	}
	for _, i := range r.running.Load().FIB.Interfaces {
		if !matches(asked[0], i.Name) {
			continue
		}
		var l leaves
		if link := r.fib.Link(i.Name); link.Index == 0 {
			l.add("state/oper-status", "NOT_PRESENT")
		} else {
			l.add("state/ifindex", uint64(link.Index))
			l.add("state/admin-status", upOrDown(link.Enabled))
			l.add("state/oper-status", upOrDown(link.Up))
			l.add("state/mtu", uint64(min(link.MTU, math.MaxUint16)))
			if c, ok := r.fib.LinkCounters(link.Index); ok {
				l.addLinkCounters(c)
			}
		}
		emit([]string{i.Name}, l)
	}
}

func upOrDown(up bool) string {
	if up {
		return "UP"
	}
	return "DOWN"
}

func (l *leaves) addLinkCounters(c fib.LinkCounters) {
	l.add("state/counters/in-pkts", c.InPackets)
	l.add("state/counters/in-octets", c.InOctets)
	l.add("state/counters/in-errors", c.InErrors)
	l.add("state/counters/in-discards", c.InDiscards)
	l.add("state/counters/out-pkts", c.OutPackets)
	l.add("state/counters/out-octets", c.OutOctets)
	l.add("state/counters/out-errors", c.OutErrors)
	l.add("state/counters/out-discards", c.OutDiscards)
}

func (r *Router) readPeers(_ []string, emit emitter) {
	if r.fib == nil {
		return
	}
	for _, p := range r.fib.Peers() {
		var l leaves
		l.add("state/reachable", p.Reachable)
		l.add("state/address", p.Address.String())
		if p.Encapsulation != 0 {
			l.add("state/encapsulation", p.Encapsulation.String())
		}
		if p.Reachable {
			l.add("state/mtu", uint64(p.MTU))
		}
		var prefixes []string
		for _, prefix := range p.Prefixes {
			prefixes = append(prefixes, prefix.String())
		}
		if len(prefixes) > 0 {
			l.add("state/tunnel-address-prefixes", prefixes)
		}
		emit([]string{p.Address.String()}, l)
	}
}

func (r *Router) readCorePaths(asked []string, emit emitter) {
	if r.fib == nil {
		return
	}
	only, _ := netip.ParseAddr(asked[0])
	for _, p := range r.fib.Paths(only) {
		var labels []string
		for _, label := range p.Labels {
			labels = append(labels, decimal(uint64(label)))
		}
		var l leaves
		l.add("state/destination", p.To.String())
		l.add("state/index", uint64(p.Index))
		l.add("state/interface", p.Interface)
		l.add("state/next-hop", p.Gateway.String())
		l.add("state/transport-labels", labels)
		emit([]string{p.PE.String(), p.To.String(), decimal(uint64(p.Index))}, l)
	}
}

func (r *Router) readTransport(_ []string, emit emitter) {
	var l leaves
	if source := r.running.Load().FIB.Source; source.IsValid() {
		l.add("state/source-address", source.String())
	}
	l.add("state/labels-in-use", uint64(r.labels.InUse()))
	if r.fib != nil {
		drops, err := r.fib.Drops()
		if err != nil {
			r.log.Error("drop counters are missing from state", "cause", err)
		}
		for reason, n := range drops {
			l.add("state/drops/"+reason, n)
		}
	}
	emit(nil, l)
}

func (r *Router) readResources(_ []string, emit emitter) {
	show := func(res fib.Resource, exhausted bool) {
		var l leaves
		l.add("state/name", res.Name)
		l.add("state/used", uint64(res.Used))
		l.add("state/capacity", uint64(res.Capacity))
		l.add("state/exhausted", exhausted)
		emit([]string{res.Name}, l)
	}
	used, capacity := r.labels.Usage()
	show(fib.Resource{Name: "labels", Used: used, Capacity: capacity}, used >= capacity)
	if r.fib != nil {
		for _, res := range r.fib.Resources() {
			show(res, res.Refused > 0)
		}
	}
}
