package router

const forwardingPath = instancePath + "/forwarding/state"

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
			l.add("drops/"+reason, n)
			dropped += n
		}
		l.add("in-pkts", c.In)
		l.add("out-pkts", c.Out)
		l.add("dropped-pkts", dropped)
		emit([]string{v.Name}, l)
	}
}
