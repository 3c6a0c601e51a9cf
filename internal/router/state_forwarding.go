package router

import "vtpe/internal/model"

func (r *Router) readForwarding(asked []string, emit emitter) {
	if r.fib == nil {
		return
	}
	for _, v := range r.running.Load().FIB.VRFs {
		if !matches(asked[0], v.Name) {
			continue
		}
		c, ok := r.fib.VRFCounters(v.Name)
		if !ok {
			continue
		}
		var (
			l       leaves
			dropped uint64
		)
		for reason, n := range c.Drops {
			l.add(model.InstanceForwardingDrops+"/"+reason, n)
			dropped += n
		}
		l.add(model.InstanceForwardingInPkts, c.In)
		l.add(model.InstanceForwardingOutPkts, c.Out)
		l.add(model.InstanceForwardingDroppedPkts, dropped)
		emit([]string{v.Name}, l)
	}
}
