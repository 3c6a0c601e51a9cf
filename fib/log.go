package fib

import "log/slog"

// logFaults tells of each interface that has stopped working, or works again.
func (t *linkTable) logFaults(log *slog.Logger) {
	faults := map[string]string{}
	for name := range t.unsure {
		fault := t.present[name].fault()
		switch fault {
		case t.faults[name]:
		case "":
			log.Info("interface up", "interface", name)
		default:
			log.Warn("interface down", "interface", name, "cause", fault)
		}
		if fault != "" {
			faults[name] = fault
		}
	}
	t.faults = faults
}

func (l link) fault() string {
	switch {
	case l.index == 0:
		return "the host has no such interface"
	case !l.enabled:
		return "it is set down"
	case !l.up:
		return "no carrier"
	}
	return ""
}

// logReach tells of a PE to which there is no longer a way, or is one again. old is nil for a new one.
func (t *endpointTable) logReach(e *endpoint, old, now *reach) {
	switch was := old == nil || old.usable(); {
	case e.prefix.IsValid() || was == now.usable():
	case now.usable():
		t.log.Info("a PE is reachable again", "remote-pe", e.pe)
	case now.encapsulation == 0:
		t.log.Warn("a PE is unreachable", "remote-pe", e.pe, "cause", "it is of another address family, or native MPLS has no path to it by a core interface")
	default:
		t.log.Warn("a PE is unreachable", "remote-pe", e.pe, "cause", "the host has no route to it")
	}
}
