package router

func (r *Router) readInterfaces(asked []string, emit emitter) {
	if r.fib == nil {
		return
	}
	for _, i := range r.running.Load().FIB.Interfaces {
		if !matches(asked[0], i.Name) {
			continue
		}
		var l leaves
		link, status := r.fib.Link(i.Name), "NOT_PRESENT"
		if link.Index != 0 {
			l.add("state/ifindex", uint64(link.Index))
			if status = "DOWN"; link.Up {
				status = "UP"
			}
		}
		l.add("state/oper-status", status)
		emit([]string{i.Name}, l)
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
