package router

import (
	"net/netip"

	"vtpe/fib"
	"vtpe/internal/model"
)

func (r *Router) readPeers(_ []string, emit emitter) {
	if r.fib == nil {
		return
	}
	for _, p := range r.fib.Peers() {
		var l leaves
		l.add(model.PeerReachable, p.Reachable)
		l.add(model.PeerAddress, p.Address.String())
		if p.Encapsulation != 0 {
			l.add(model.PeerEncapsulation, p.Encapsulation.String())
		}
		if p.Reachable {
			l.add(model.PeerMTU, uint64(p.MTU))
		}
		var prefixes []string
		for _, prefix := range p.Prefixes {
			prefixes = append(prefixes, prefix.String())
		}
		if len(prefixes) > 0 {
			l.add(model.PeerTunnelAddressPrefixes, prefixes)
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
		l.add(model.CorePathDestination, p.To.String())
		l.add(model.CorePathIndex, uint64(p.Index))
		l.add(model.CorePathInterface, p.Interface)
		l.add(model.CorePathNextHop, p.Gateway.String())
		l.add(model.CorePathTransportLabels, labels)
		emit([]string{p.PE.String(), p.To.String(), decimal(uint64(p.Index))}, l)
	}
}

func (r *Router) readTransport(_ []string, emit emitter) {
	var l leaves
	if source := r.running.Load().FIB.Source; source.IsValid() {
		l.add(model.TransportSourceAddress, source.String())
	}
	l.add(model.TransportLabelsInUse, uint64(r.labels.InUse()))
	if r.fib != nil {
		drops, err := r.fib.Drops()
		if err != nil {
			r.log.Error("drop counters are missing from state", "cause", err)
		}
		for reason, n := range drops {
			l.add(model.TransportDrops+"/"+reason, n)
		}
	}
	emit(nil, l)
}

func (r *Router) readResources(_ []string, emit emitter) {
	show := func(res fib.Resource, exhausted bool) {
		var l leaves
		l.add(model.ResourceName, res.Name)
		l.add(model.ResourceUsed, uint64(res.Used))
		l.add(model.ResourceCapacity, uint64(res.Capacity))
		l.add(model.ResourceExhausted, exhausted)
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
