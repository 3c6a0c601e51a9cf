package intent

func (r *reader) readTransport() error {
	const at = Path("/transport/config")
	r.FIB.Source = r.BGP.RouterID
	c := r.root.GetTransport().GetConfig()
	if c == nil {
		return nil
	}
	if c.SourceAddress != nil {
		var err error
		if r.FIB.Source, err = unicast(*c.SourceAddress); err != nil {
			return at.Errorf("source-address", "%w", err)
		}
	}
	for _, name := range c.CoreInterfaces {
		if err := r.claim(name, "a core interface"); err != nil {
			return at.Errorf("core-interfaces", "%w", err)
		}
	}
	r.FIB.CoreInterfaces = c.CoreInterfaces
	return nil
}
