package links

// LogFaults logs each interface that has stopped working, or works again.
func (t *Table) LogFaults() {
	t.mu.Lock()
	defer t.mu.Unlock()
	faults := map[string]string{}
	for name := range t.dirty {
		fault := t.current[name].fault()
		switch fault {
		case t.faults[name]:
		case "":
			t.log.Info("interface up", "interface", name)
		default:
			t.log.Warn("interface down", "interface", name, "cause", fault)
		}
		if fault != "" {
			faults[name] = fault
		}
	}
	t.faults = faults
}

func (l State) fault() string {
	switch {
	case l.Index == 0:
		return "the host has no such interface"
	case !l.Enabled:
		return "it is set down"
	case !l.Up:
		return "no carrier"
	}
	return ""
}
